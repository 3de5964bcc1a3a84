"""Picks windows that do not overlap from those that were published, so that no ping counts twice.

A burst's window is always picked, in place of the windows of the hops that hold parts of it.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import dropwhile
from typing import Any

Body = dict[str, Any]
# Yields the messages whose time is in [start, end), oldest first. None leaves that side open.
Scan = Callable[[int | None, int | None], Iterator[Body]]

_S = 10**9
# Burst windows that start this close together are versions of one burst, since any rest is longer.
SAME_BURST_NS = _S


def time_ns_of(message: Body) -> int:
    return round(datetime.fromisoformat(message["time"]).timestamp() * 1e6) * 1000


def is_burst(message: Body) -> bool:
    return "burst" in message.get("flags", ())


def separate_windows(scan: Scan) -> Iterator[Body]:
    """Yield non-overlapping windows in time order. In a continuous stream, those between are not read."""
    last: Body | None = None
    while chosen := maybe_next_window(scan, last):
        yield chosen
        last = chosen


def separate_spectra(messages: Iterable[Body]) -> Iterator[Body]:
    """Yield non-overlapping `spectra`. They count no pings, so a filling window's last version is used."""
    held: Body | None = None
    first_ns = 0
    for message in messages:
        start_ns = start_ns_of(message)
        if held is None or start_ns >= time_ns_of(held) or _are_two_bursts(held, message):
            if held:
                yield held
            held, first_ns = message, time_ns_of(message)
        elif is_burst(message) or ("filling" in held["flags"] and start_ns < first_ns):
            held = message
    if held:
        yield held


def maybe_next_spectra(scan: Scan, last: Body | None) -> Body | None:
    """Return what `separate_spectra` yields after `last`."""
    if last is None:
        return next(separate_spectra(scan(None, None)), None)
    used_ns = time_ns_of(last)
    later = dropwhile(
        lambda each: start_ns_of(each) < used_ns and not _are_two_bursts(last, each), scan(used_ns + 1, None)
    )
    return next(separate_spectra(later), None)


def maybe_next_window(scan: Scan, last: Body | None) -> Body | None:
    """Return what `separate_windows` yields after `last`."""
    used_ns = time_ns_of(last) if last else None
    following = scan(time_ns_of(last) + _length_ns(last) if last else None, None)
    # Skip windows that still overlap the last one, as they do if `window` has since been made longer.
    chosen = next((each for each in following if used_ns is None or start_ns_of(each) >= used_ns), None)
    if chosen and last and _is_continuous(last, chosen):
        return chosen
    chosen = _fullest(scan, chosen) if chosen else None
    # Look for a burst to pick instead. Any that overlaps the chosen window ends within one window of it.
    until_ns = time_ns_of(chosen) + _length_ns(chosen) + SAME_BURST_NS if chosen else None
    between = scan(None if used_ns is None else used_ns + 1, until_ns)
    for burst in (each for each in between if is_burst(each) or _is_brief_series(each, last)):
        if last is None or start_ns_of(burst) >= time_ns_of(last) or _are_two_bursts(last, burst):
            return (
                chosen if chosen and start_ns_of(burst) >= time_ns_of(chosen) else _last_version(scan, burst)
            )
    return chosen


def _is_brief_series(message: Body, last: Body | None) -> bool:
    """Whether this is the one short window of a set-up that soon changed. It is picked as a burst is."""
    return bool(
        last and "setup_changed" in message.get("flags", ()) and _length_ns(message) < _length_ns(last)
    )


def _is_continuous(last: Body, chosen: Body) -> bool:
    """Whether pings run on from `last` through `chosen`, so that no burst needs to be looked for."""
    is_whole = not is_burst(last) and not {"filling", "gaps", "burst"} & {*chosen.get("flags", ())}
    return is_whole and start_ns_of(chosen) - time_ns_of(last) < _length_ns(chosen) // 10


def _fullest(scan: Scan, chosen: Body) -> Body:
    """If `chosen` is filling, return its fullest later version that still holds its first pings."""
    if "pings" not in chosen:
        return chosen
    first_ns = time_ns_of(chosen)
    for later in scan(first_ns + 1, first_ns + _length_ns(chosen)):
        is_version = "filling" in chosen["flags"] and start_ns_of(later) < first_ns and not is_burst(later)
        if not is_version or later["pings"] < chosen["pings"]:
            break
        chosen = later
    return chosen


def _last_version(scan: Scan, burst: Body) -> Body:
    """Return a burst's last version. One that overran, or was recomputed after a restart, can end later."""
    end_ns = time_ns_of(burst)
    for later in scan(end_ns + 1, end_ns + SAME_BURST_NS + _length_ns(burst) // 50):
        if is_burst(later) and not _are_two_bursts(burst, later):
            burst = later
    return burst


def _are_two_bursts(earlier: Body, later: Body) -> bool:
    """Whether these are different bursts. Their windows can overlap if the first one's start was missed."""
    return is_burst(earlier) and is_burst(later) and start_ns_of(later) - start_ns_of(earlier) > SAME_BURST_NS


def _length_ns(message: Body) -> int:
    return round(float(message["window_s"]) * _S)


def start_ns_of(message: Body) -> int:
    return time_ns_of(message) - _length_ns(message)
