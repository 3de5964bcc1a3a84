"""The results of a data folder, or of recordings that are first replayed into a temporary one."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from drivers import Setup
from monitor.archive.history import Run, SeriesStart, read_history
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.separate import separate_spectra, separate_windows, time_ns_of
from monitor.campaign.points.stored import stored_points
from monitor.campaign.reprocess import reprocess
from monitor.campaign.settings import Period, periods_of, shared_settings
from monitor.campaign.stored_journal import missing_notes, open_journal
from monitor.config.options import Options
from monitor.errors import InputError
from monitor.pipeline.nulls import Nulls
from streaming import Journal, JournalError

_S = 10**9


@dataclasses.dataclass(frozen=True)
class Results:
    journal: Journal
    runs: list[tuple[Run, list[SeriesStart]]]
    # The recordings, folder or site file that the user named.
    sources: tuple[str, ...]
    start_ns: int | None = None
    end_ns: int | None = None
    # True if the results were replayed into windows that do not overlap.
    is_separate: bool = False
    # The last set-up of each series, known only after a replay, since a journal does not keep them.
    setups: dict[str, Setup] = dataclasses.field(default_factory=dict)

    def instruments(self, kind: str = "stats") -> list[str]:
        """Those that have windows in the chosen period. The kind `load` gives the gauges."""
        return [name for name in self.journal.instruments(kind) if next(self.messages(kind, name), None)]

    def split(self, names: list[str]) -> tuple[list[str], list[str]]:
        """Return the instruments among `names`, and the rest, which are gauges."""
        known = self.instruments()
        return [name for name in names if name in known], [name for name in names if name not in known]

    def messages(self, kind: str, instrument: str, spacing_s: float = 0) -> Iterator[dict[str, Any]]:
        """Oldest first, one at a time, at least `spacing_s` apart."""
        return self.journal.scan(kind, instrument, self.start_ns, self.end_ns, round(spacing_s * _S))

    def newest(self, kind: str, instrument: str) -> dict[str, Any] | None:
        return next(iter(self.journal.history(kind, instrument, self.start_ns, self.end_ns, 1)), None)

    def points(self, instrument: str, with_old: bool = False) -> list[dict[str, Any]]:
        """The finished test points. `with_old` adds those that were excluded or redone, marked as such."""
        return stored_points(self.journal, instrument, self.start_ns, self.end_ns, with_old)

    def missing(self, instrument: str) -> list[str]:
        """Sentences on what was deleted from the results or could not be read."""
        return missing_notes(self.journal, instrument, self.start_ns, self.end_ns)

    def why_null(self, instrument: str) -> list[str]:
        """What no window or test point has, why, and what to do. Empty if nothing is lost."""
        points = (each["stats"] for each in self.points(instrument) if each.get("stats"))
        return Nulls(chain(self.separate_windows(instrument), points)).explain(self.setups.get(instrument))

    def periods(self, name: str) -> list[Period]:
        """The periods of an instrument's or gauge's chosen windows, between which the settings changed."""
        if name not in self._periods_by_name:
            self._periods_by_name[name] = self._read_periods(name)
        return self._periods_by_name[name]

    @cached_property
    def _periods_by_name(self) -> dict[str, list[Period]]:
        return {}

    def _read_periods(self, name: str) -> list[Period]:
        kind = "stats" if name in self.journal.instruments("stats") else "load"
        first, last = next(self.messages(kind, name), None), self.newest(kind, name)
        return periods_of(self.runs, name, time_ns_of(first), time_ns_of(last)) if first and last else []

    @cached_property
    def _all_periods(self) -> list[Period]:
        return [each for name in self.instruments() + self.instruments("load") for each in self.periods(name)]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """`version`, `qc`, and `site` with the site file's keys, of the last period of the chosen windows."""
        last = max(self._all_periods, key=lambda each: each.from_ns or 0, default=None)
        return last.settings if last else self.runs[-1][0].settings if self.runs else {}

    @cached_property
    def shared_settings(self) -> dict[str, Any]:
        """As `settings`, but only what holds for all the chosen windows."""
        return shared_settings(self._all_periods) or self.settings

    def settings_of(self, instrument: str) -> dict[str, Any]:
        """The instrument's keys in the site file, in its last period."""
        return ([*self.periods(instrument)] or [Period(None, self.settings, {}, {})])[-1].keys_of(instrument)

    def separate_windows(self, instrument: str, kind: str = "stats") -> Iterator[dict[str, Any]]:
        """Messages whose windows do not overlap, so that no ping counts twice."""
        return separate_windows(partial(self._scan, kind, instrument))

    def windows(self, kind: str, separate: bool) -> Callable[[str], Iterator[dict[str, Any]]]:
        """A function from a name to its windows: all that were published, or with `separate` no two that overlap."""
        # Pick them from a replay into separate windows too, as it can publish parts of a burst before the whole.
        if separate or self.is_separate:
            return partial(self.separate_windows, kind=kind)
        return partial(self.messages, kind)

    def separate_spectra(self, instrument: str) -> Iterator[dict[str, Any]]:
        """As `separate_windows`, for `spectra`."""
        return separate_spectra(self.messages("spectra", instrument))

    def _scan(
        self, kind: str, instrument: str, start_ns: int | None, end_ns: int | None
    ) -> Iterator[dict[str, Any]]:
        """The messages between these times that are also within the chosen period."""
        start_ns = max((each for each in (start_ns, self.start_ns) if each is not None), default=None)
        end_ns = min((each for each in (end_ns, self.end_ns) if each is not None), default=None)
        return self.journal.scan(kind, instrument, start_ns, end_ns)


@contextmanager
def open_results(
    sources: Sequence[str],
    config: str | None = None,
    options: Options | None = None,
    *,
    start_ns: int | None = None,
    end_ns: int | None = None,
) -> Iterator[Results]:
    """A data folder gives its journal, unless other settings are asked for: then its raw archive is replayed.

    Without a hop in `options`, replayed windows do not overlap.
    """
    options = options or Options()
    with ExitStack() as stack:
        folder = Path(sources[0]) if len(sources) == 1 else None
        is_separate, setups = False, {}
        if not (folder and (folder / JOURNAL_FILE).is_file()) or config or options.changes_results:
            is_separate = not options.hop
            folder = Path(
                stack.enter_context(TemporaryDirectory(prefix="eddywatch-", ignore_cleanup_errors=True))
            )
            setups = reprocess(sources, config, options, folder, start_ns, end_ns)
        try:
            journal = stack.enter_context(open_journal(folder))
            named = tuple(filter(None, (*sources, config, options.points)))
            results = Results(journal, read_history(folder), named, start_ns, end_ns, is_separate, setups)
            yield _with_a_window(results) if setups else results
        except JournalError as error:
            raise InputError(str(error)) from None


def _with_a_window(results: Results) -> Results:
    """If a point was trimmed to less than a window, so that none ends within it, take in the one that holds it."""
    journal, names = results.journal, results.journal.instruments("point")
    if results.end_ns is None or results.instruments() or not any(map(results.points, names)):
        return results
    following = [
        next(journal.scan("stats", name, results.end_ns), None) for name in names if results.points(name)
    ]
    ends_ns = [time_ns_of(each) + 1 for each in following if each]
    return dataclasses.replace(results, end_ns=max(ends_ns, default=results.end_ns))
