"""Why a number is missing or doubtful. Arrays carry flags as bits; messages carry their names."""

from enum import IntFlag, auto
from functools import lru_cache


class Flag(IntFlag):
    FILLING = auto()
    GAPS = auto()
    LOW_COVERAGE = auto()
    BEAM_MISSING = auto()
    REJECTED = auto()
    SLACK = auto()
    NOISE_UNRESOLVED = auto()
    NEGATIVE_VARIANCE = auto()
    MEAN_ONLY = auto()
    ALONG_BEAM = auto()
    MOVING = auto()
    NO_COMPASS = auto()
    NO_ATTITUDE = auto()
    NO_PRESSURE = auto()
    WAVES = auto()
    WAVES_UNKNOWN = auto()
    CLOCK_JUMP = auto()
    NO_CLOCK = auto()
    SETUP_CHANGED = auto()
    SETUP_INCOMPLETE = auto()
    SETUP_REMEMBERED = auto()


@lru_cache(maxsize=1024)
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in Flag(bits))
