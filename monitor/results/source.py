"""The results of a data folder, or of recordings that are first replayed into a temporary one."""

import asyncio
import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from msgspec.structs import replace

from monitor.cli.options import Options
from monitor.cli.replay import site_to_replay
from monitor.config.http import Http
from monitor.config.values import HOP_IS_WINDOW
from monitor.errors import InputError
from monitor.runtime.dispatch import JOURNAL_FILE
from monitor.runtime.monitor import Monitor
from monitor.runtime.provenance import read_settings
from streaming import Journal, JournalError

_S = 10**9


@dataclasses.dataclass(frozen=True)
class Results:
    journal: Journal
    # Of the last run: `version`, `qc`, and `site` with the site file's keys, less servers and hooks.
    settings: dict[str, Any]
    # What the user named.
    sources: tuple[str, ...]
    start_ns: int | None = None
    end_ns: int | None = None

    def instruments(self) -> list[str]:
        return [
            name for name in self.journal.instruments("stats") if next(self.messages("stats", name), None)
        ]

    def messages(self, kind: str, instrument: str, spacing_s: float = 0) -> Iterator[dict[str, Any]]:
        """Oldest first, one at a time, at least `spacing_s` apart."""
        return self.journal.scan(kind, instrument, self.start_ns, self.end_ns, round(spacing_s * _S))

    def newest(self, kind: str, instrument: str) -> dict[str, Any] | None:
        return next(iter(self.journal.history(kind, instrument, self.start_ns, self.end_ns, 1)), None)

    def settings_of(self, instrument: str) -> dict[str, Any]:
        """Its keys in the site file. A further series has its instrument's, and a group its first member's."""
        site = self.settings.get("site", {})
        known: dict[str, dict[str, Any]] = site.get("instruments", {})
        if group := site.get("groups", {}).get(instrument):
            instrument = group["members"][0]
        return known.get(instrument) or known.get(instrument.rpartition("-")[0], {})

    def separate_windows(self, instrument: str, kind: str = "stats") -> Iterator[dict[str, Any]]:
        """Messages whose windows do not overlap, so that no ping counts twice."""
        chosen = next(self.messages(kind, instrument), None)
        while chosen:
            window_ns, first_ns = round(chosen["window_s"] * _S), time_ns_of(chosen)
            # Of a window that is filling, take the fullest version that still holds its first pings.
            limit_ns = first_ns + window_ns if self.end_ns is None else min(first_ns + window_ns, self.end_ns)
            for later in self.journal.scan(kind, instrument, first_ns + 1, limit_ns):
                if kind != "stats" or "filling" not in chosen["flags"] or later["pings"] < chosen["pings"]:
                    break
                chosen = later
            yield chosen
            used_ns = time_ns_of(chosen)
            following = self.journal.scan(kind, instrument, used_ns + window_ns, self.end_ns)
            # The window may have been made longer since.
            chosen = next(
                (m for m in following if time_ns_of(m) - round(m["window_s"] * _S) >= used_ns), None
            )

    def separate_spectra(self, instrument: str) -> Iterator[dict[str, Any]]:
        """Likewise for `spectra`, which do not count their pings. Of a window that is filling, the last."""
        held: dict[str, Any] | None = None
        first_ns = 0
        for message in self.messages("spectra", instrument):
            time_ns = time_ns_of(message)
            start_ns = time_ns - round(message["window_s"] * _S)
            if held is None or start_ns >= time_ns_of(held):
                if held:
                    yield held
                held, first_ns = message, time_ns
            elif "filling" in held["flags"] and start_ns < first_ns:
                held = message
        if held:
            yield held


def time_ns_of(message: dict[str, Any]) -> int:
    return round(datetime.fromisoformat(message["time"]).timestamp() * 1e6) * 1000


@contextmanager
def open_results(
    sources: Sequence[str],
    config: str | None = None,
    *,
    window_s: float | None = None,
    hop_s: float | None = None,
    qc: bool = True,
    start_ns: int | None = None,
    end_ns: int | None = None,
) -> Iterator[Results]:
    """A data folder gives its journal, unless other settings are asked for: then its raw archive is replayed.

    Without `hop_s`, replayed windows do not overlap. A velocimeter's recording also becomes one test point.
    """
    with ExitStack() as stack:
        folder = Path(sources[0]) if len(sources) == 1 else None
        if not (folder and (folder / JOURNAL_FILE).is_file()) or config or window_s or hop_s or not qc:
            folder = Path(
                stack.enter_context(TemporaryDirectory(prefix="eddywatch-", ignore_cleanup_errors=True))
            )
            _replay(sources, config, folder, window_s, hop_s, qc)
        try:
            journal = stack.enter_context(Journal(folder / JOURNAL_FILE, read_only=True))
            yield Results(
                journal, read_settings(folder), tuple(filter(None, (*sources, config))), start_ns, end_ns
            )
        except JournalError as error:
            raise InputError(str(error)) from None


def _replay(
    sources: Sequence[str],
    config: str | None,
    folder: Path,
    window_s: float | None,
    hop_s: float | None,
    qc: bool,
) -> None:
    # The file's hop is not used, so it must not be found too long for the window.
    site = site_to_replay(sources, config, Options(window=window_s, hop=hop_s or window_s))
    site = replace(
        site,
        instruments={
            name: replace(each, hop=hop_s or each.window or HOP_IS_WINDOW, spectra_every=0.1)
            for name, each in site.instruments.items()
        },
        loads={
            name: replace(each, hop=min(hop_s or each.window, each.window))
            for name, each in site.loads.items()
        },
        data=str(folder),
        storage=replace(site.storage, journal_gb=1e6),
        mqtt=None,
        influx=None,
        http=Http(),
    )
    monitor = Monitor(site, kinds=("stats", "spectra", "alert", "point", "load"), qc=qc, whole_points=True)
    asyncio.run(monitor.run())
