"""Settings that are valid, but cannot do what was meant. `check` fails on them; a run goes on, with a warning."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dsp.rotor.disk import strip_shares
from monitor.alerts import reasons
from monitor.alerts.rules import Check, Rule
from monitor.config.checks import rotors_by_table
from monitor.config.site import Rotor, Site

# No tide is faster, in m/s.
_FASTEST_M_S = 12.0


def site_warnings(site: Site, rules: Sequence[Rule]) -> Iterator[str]:
    """Yield the problems that can be found from the site file alone."""
    for rule in rules:
        for check in (rule.check, *rule.conditions)[bool(rule.over_s) :]:
            if misfit := _maybe_wrong_unit(check):
                yield f"the alert {rule.name}: {misfit}"
    for name, instrument in site.instruments.items():
        if 0 < (least := instrument.qc.min_correlation or 0) <= 1:
            yield (
                f"instruments.{name}: qc.min_correlation is in per cent, so {least:g} rejects nothing:"
                f" write {100 * least:g}"
            )
        for where, rotor in _rotors_of(site, name):
            if instrument.depth:
                yield from _misplaced_hub(where, rotor, instrument.depth, f"the depth given for {name}")


def window_warnings(site: Site, rules: Sequence[Rule], name: str, stats: dict[str, Any]) -> Iterator[str]:
    """Yield the problems that only show in a `stats` body of the instrument or group `name`."""
    height_m, depth_m = np.asarray(stats["cells"]["height"], float), float(stats.get("depth") or np.nan)
    # A floating head may know the surface and not the bed. Its heights then count from itself.
    surface_m = float(height_m[0] + np.asarray(stats["cells"].get("depth", [np.nan]), float)[0])
    datum = "the head" if stats.get("afloat") and np.isnan(depth_m) else "the bed"
    is_in_water = bool(np.isfinite(stats["cells"]["speed"]).any())
    step_m = float(abs(height_m[1] - height_m[0])) if len(height_m) > 1 else np.inf
    span = f"its cells lie from {np.min(height_m):.1f} to {np.max(height_m):.1f} m above {datum}"
    for rule in (each for each in rules if name in each.instruments):
        for check in (each for each in (rule.check, *rule.conditions) if each.instrument in (None, name)):
            if check.is_beyond_range(stats):
                yield (
                    f"the alert {rule.name} can never be clear on {name}: {reasons.of_range(check, stats)};"
                    " raise that range in the instrument"
                )
            elif check.cell is not None and check.cell >= len(height_m):
                yield f"the alert {rule.name} names cell {check.cell}, but those of {name} end at {len(height_m) - 1}"
            elif check.height_m is not None and np.min(np.abs(height_m - check.height_m)) > step_m:
                yield f"the alert {rule.name} names a height of {check.height_m:g} m on {name}, but {span}"
    for where, rotor in _rotors_of(site, name):
        is_given = name in site.instruments and site.instruments[name].depth
        if is_in_water and not is_given:
            if misplaced := list(_misplaced_hub(where, rotor, depth_m, f"the surface that {name} measures")):
                yield from misplaced
                continue
            if rotor.hub_depth is not None and np.isnan(surface_m):
                yield f"[{where}] has a hub_depth, but {name} does not measure the surface: set its depth"
        hub_m = surface_m - rotor.hub_depth if rotor.hub_depth is not None else float(rotor.hub_height or 0)
        if "point_inflow" not in stats["flags"] and np.isfinite(hub_m + height_m + step_m).all():
            coverage = strip_shares(height_m, step_m, hub_m, float(rotor.diameter)).sum()
            if coverage < rotor.min_coverage:
                yield (
                    f"[{where}] has its hub {hub_m:.1f} m above {datum}, where {name} sees {coverage:.0%} of the disk"
                    f" ({span}): check the hub, and the instrument's height and cells"
                )


def _maybe_wrong_unit(check: Check) -> str | None:
    last, threshold = check.metric.rpartition(".")[2], check.threshold or 0
    is_fraction = last.startswith("ti_") or last in ("coverage", "good") or ".rejected." in check.metric
    if is_fraction and threshold > 1:
        return f"{check.metric} is a fraction, not per cent: for {threshold:g} % write {threshold / 100:g}"
    if last == "speed" and threshold > _FASTEST_M_S:
        return f"{check.metric} is in m/s, and no water runs at {threshold:g}: check the unit"
    return None


def _rotors_of(site: Site, name: str) -> list[tuple[str, Rotor]]:
    return [
        (key, each) for key, each in rotors_by_table(site).items() if name in (each.instruments or [name])
    ]


def _misplaced_hub(where: str, rotor: Rotor, depth_m: float, surface: str) -> Iterator[str]:
    if rotor.hub_height is not None and rotor.hub_height > depth_m:
        yield (
            f"[{where}] has its hub {rotor.hub_height:g} m above the bed, which is above {surface}"
            f" ({depth_m:.1f} m): check hub_height"
        )
    elif rotor.hub_depth is not None and rotor.hub_depth > depth_m:
        yield (
            f"[{where}] has its hub {rotor.hub_depth:g} m under {surface}, which is only {depth_m:.1f} m above the"
            " bed: check hub_depth"
        )
