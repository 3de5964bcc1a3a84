"""What to send and when, from a virtual instrument or a recording. Nothing here waits."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from drivers import Pings, StreamDecoder
from monitor.simulator.instrument import BLOCK_PINGS, VirtualInstrument

# Pings closer than this on the host's clock are sent together.
TICK_S = 0.004
# A longer step in a recording's time stamps is taken for a clock fault, and not waited for.
LONGEST_GAP_S = 3600.0
# How far into a file `check_recording` looks for a ping.
SEARCH_BYTES = 4 << 20


@dataclass(frozen=True)
class Burst:
    # When to send it, in the instrument's seconds since the stream started.
    due_s: float
    data: bytes
    # What a client that joins here is sent first. None where a client cannot join.
    preamble: Callable[[], bytes] | None = bytes
    is_backlog: bool = False


def instrument_bursts(
    instrument: VirtualInstrument, now_ns: int, speed: float, backlog_s: float, seconds: float
) -> Iterator[Burst]:
    """Pings stamped from `backlog_s` before `now_ns`, up to `seconds` after it."""
    rate_hz = instrument.head.rate_hz
    # A velocimeter's clock gives whole seconds only, so streams start and are joined on one.
    first_ns = (now_ns - round(backlog_s * 1e9)) // 10**9 * 10**9
    joins_on_seconds = instrument.setup.kind == "velocimeter"
    instrument.set_clock(first_ns)
    first_s = (first_ns - now_ns) / 1e9
    n_past = math.floor(-first_s * rate_hz) + 1
    n_all = round((backlog_s + seconds) * rate_hz) if math.isfinite(seconds) else math.inf
    per_tick = max(1, min(round(rate_hz * speed * TICK_S), BLOCK_PINGS))
    sent = 0
    while sent < n_all:
        n = int(min(min(n_past - sent, BLOCK_PINGS) if sent < n_past else per_tick, n_all - sent))
        time_ns = instrument.next_time_ns
        joinable = not joins_on_seconds or time_ns % 10**9 == 0
        if joins_on_seconds and sent >= n_past:
            n = min(n, math.ceil((10**9 - time_ns % 10**9) * rate_hz / 1e9))
        sent += n
        yield Burst(
            due_s=first_s + (sent - 1) / rate_hz,
            data=instrument.pings(n),
            preamble=partial(instrument.preamble, time_ns) if joinable else None,
            is_backlog=sent <= n_past,
        )


def check_recording(path: Path) -> None:
    """Raise ValueError unless pings can be read from the start of this file."""
    decoder = StreamDecoder()
    with path.open("rb") as file:
        while file.tell() < SEARCH_BYTES and (chunk := file.read(1 << 16)):
            if any(isinstance(item, Pings) for item in decoder.feed(chunk)):
                return
    if not any(isinstance(item, Pings) for item in decoder.finish()):
        raise ValueError(
            f"{path} holds no pings of a known format; give an instrument's own binary recording"
        )


def recording_bursts(path: Path, speed: float, seconds: float) -> Iterator[Burst]:
    """The file's bytes, unchanged, in pieces that are each due with the last ping that they complete."""
    decoder = StreamDecoder()
    # Each series keeps its own time, since their records interleave out of order.
    last_ns: dict[str, int] = {}
    elapsed_s: dict[str, float] = {}
    due_s, size, n_pings = 0.0, 64, 0
    with path.open("rb") as file:
        while chunk := file.read(size):
            configuration = decoder.configuration
            for pings in decoder.feed(chunk):
                if not isinstance(pings, Pings):
                    continue
                series = pings.setup.series
                elapsed_s.setdefault(series, 0.0)
                for time_ns in pings.time_ns.tolist():
                    step_s = (time_ns - last_ns.get(series, time_ns)) / 1e9
                    elapsed_s[series] += step_s if 0 < step_s <= LONGEST_GAP_S else 0.0
                    last_ns[series] = time_ns
                n_pings += len(pings)
                due_s = max(due_s, elapsed_s[series])
            if due_s > seconds:
                return
            yield Burst(due_s, chunk, partial(bytes, configuration))
            # Read half a ping at a time, or a tick's worth where that is more.
            per_tick = file.tell() * speed * TICK_S / due_s if due_s else 0.0
            size = int(min(max(file.tell() / max(2 * n_pings, 16), per_tick, 64), 1 << 16))
