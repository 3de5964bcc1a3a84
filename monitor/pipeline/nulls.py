"""Why a whole record has no velocities, no turbulence or no intensity, worked out from its windows' flags."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from drivers import Setup
from dsp.spectra import MIN_SLOTS
from monitor.catalogue import FLAGS
from monitor.catalogue.remedies import NON_NULLING_FLAGS, REMEDIES, SHORTAGES, Loss, Remedy

# For each loss, from worst to mildest: the key in `cells` that shows it, and the sentence that reports it.
_LOSSES: dict[Loss, tuple[str, str]] = {
    "velocity": ("speed", "No window has a velocity."),
    "turbulence": ("uu", "There are means, but no window has turbulence."),
    "intensity": ("ti_u", "There are stresses, but no window has an intensity."),
}
_RANK = {loss: rank for rank, loss in enumerate(_LOSSES)}
# A cause after the first is reported only if it explains this share of the cells.
_MIN_SHARE, _MAX_CAUSES = 0.15, 3
# These flags null the turbulence first, and the mean only when they are severe.
_THINNING = ("low_correlation", "low_coverage")
_WHERE_KEYS_GO = (
    "Give keys with --set KEY=VALUE, or in the instrument's table of a site file, which `eddywatch init`"
    " writes and --config reads."
)


class Nulls:
    """Explains a series' nulls. Pass it each `stats` body, as published or as read from a journal."""

    def __init__(self, windows: Iterable[dict[str, Any]] = ()) -> None:
        # The first quantity that no cell has had so far. None once a cell has had all three.
        self.loss: Loss | None = "velocity"
        self._causes: Counter[str] = Counter()
        self._cells = 0
        for stats in windows:
            self.add(stats)
            if self.loss is None:
                break

    def add(self, stats: dict[str, Any]) -> None:
        if self.loss is None:
            return
        cells = stats["cells"]
        # Count only cells that passed the step before. Others, such as those in air, have another cause.
        reached = np.ones(len(cells["speed"]), bool)
        for loss in _LOSSES:
            known = np.isfinite(np.array(cells.get(_LOSSES[loss][0], ()), float))
            if not known.any():
                break
            reached = known
        else:
            self.loss = None
            return
        if _RANK[loss] < _RANK[self.loss]:
            return
        if loss != self.loss:
            self.loss, self._causes, self._cells = loss, Counter(), 0
        by_flags = Counter(tuple(cells["flags"][cell]) for cell in np.flatnonzero(reached))
        for flags, count in by_flags.items():
            self._cells += count
            self._causes.update(dict.fromkeys(_causes_of({*flags, *stats["flags"]}, loss, stats), count))

    def explain(self, setup: Setup | None = None, skipped: Collection[str] = ()) -> list[str]:
        """Say what is lost, then each cause and remedy. Empty if nothing is, or all causes are `skipped`."""
        if self.loss is None or not self._cells:
            return []
        ranked = self._causes.most_common(_MAX_CAUSES)
        causes = [
            name for at, (name, count) in enumerate(ranked) if not at or count >= _MIN_SHARE * self._cells
        ]
        told = [_sentences(name, setup) for name in causes if name not in skipped]
        if causes and not told:
            return []
        if any("`" in remedy.action for name in causes if (remedy := _maybe_remedy(name, setup))):
            told.append(_WHERE_KEYS_GO)
        return [_LOSSES[self.loss][1], *(told or ["No flag says why: see with --no-qc what was rejected."])]


def _causes_of(flags: set[str], loss: Loss, stats: dict[str, Any]) -> list[str]:
    """Return the first flag that can cause `loss`, and any flags that have no remedy in the catalogue."""
    able = (flag for flag, remedy in REMEDIES.items() if flag in flags and _RANK[remedy.takes] <= _RANK[loss])
    # Prefer a flag that causes exactly this loss, since a cell that kept its speed escaped the worse ones.
    found = sorted(able, key=lambda flag: REMEDIES[flag].takes != loss and flag not in _THINNING)[:1]
    if found == ["low_coverage"]:
        found = [_shortage(flags, loss, stats)]
    return found + sorted(flags - REMEDIES.keys() - NON_NULLING_FLAGS)


def _shortage(flags: set[str], loss: Loss, stats: dict[str, Any]) -> str:
    if loss != "velocity" and "gaps" in flags:
        return "short_bursts" if "burst" in flags else "gaps"
    if loss != "velocity" and stats["pings"] < 2 * MIN_SLOTS:
        return "few_pings"
    shares = {test: share for test, share in (stats.get("rejected") or {}).items() if share and share > 0}
    worst = max(shares, key=shares.__getitem__, default="")
    return worst if worst in SHORTAGES else "low_coverage"


def _maybe_remedy(cause: str, setup: Setup | None) -> Remedy | None:
    """Return the remedy for a cause, made specific with details from the set-up if that is known."""
    remedy = REMEDIES.get(cause) or SHORTAGES.get(cause)
    if remedy and setup and cause == "mean_only" and (reason := setup.mean_only_reason):
        return replace(remedy, cause=reason[0].upper() + reason[1:])
    if remedy and setup and cause == "setup_incomplete":
        # Only a single beam can lack a key that its set-up does not list.
        return replace(
            remedy, action="Set " + " and ".join(f"`{key}`" for key in setup.missing or ["bearing"])
        )
    return remedy


def _sentences(cause: str, setup: Setup | None) -> str:
    if remedy := _maybe_remedy(cause, setup):
        return f"{remedy.cause} ({cause if cause in REMEDIES else 'low_coverage'}). {remedy.action}."
    return f"The flag {cause} is set. {FLAGS.get(cause, '')}".rstrip()
