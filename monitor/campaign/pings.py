"""The cleaned pings of recordings or a raw archive, a window at a time."""

import asyncio
import logging
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from drivers.links import LinkError
from dsp.compiled import Integers
from monitor.archive.reader import archived, arrivals, configuration_before
from monitor.catalogue.series import instrument_of
from monitor.config.site import Site
from monitor.config.values import HOP_IS_WINDOW
from monitor.errors import InputError, nearest
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.plan import Plan
from monitor.pipeline.series import Output
from monitor.pipeline.window import Memory, Window
from monitor.runtime.links.factory import link_to
from monitor.stats.pings import cleaned_pings

log = logging.getLogger(__name__)

# A ping can come again in a later version of its window, or in its burst's, but not further back than this.
_WINDOWS_REMEMBERED = 64


@dataclass(frozen=True, eq=False)
class PingBlock:
    plan: Plan
    time_ns: Integers
    # As `cleaned_pings` gives them.
    arrays: dict[str, NDArray[Any]]

    @property
    def layout(self) -> object:
        """Blocks with the same layout fit in one file."""
        return self.plan.name, self.plan.setup.range_m, self.arrays["beams"].shape[1], *self.arrays


def ping_blocks(
    sites: list[Site], qc: bool, names: Collection[str], start_ns: int | None, end_ns: int | None
) -> Iterator[PingBlock]:
    """Each ping once, cleaned within the same separate windows as an export's. `names` may narrow the instruments."""
    known = list(dict.fromkeys(name for site in sites for name in site.instruments))
    if not known:
        raise InputError("there are only gauges here, which have no pings: export their windows")
    for name in (name for name in names if instrument_of(name, known) not in known):
        raise InputError(f"there is no instrument {name!r} with pings of its own: {nearest(name, known)}")
    count = 0
    for instrument in (
        name for name in known if not names or name in {instrument_of(n, known) for n in names}
    ):
        for site in (site for site in sites if instrument in site.instruments):
            for window, is_new, neighbours in _with_neighbours(_windows(site, instrument, qc)):
                is_new &= (window.time_ns >= (start_ns or -(2**63))) & (
                    window.time_ns < (end_ns or 2**63 - 1)
                )
                if is_new.any() and (not names or window.plan.name in names):
                    count += 1
                    arrays = {
                        name: values[is_new] for name, values in cleaned_pings(window, *neighbours).items()
                    }
                    yield PingBlock(window.plan, window.time_ns[is_new], arrays)
    if not count:
        raise InputError(
            "there is no ping to give: check the instrument's name, and the times if you gave any"
        )


def _with_neighbours(
    windows: Iterator[tuple[Window, NDArray[np.bool_]]],
) -> Iterator[tuple[Window, NDArray[np.bool_], tuple[Window | None, Window | None]]]:
    earlier = None
    for current, later in pairwise(chain(windows, [None])):
        assert current
        yield *current, (earlier, later[0] if later else None)
        earlier = current[0]


def _windows(site: Site, name: str, qc: bool) -> Iterator[tuple[Window, NDArray[np.bool_]]]:
    """Each window, with which of its pings no earlier one had."""
    config = site.instruments[name]
    site = replace(site, instruments={name: replace(config, hop=config.window or HOP_IS_WINDOW)}, groups={})
    pipeline = InstrumentPipeline(replace(site, rotor=None, rotors={}), name, qc, kinds=("stats",))
    # The memory, which stands for an unbroken series, and the first and last time of each recent window.
    seen: deque[tuple[Memory, int, int]] = deque(maxlen=_WINDOWS_REMEMBERED)
    for window in (each for each in _outputs(pipeline, config.source) if isinstance(each, Window)):
        time_ns, is_new = window.time_ns, np.ones(len(window.time_ns), bool)
        for _, first_ns, last_ns in (each for each in seen if each[0] is window.memory):
            is_new[time_ns.searchsorted(first_ns) : time_ns.searchsorted(last_ns, "right")] = False
        seen.append((window.memory, int(time_ns[0]), int(time_ns[-1])))
        yield window, is_new
    if not pipeline.counters.pings:
        raise InputError(pipeline.why_empty(config.source))
    for warning in pipeline.warnings():
        log.warning("%s: %s", name, warning)


def _outputs(pipeline: InstrumentPipeline, source: str) -> Iterator[Output]:
    link = link_to(source)
    if link.live:
        raise InputError(f"{link.name} is a live link, not a recording: give its data folder")
    try:
        if segments := archived(link.name):
            pipeline.reset(configuration_before(segments[0]))
            for arrival in arrivals(segments):
                yield from pipeline.take(arrival)
        else:
            with closing(asyncio.new_event_loop()) as loop:
                try:
                    loop.run_until_complete(link.open())
                    while not pipeline.refusal and (chunk := loop.run_until_complete(link.read())):
                        yield from pipeline.feed(chunk)
                finally:
                    loop.run_until_complete(link.release())
            if pipeline.refusal:
                raise InputError(f"{link.name}: {pipeline.refusal}")
    except (LinkError, OSError) as error:
        raise InputError(str(error)) from None
    yield from pipeline.cut(is_end=True)
