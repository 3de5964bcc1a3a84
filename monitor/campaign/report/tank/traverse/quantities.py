"""What a traverse draws, and which of it comes first."""

from dataclasses import dataclass

import numpy as np

from monitor.campaign.report.estimates import FULL, PAPERS
from monitor.campaign.report.tank.traverse.readings import Reading


@dataclass(frozen=True)
class Quantity:
    key: str
    name: str
    unit: str
    caption: str
    # From the message's unit to `unit`.
    factor: int = 1

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"


_SIGNED = "Signed, in the probe's axes."
_QUANTITIES = (
    *(Quantity(f"mean_{a}", f"Mean along {a.upper()}", "m/s", _SIGNED) for a in "xyz"),
    Quantity("speed", "Speed", "m/s", "Level, and without a sign."),
    Quantity("ti_u_full", f"TI u, {FULL}", "%", "Along each point's own mean flow.", 100),
    Quantity("ti_u", f"TI u, {PAPERS}", "%", "Along each point's own mean flow.", 100),
    Quantity("tke_full", f"TKE, {FULL}", "m²/s²", "Noise and waves out."),
    Quantity("tke", f"TKE, {PAPERS}", "m²/s²", "Noise out."),
    *(Quantity(key, f"Shear stress {key}", "m²/s²", _SIGNED) for key in ("xz", "xy", "yz")),
    Quantity("uw", "Shear stress u′w′", "m²/s²", "In the frame of each point's own mean flow."),
)


def ranked(readings: list[Reading]) -> tuple[list[Quantity], list[Quantity], list[Quantity]]:
    """Return the main velocity, intensity and stress; the other components and TKE; and all the rest."""
    known = {each.key: {r.number for r in readings if np.isfinite(r.drawn(each.key))} for each in _QUANTITIES}

    def covering(first: str, second: str) -> list[str]:
        """The second joins the first if a point has only the second, since neither stands in for the other."""
        return [first, second] if known[second] - known[first] else [first]

    size_m_s = {axis: np.nansum([abs(r.drawn(f"mean_{axis}")) for r in readings]) for axis in "xy"}
    along, across = "yx" if size_m_s["y"] > size_m_s["x"] else "xy"
    main = [*covering(f"mean_{along}", "speed"), *covering("ti_u_full", "ti_u"), *covering(f"{along}z", "uw")]
    second = [f"mean_{across}", "mean_z", "tke_full" if known["tke_full"] else "tke"]
    by_key = {each.key: each for each in _QUANTITIES if known[each.key]}
    first, then = ([by_key.pop(key) for key in keys if key in by_key] for keys in (main, second))
    return first, then, list(by_key.values())
