"""What has happened to an instrument's bytes since the start."""

from dataclasses import dataclass


@dataclass
class Counters:
    bytes: int = 0
    skipped_bytes: int = 0
    pings: int = 0
    repeated_pings: int = 0
    bad_times: int = 0
    restarts: int = 0
    reconnects: int = 0
    repeated_chunks: int = 0
    gaps: int = 0
    lost_chunks: int = 0
    windows: int = 0
    shed_windows: int = 0
    faults: int = 0
    damaged_states: int = 0
