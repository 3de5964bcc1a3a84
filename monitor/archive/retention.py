"""What the journal keeps when it is thinned: the windows that `separate` picks, so that no result changes."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, takewhile

from monitor.archive.separate import maybe_next_spectra, maybe_next_window, start_ns_of, time_ns_of
from streaming.journal_thinning import Pick, Retention, Scan, Summary

Step = Callable[[Scan, Summary | None], Summary | None]


def keep_separate_windows(spare_bytes: int | None) -> Retention:
    """`spare_bytes` is the most that the overlapping windows may take; None leaves that to the cap."""
    windows = partial(_picks, maybe_next_window)
    return Retention(
        pickers={"stats": windows, "load": windows, "spectra": partial(_picks, maybe_next_spectra)},
        fields=("time", "window_s", "flags", "pings"),
        required_fields=("time", "window_s"),
        spare_bytes=spare_bytes,
        companions={"spectra": "stats"},
    )


def _picks(step: Step, scan: Scan, last: Summary | None) -> Iterator[Pick]:
    chosen = step(scan, last)
    while chosen:
        following = step(scan, chosen)
        yield _with_helper(step, scan, last, chosen, following)
        last, chosen = chosen, following


def _with_helper(
    step: Step, scan: Scan, last: Summary | None, chosen: Summary, following: Summary | None
) -> Pick:
    """Find what must stay beside `chosen`, by picking again from what thinning would leave."""

    def is_picked_again(kept: list[Summary]) -> bool:
        # The messages after it may be thinned first, later or never.
        before_later = _only(kept, then=scan)
        after_later = _only([*kept, following] if following else kept)
        return step(before_later, last) == chosen == step(after_later, last)

    if following is None and "filling" in chosen.get("flags", ()):
        # Versions that are still to come decide what is picked here.
        return Pick(chosen, may_thin=False)
    if is_picked_again([chosen]):
        return Pick(chosen)
    # A filling window's first version sets how late its last may be, so that one is the usual need.
    between = scan(last["time_ns"] + 1 if last else None, chosen["time_ns"])
    first = next((each for each in between if not last or start_ns_of(each) >= time_ns_of(last)), None)
    if first and is_picked_again([first, chosen]):
        return Pick(chosen, first)
    return Pick(chosen, may_thin=False)


def _only(kept: list[Summary], then: Scan | None = None) -> Scan:
    """A scan of these messages, and with `then` of all that follow them."""

    def scan(start_ns: int | None, end_ns: int | None) -> Iterator[Summary]:
        start_ns = kept[0]["time_ns"] if start_ns is None else start_ns
        later = then(max(start_ns, kept[-1]["time_ns"] + 1), end_ns) if then else ()
        messages = chain((each for each in kept if each["time_ns"] >= start_ns), later)
        return takewhile(lambda each: end_ns is None or each["time_ns"] < end_ns, messages)

    return scan
