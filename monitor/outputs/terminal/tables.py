"""The latest messages, laid out for a person. Intensities are shown in per cent."""

from typing import TYPE_CHECKING, Any

import numpy as np

from monitor.catalogue.series import instrument_of
from streaming import Message

if TYPE_CHECKING:
    from rich.table import Table

# By instrument, then by kind.
Latest = dict[str, dict[str, Message]]

# Flags that are not shown: they repeat what the row says, or a healthy instrument can always have them.
_EVERYDAY = {"no_compass", "no_pressure", "waves_unknown", "tide_unknown", "point_inflow"}
# Each rule's state, by instrument.
Alerts = dict[str, dict[str, str]]
_STALE_S = 5.0
_WIDTH_FOR_TKE = 110


def live_table(latest: Latest, alerts: Alerts, width: int) -> "Table":
    from rich.box import SIMPLE_HEAD
    from rich.table import Table
    from rich.text import Text

    # A narrow terminal has room for only one pair of estimates.
    energies = {"TKE\nfull": "tke_full", "TKE\npapers'": "tke"} if width >= _WIDTH_FOR_TKE else {}
    estimates = ("TI %\nfull", "TI %\npapers'", *energies)
    table = Table(box=SIMPLE_HEAD, collapse_padding=width < 100, pad_edge=False)
    for heading in ("instrument", "link", "Hz", "m/s", "toward", *estimates, "waves", "notes"):
        table.add_column(heading, justify="left" if heading in ("instrument", "link", "notes") else "right")
    statuses = {name: each["status"].body for name, each in list(latest.items()) if "status" in each}
    for name, messages in list(latest.items()):
        status, flow, stats = (messages[k].body if k in messages else {} for k in ("status", "flow", "stats"))
        of_link = statuses.get(instrument_of(name, statuses), {})
        link, age_s = of_link.get("link", "up"), of_link.get("data_age_s") or 0
        fresh = link == "up" and age_s < _STALE_S
        notes = status.get("error") or ", ".join(
            sorted({*flow.get("flags", ()), *stats.get("flags", ())} - _EVERYDAY)
        )
        if "load" in messages and not status.get("error"):
            notes = load_text(messages["load"].body)
        firing = "".join(
            f"{rule.upper()} " for rule, state in alerts.get(name, {}).items() if state == "firing"
        )
        cells = stats.get("cells", {})
        row = (
            number_text(status.get("rate_hz"), ".1f"),
            number_text(flow.get("speed"), ".2f"),
            _toward(flow, stats),
            number_text(_pooled_ti_u_full(cells), ".1f", 100),
            number_text(flow.get("ti_u"), ".1f", 100),
            *(number_text(_median(cells.get(key, ())), ".2g") for key in energies.values()),
            waves_text(stats.get("waves")),
        )
        table.add_row(
            Text(name),
            Text(
                link if fresh or link != "up" else f"silent {age_s:.0f} s", "green" if fresh else "bold red"
            ),
            *(Text(cell, "" if fresh else "dim") for cell in row),
            Text.assemble((firing, "bold red"), (notes, "yellow")),
        )
    return table


def _toward(flow: dict[str, Any], stats: dict[str, Any]) -> str:
    """Format the flow's bearing. A velocimeter seldom has one, so add its last window's signed means."""
    bearing, cells = number_text(flow.get("direction"), ".0f"), stats.get("cells", {})
    if "mean_x" not in cells:
        return bearing
    cell = stats["stationarity"]["cell"] or 0
    means = [f"{axis.upper()} {number_text(cells[f'mean_{axis}'][cell], '+.3f')}" for axis in "xyz"]
    return "\n".join([bearing] * (bearing != "-") + means)


def _pooled_ti_u_full(cells: dict[str, Any]) -> float | None:
    """Return the full TI from the cells' mean variance and mean speed, pooled as `flow.ti_u` is."""
    known = np.isfinite(cells.get("ti_u_full", ()))
    return (
        float(np.sqrt(cells["uu_full"][known].mean()) / cells["speed"][known].mean()) if known.any() else None
    )


def _median(values: Any) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def load_text(body: dict[str, Any]) -> str:
    loads = [
        f"{key} {number_text(body[key], '.4g')}"
        for key in body
        if key in ("mean", "max") or key[:4] == "del_"
    ]
    return f"{', '.join(loads)} {body['unit']}; total damage {number_text(body['total_damage'], '.3g')}"


def waves_text(waves: dict[str, Any] | None) -> str:
    if not waves or waves["present"] is None:
        return "unknown"
    if not waves["present"]:
        return "calm"
    # Hm0 is NaN if only a lower bound is known, which shows that there are waves but not their height.
    return f"{waves['hm0']:.1f} m" if np.isfinite(waves["hm0"]) else "present"


def number_text(value: Any, form: str, factor: float = 1) -> str:
    return "-" if value is None or not np.isfinite(value) else format(value * factor, form)
