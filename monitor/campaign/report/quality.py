"""Data return and quality control, for a site and a tank alike."""

from collections import Counter

import numpy as np

from monitor.campaign.report.binning import binned
from monitor.campaign.report.blocks import (
    COLOURS,
    GREY,
    Block,
    Cell,
    Figure,
    Series,
    Table,
    counted,
    percent,
    span,
    utc,
)
from monitor.campaign.report.record import FULL_SHARE, Record
from monitor.campaign.report.windows import DISK_FLAGS, SPOILING_CELL_FLAGS, SPOILING_FLAGS
from monitor.catalogue import FLAGS

_MOST_TIMES = 1500
# Flags that get a note, because they change what the speeds or the heights mean.
_NOTED_FLAGS = ("relative_to_head", "over_ground", "depth_conflict")


def period_s(record: Record) -> tuple[float, float]:
    """Return the times of the first window's start and the last window's end."""
    time_s = record.values["time_s"]
    return float(time_s[0] - record.values["window_s"][0]), float(time_s[-1])


def used_s(record: Record) -> float:
    return float((record.coverage * record.values["window_s"])[record.used].sum())


def against_time(record: Record, name: str, values: np.ndarray, colour: str) -> Series:
    """Return the values as a time series, averaging neighbouring windows if there are too many to draw."""
    bins = np.arange(len(values)) // -(-len(values) // _MOST_TIMES)
    time_s, found = (binned(bins, each, bins[-1] + 1) for each in (record.values["time_s"], values))
    known = found.count > 0
    times = [utc(each) for each in time_s.mean[known]]
    return Series(name, times, found.mean[known], colour, "points", found.count[known])


def data_return(record: Record) -> list[Block]:
    total, (start_s, end_s) = len(record.used), period_s(record)
    speed_m_s = record.of_flow("speed")
    uses: list[list[Cell]] = [
        [f"left out: {reason}" if reason else "used", count, 100 * count / total]
        for reason, count in sorted(Counter(record.left_out.tolist()).items())
    ]
    rules = f"A window is short with under {percent(FULL_SHARE)} of the fullest one's pings."
    if record.is_burst.any():
        rules += f" So is a burst with under {percent(FULL_SHARE)} of the median window's."
    if record.qc:
        spoiling = [flag for flag in SPOILING_FLAGS if flag != "moving" or not record.is_afloat.any()]
        rules += (
            f" It is also left out if flagged {', '.join(spoiling)}; a cell, if it fails a QARTOD test"
            f" or is flagged {' or '.join(SPOILING_CELL_FLAGS)}."
        )
    return [
        Figure(
            "time",
            "Speed through the record",
            f"The windows used hold {span(used_s(record))} of the {span(end_s - start_s)} that all of them span.",
            "End of window (UTC)",
            record.speed_label,
            [
                against_time(record, "used", record.speed_m_s, COLOURS[0]),
                against_time(record, "left out", np.where(record.used, np.nan, speed_m_s), GREY),
            ],
            total,
            form="time",
        ),
        Table(
            "windows",
            "Windows used and left out",
            rules,
            {"Windows": "", "Number": ",d", "Share (%)": ".1f"},
            uses,
        ),
        Table(
            "samples",
            "Samples rejected or altered",
            f"Mean share of all cells' samples over {counted(total)}. Clipped and unwrapped samples are kept.",
            {"Test": "", "Share (%)": ".3f"},
            [[test, 100 * share / total] for test, share in record.windows.rejected.items() if share > 0],
        ),
        Table(
            "flags",
            "Flags",
            "Flags of whole windows, used or not. The manual's page on messages explains each.",
            {"Flag": "", "Windows": ",d", "Share (%)": ".1f"},
            [[flag, count, 100 * count / total] for flag, count in record.windows.flags.most_common()],
        ),
        _doubts(record),
    ]


def _doubts(record: Record) -> Table:
    seen = max(record.values["cells_seen"].sum(), 1)
    by_window = {flag: cells for flag in DISK_FLAGS if (cells := record.values[f"cells_{flag}"]).any()}
    return Table(
        "doubts",
        "Where the model or the beams are in doubt",
        " ".join(
            f"{flag}: {FLAGS[flag].replace('`_full`', 'full')} {_treatment(record, flag)}"
            for flag in by_window
        ),
        {"Flag": "", "Windows: In a rotor's disk": ",d", "Windows: In any cell": ",d"}
        | {"Share of the cells with a speed (%)": ".1f"},
        [
            [flag, record.windows.flags[flag], int(np.count_nonzero(cells)), 100 * cells.sum() / seen]
            for flag, cells in by_window.items()
        ],
    )


def _treatment(record: Record, flag: str) -> str:
    if record.qc and flag in SPOILING_FLAGS:
        return "Those cells are left out, and so is the whole window if one is in a rotor's disk."
    return "Those cells and windows are kept."


def notes(record: Record) -> list[str]:
    found = []
    if afloat := int((record.is_afloat & record.used).sum()):
        found.append(
            f"The instrument moved in {counted(afloat)} of those used, as on a mooring or a boat. They give the"
            " mean flow, with each ping turned by its own attitude, and no turbulence."
        )
    if record.qc and (doubted := record.windows.flags["motion_left"]):
        found.append(
            f"Some of the head's own motion may be left in {counted(doubted)}. The cells flagged motion_left give"
            " their mean flow and no turbulence, and the load cycles of those windows may be too large."
        )
    found += [
        f"{counted(count).capitalize()} flagged {flag}: {FLAGS[flag]}"
        for flag in _NOTED_FLAGS
        if (count := record.windows.flags[flag])
    ]
    if restarts := int(record.values["restarted"].sum()):
        setup = record.results.setups.get(record.name)
        cause = (
            "changes its own cells with the depth" if setup and setup.adapts_cells else "changed its set-up"
        )
        found.append(f"The instrument {cause}, so {counted(restarts)} began anew and may be short.")
    for flag in DISK_FLAGS:
        if windows := np.count_nonzero(record.values[f"cells_{flag}"]):
            count = record.windows.flags[flag]
            in_disk = f", {count:,} of them in a rotor's disk" * bool(count)
            found.append(
                f"Cells are flagged {flag} in {windows:,} of {counted(len(record.used))}{in_disk}."
                f" {_treatment(record, flag)} The data return explains the flag."
            )
    return found
