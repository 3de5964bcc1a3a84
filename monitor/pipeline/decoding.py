"""An instrument's first stage: bytes to blocks of pings, and the words for bytes that give none."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from drivers import Decoded, Hints, Incomplete, Pings, Setup, Skipped, StreamDecoder
from drivers.formats.unsupported import maybe_advice
from monitor.config.site import Instrument
from monitor.pipeline.counters import Counters
from monitor.pipeline.mounting import lacking_keys
from monitor.pipeline.setups import CellPadding


class Decoding:
    def __init__(self, config: Instrument, counters: Counters) -> None:
        self.decoder = StreamDecoder(hints_of(config))
        # The keys that the site file must give before frames yield velocities, in words.
        self.problem: str | None = None
        self.last_skip: str | None = None
        self._config, self._counters, self._padding = config, counters, CellPadding()

    def pings(self, events: Sequence[Decoded]) -> Iterator[Pings]:
        """The blocks of pings among a decoder's events. The other events are counted or noted."""
        for event in events:
            if isinstance(event, Skipped):
                self._counters.skipped_bytes += event.n_bytes
                self.last_skip = event.reason
            elif isinstance(event, Incomplete):
                self.problem = describe_missing(event)
            elif len(event):
                self.problem = describe_lacking(event.setup, self._config)
                yield self._padding.apply(event)


def hints_of(config: Instrument) -> Hints:
    return Hints(
        beam_angle_deg=config.beam_angle,
        rate_hz=config.rate,
        coordinates=config.coordinates,
        beams=config.beams,
        cell_size_m=config.cell_size,
        blanking_m=config.blanking,
        beam_matrix=config.beam_matrix,
        date_order=config.date_order,
    )


def describe_missing(incomplete: Incomplete) -> str:
    if not incomplete.keys:
        return incomplete.reason
    return f"{incomplete.reason}: set {' and '.join(incomplete.keys)} for this instrument in a site file"


def describe_lacking(setup: Setup, config: Instrument) -> str | None:
    """Why pings of this set-up give no velocities, if they do not."""
    keys = lacking_keys(setup, config)
    return (
        describe_missing(Incomplete(keys, "the stream does not say which way its velocities point"))
        if keys
        else None
    )


def why_no_pings(
    name: str, n_bytes: int, format_name: str | None, problem: str | None, last_skip: str | None
) -> str:
    if not n_bytes:
        return f"{name} is empty: give a recording that holds data"
    if problem := maybe_advice(format_name) or problem:
        return f"{name}: {problem}"
    if format_name is None:
        return f"{name} is of no known format: give Nortek, RDI or Vectrino data as they were recorded"
    if Path(name).suffix.lower() in (".hdr", ".sen"):
        return f"{name} describes an export whose samples were not found: put its .dat file beside it"
    found = f"{format_name}; {last_skip or 'set-up only'}"
    whole = ", and that the data are as it or its maker's program wrote them" * bool(last_skip)
    return f"{name} holds no samples ({found}): check that the instrument was measuring{whole}"
