"""Cleaned pings as CSV, with a row for each ping and cell."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.flags import flag_names
from monitor.campaign.export.tables import SPREADSHEET_ROWS
from monitor.campaign.pings import PingBlock
from monitor.catalogue.pings import PING_VARIABLES
from monitor.stats.pings import ALTERED, REJECTED

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 20_000
# The first word of each means that nothing happened, and is left empty.
_WORDS = {"rejected": np.array(["", *REJECTED[1:]], object), "altered": np.array(["", *ALTERED[1:]], object)}


class PingTable:
    """Every field is a number or one of our own words, so none needs quotes."""

    def __init__(self, path: Path, first: PingBlock, decimal_comma: bool) -> None:
        self._path, self._decimal_comma, self._rows = path, decimal_comma, 0
        self._separator = ";" if decimal_comma else ","
        headings = ["time (UTC)", "cell", "range (m)", *(heading for heading, _, _ in _columns(first))]
        # Without the byte-order mark, Excel does not read UTF-8.
        path.write_text(self._separator.join(headings) + "\r\n", encoding="utf-8-sig", newline="")

    def append(self, block: PingBlock) -> None:
        range_m = np.array(block.plan.setup.range_m, np.float32)
        cells = len(range_m)
        step = max(1, _ROWS_AT_ONCE // cells)
        with self._path.open("a", encoding="utf-8", newline="") as file:
            for start in range(0, len(block.time_ns), step):
                time_us = (block.time_ns[start : start + step] + 500) // 1000
                # Spreadsheets take a time for text if it has a T or a zone.
                times = [
                    text.replace("T", " ")
                    for text in np.datetime_as_string(time_us.astype("M8[us]")).tolist()
                ]
                fields = [
                    [text for text in times for _ in range(cells)],
                    [*map(str, range(cells))] * len(times),
                ]
                fields.append(self._texts("range", range_m) * len(times))
                for _, name, values in _columns(block):
                    part = values[start : start + step].reshape(len(times), -1)
                    fields.append(self._texts(name, np.broadcast_to(part, (len(times), cells)).ravel()))
                file.writelines(self._separator.join(row) + "\r\n" for row in zip(*fields, strict=True))
        before, self._rows = self._rows, self._rows + len(block.time_ns) * cells
        if before < SPREADSHEET_ROWS <= self._rows:
            log.warning(
                "%s has more rows than a spreadsheet shows: try NetCDF, or --start and --end", self._path.name
            )

    def _texts(self, name: str, values: NDArray[Any]) -> list[str]:
        if name in _WORDS:
            return list(_WORDS[name][values])
        # Most values repeat, so each is formatted once.
        distinct, places = np.unique(values, return_inverse=True)
        if name == "flags":
            texts = [" ".join(flag_names(bits)) for bits in distinct.tolist()]
        else:
            texts = ["" if text == "nan" else text for text in distinct.astype(str).tolist()]
            texts = [text.replace(".", ",") for text in texts] if self._decimal_comma else texts
        return list(np.array(texts, object)[places])


def _columns(block: PingBlock) -> Iterator[tuple[str, str, NDArray[Any]]]:
    """Each column's heading, variable and values. A variable by beam has a column for each."""
    for name, values in block.arrays.items():
        unit = f" ({PING_VARIABLES[name][0]})" * bool(PING_VARIABLES[name][0])
        if values.ndim < 3:
            yield name + unit, name, values
        else:
            for beam in range(values.shape[1]):
                yield f"{'beam' if name == 'beams' else name}_{beam + 1}{unit}", name, values[:, beam]
