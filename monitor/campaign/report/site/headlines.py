"""The tiles at the head of a site's chapter. One that rests on part of the record says which part."""

import numpy as np

from monitor.campaign.report.binning import mean
from monitor.campaign.report.blocks import Label, counted
from monitor.campaign.report.estimates import FULL, PAPERS, full_headline
from monitor.campaign.report.numbers import quantity_text
from monitor.campaign.report.record import Record
from monitor.campaign.report.site import power
from monitor.campaign.report.site.extremes import highest_ping_m_s
from monitor.campaign.report.site.profiles import shear

# Good cells that span less of the depth or cover less of the disk than this are only part of it.
_NEARLY_ALL = 0.75


def headlines(record: Record) -> dict[str, str]:
    if not record.used.any():
        return {}
    found: dict[str, str] = {}
    water = _part_of_water(record)

    def add(name: str, text: str, *parts: str, title: str = "") -> None:
        said = "; ".join(filter(None, parts))
        found[Label(name, (title or name) + f" ({said})" * bool(said))] = text

    speeds = _part_of_record(record, record.speed_m_s, "a speed")
    add(f"Top {record.where} speed", f"{np.nanmax(record.speed_m_s):.2f} m/s", speeds, water)
    add("Mean speed, all tides", f"{mean(record.speed_m_s):.2f} m/s", speeds, water)
    for tide, rows in record.tides().items():
        for name, title, values in (
            (f"TI ({FULL}), {tide}", "", record.ti_u_full),
            (f"TI, {tide}", f"TI ({PAPERS}), {tide}", record.ti_u),
        ):
            if (known := rows & np.isfinite(values)).any():
                text = full_headline(values[rows], record.ti_u[rows])
                add(name, text, _part_of_tide(record, tide, known), water, title=title)
        if (law := shear(record, rows)[0]).r2 >= 0.8:
            add(f"Shear α, {tide}", f"{law.alpha:.3f}", _part_of_tide(record, tide, rows))
    if np.isfinite(hm0_m := np.where(record.used, record.values["waves.hm0"], np.nan)).any():
        add("Highest Hm0", f"{np.nanmax(hm0_m):.1f} m", _part_of_record(record, hm0_m, "a wave height"))
    add(
        "Mean power density", quantity_text(mean(power.power_density_w_m2(record)), power.UNIT), speeds, water
    )
    if np.isfinite(ping_m_s := highest_ping_m_s(record)).any():
        pings = _part_of_record(record, ping_m_s, "one")
        add(
            "Highest ping, noise in",
            f"{np.nanmax(ping_m_s):.2f} m/s",
            pings,
            "in the disk" * record.has_rotor,
        )
    return found


def _part_of_record(record: Record, values: np.ndarray, what: str) -> str:
    count, total = int(np.isfinite(values).sum()), len(values)
    return (f"{count:,} of {counted(total)}" + f" have {what}" * bool(count < record.used.sum())) * (
        count < total
    )


def _part_of_tide(record: Record, tide: str, rows: np.ndarray) -> str:
    whole = record.tide == tide
    calm = ", without waves" * bool((whole & record.used & record.wavy).any() and not record.keeps_waves)
    return f"{rows.sum():,} of its {counted(int(whole.sum()))}{calm}" * bool(rows.sum() < whole.sum())


def _part_of_water(record: Record) -> str:
    if record.rotor_m:
        seen = mean(record.values["disk_seen"][np.isfinite(record.speed_m_s)])
        return f"{100 * seen:.0f} % of the disk" * (seen < _NEARLY_ALL)
    if not record.is_upright or record.is_probe:
        return ""
    place_m, found = record.profile(record.windows.cells["speed"], record.used)
    seen_m = place_m[np.isfinite(found.mean)]
    if not len(seen_m) or np.ptp(seen_m) + mean(record.values["step_m"]) >= _NEARLY_ALL * record.depth_m:
        return ""
    depth = f" in {record.depth_m:.3g} m of water" * bool(np.isfinite(record.depth_m))
    return f"cells at {seen_m.min():.1f} to {seen_m.max():.1f} m{depth}"
