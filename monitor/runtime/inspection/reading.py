"""Decodes a source's pings without the pipeline, for `inspect`, `init`, `check` and `decode`."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NoReturn

from drivers import Decoded, Hints, Incomplete, Pings, Skipped, StreamDecoder
from drivers.commands import CommandError
from drivers.commands.login import is_only_login_text
from drivers.links import LinkError, at_baud, lacks_baud
from drivers.recording import read_recording
from monitor.archive.gauges import maybe_gauge
from monitor.archive.reader import archived, arrivals, configuration_before
from monitor.config.site import Instrument, Site
from monitor.errors import InputError
from monitor.pipeline.counters import Counters
from monitor.pipeline.decoding import describe_missing, why_no_pings
from monitor.runtime.links.connection import make_login
from monitor.runtime.links.factory import as_relay, link_to, recording_paths

log = logging.getLogger(__name__)

# Baud rates to try, the likeliest first.
BAUD_RATES = (115200, 9600, 57600, 19200, 38400, 230400, 460800, 921600, 4800, 2400, 1200)
_MAX_HEARD_BYTES = 64 << 20
# Stop trying a baud rate after this many bytes, which are enough to detect any format.
_ENOUGH_TO_JUDGE_BYTES = 16 << 10
_FEWEST_TEXT_BYTES = 200
_TEXT = bytes(range(32, 127)) + b"\t\r\n"


class Reading:
    def __init__(
        self,
        source: str,
        hints: Hints,
        remembered: bytes = b"",
        site: Site | None = None,
        config: Instrument | None = None,
    ) -> None:
        self.source, self._hints = source, hints
        self._finding_baud = lacks_baud(source)
        self.link = link_to(at_baud(source, BAUD_RATES[0]) if self._finding_baud else source, site)
        # True once the link has been open, and has sent nothing.
        self.is_silent = False
        self.config = config or Instrument(source=source)
        self.last_arrival_ns: int | None = None
        self.bytes = self.skipped_bytes = self.pings = 0
        self.problem: str | None = None
        self.last_skip: str | None = None
        self.missing_keys: tuple[str, ...] = ()
        self._decoder = StreamDecoder(hints)
        self._decoder.recall(remembered)
        self._relay = as_relay(self.link)
        if self._relay:
            self._relay.report_to(Counters(), self._decoder.recall)

    @property
    def format(self) -> str | None:
        return self._decoder.format

    def recorded_pings(self) -> Iterator[Pings]:
        chain = archived(self.link.name)
        if maybe_gauge(self.link.name):
            raise InputError(f"{self.link.name} holds a gauge's samples, not pings: use `eddywatch replay`")
        if chain:
            self._decoder.recall(configuration_before(chain[0]))
        try:
            for chunk in (
                (each.data for each in arrivals(chain))
                if chain
                else (chunk for path in recording_paths(self.source) for chunk in read_recording(path))
            ):
                yield from self._feed(chunk)
        except OSError as error:
            raise InputError(f"cannot read {self.link.name} ({error.strerror}): give a recording") from None
        yield from self._tally(self._decoder.finish())

    async def heard_pings(self, seconds: float) -> list[Pings]:
        """Listen for `seconds`, or until the other end hangs up."""
        if self._finding_baud:
            self.source = await self._find_baud(seconds)
        heard = await self._listen(seconds, _MAX_HEARD_BYTES)
        pings = list(self._feed(heard))
        if not self.bytes:
            if self._relay and (trouble := self._relay.health()[1]):
                raise InputError(trouble)
            remedy = "start the instrument, or raise --seconds"
            if self.link.baud and not self._finding_baud:
                remedy += "; if the baud rate may be wrong, `eddywatch inspect` without ?baud= finds it"
            raise InputError(f"{self.link.name} sent nothing in {seconds:g} s: {remedy}")
        if self.format is None and self.link.prompt and not self._finding_baud:
            await self._explain_unknown(heard, seconds)
        # Call `finish` only if there are no pings, since it would count the frame that we cut off as damage.
        return pings or list(self._tally(self._decoder.finish()))

    def why_no_pings(self) -> str:
        return why_no_pings(self.link.name, self.bytes, self.format, self.problem, self.last_skip)

    async def _find_baud(self, seconds: float, tried: int | None = None) -> str:
        """Return the source with the baud rate that gives a known format. `tried` gave only unknown bytes."""
        is_silent = tried is None
        for baud in (each for each in BAUD_RATES if each != tried):
            self.link = link_to(source := at_baud(self.source, baud))
            log.info("trying %d baud", baud)
            heard = await self._listen(seconds, _ENOUGH_TO_JUDGE_BYTES)
            trial = StreamDecoder(self._hints)
            trial.feed(heard)
            if trial.format:
                return source
            if _is_text(heard):
                raise InputError(_foreign_text(source))
            is_silent &= not heard
            if is_silent and baud == BAUD_RATES[2]:
                raise InputError(
                    f"{self.source} is silent: start the instrument and check the cable,"
                    f" or raise --seconds if it sends less often than every {seconds:g} s"
                )
        raise InputError(
            f"{self.source} gave no known format at any usual baud rate: check the instrument's output format,"
            " that it is set to 8 data bits and no parity, and that the cable suits it (RS-232 or RS-422);"
            " raise --seconds if it sends seldom"
        )

    async def _explain_unknown(self, heard: bytes, seconds: float) -> NoReturn:
        """Raise an error that says why no format was found. Try other baud rates, the usual cause."""
        name, baud = self.link.name, self.link.baud
        if _is_text(heard):
            raise InputError(_foreign_text(name))
        if baud is None:
            raise InputError(
                f"{name} sent {len(heard)} bytes of no known format: check the instrument's output format and,"
                " if a serial server carries it, that the server has the instrument's baud rate"
            )
        raise InputError(wrong_baud(name, await self._find_baud(seconds, tried=baud)))

    async def _listen(self, seconds: float, most_bytes: int) -> bytes:
        heard = bytearray()
        try:
            await self.link.open()
            login = make_login(self.link, self.config)
            with suppress(TimeoutError, LinkError):
                async with asyncio.timeout(seconds):
                    while len(heard) < most_bytes:
                        heard += (data := await self.link.read())
                        await login.hear(data)
                        self.last_arrival_ns = time.time_ns() if self.link.prompt else None
                        if self._relay:
                            self.last_arrival_ns = self._relay.last_arrival_ns
        except (LinkError, CommandError) as error:
            raise InputError(str(error)) from None
        finally:
            await self.link.release()
        # Treat a greeting or a login prompt as silence: an idle Signature sends both.
        self.is_silent = not heard or is_only_login_text(bytes(heard))
        return b"" if self.is_silent else bytes(heard)

    def _feed(self, chunk: bytes) -> Iterator[Pings]:
        self.bytes += len(chunk)
        return self._tally(self._decoder.feed(chunk))

    def _tally(self, events: list[Decoded]) -> Iterator[Pings]:
        for event in events:
            if isinstance(event, Skipped):
                self.skipped_bytes += event.n_bytes
                self.last_skip = event.reason
            elif isinstance(event, Incomplete):
                self.problem = describe_missing(event)
                self.missing_keys = event.keys
            elif len(event):
                self.pings += len(event)
                yield event


def wrong_baud(given: str, found: str) -> str:
    return f"the baud rate of {given} is not the instrument's: use {found}"


def _is_text(heard: bytes) -> bool:
    """Whether the bytes are lines of plain text, which shows that the baud rate is right."""
    is_plain = len(heard.translate(None, _TEXT)) < len(heard) / 50
    return len(heard) >= _FEWEST_TEXT_BYTES and is_plain and (b"\n" in heard or b"\r" in heard)


def _foreign_text(name: str) -> str:
    return f"{name} sends clean text, but of no known format: set the instrument to its binary output"
