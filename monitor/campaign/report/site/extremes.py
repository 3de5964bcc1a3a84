"""The highest single pings."""

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.blocks import Block, Cell, InsufficientData, Table, counted, utc
from monitor.campaign.report.record import Record

_MOST_ROWS = 10


def highest_ping_m_s(record: Record) -> Floats:
    """By window: the highest speed in a good cell of the disk, or without a rotor in any good cell."""
    return np.where(record.used & (record.values["mean_only"] == 0), record.of_flow("ping"), np.nan)


def highest_pings(record: Record) -> list[Block]:
    record.need_single_pings()
    record.need_windows()
    ping_m_s, values = highest_ping_m_s(record), record.values
    if not (count := int(np.isfinite(ping_m_s).sum())):
        raise InsufficientData(
            "Version 0.1.0 did not store them. Give the data folder with --config SITE.toml, which replays its raw"
            " archive."
        )
    place_m, mean_m_s = record.of_flow("ping_place"), record.of_flow("ping_mean")
    rows: list[list[Cell]] = [
        [
            utc(values["time_s"][i]),
            str(record.tide[i]),
            ping_m_s[i],
            mean_m_s[i],
            place_m[i],
            values["waves.hm0"][i],
        ]
        for i in np.argsort(-ping_m_s, kind="stable")[: min(count, _MOST_ROWS)]
    ]
    caption = (
        f"The highest horizontal speed in any good cell{' of the disk' * record.has_rotor}, one for each window, out"
        f" of {counted(count)}. It includes Doppler noise and waves, and the highest of many pings is likely to"
        " have much noise, so it is no design gust. "
        + ("Quality control has dropped or clipped spikes." if record.qc else "Spikes are in too.")
    )
    columns = {"End of window (UTC)": "", "Tide": "", "Ping (m/s)": ".2f", "Cell's mean (m/s)": ".2f"}
    columns |= {"Height (m)" if record.is_upright else "Range (m)": ".1f", "Hm0 (m)": ".1f"}
    return [Table("highest_pings", "Highest single pings, noise in", caption, columns, rows)]
