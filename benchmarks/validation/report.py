"""A site report on simulated tides, read back from its HTML, against the simulator's truth."""

import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from drivers import Head
from monitor.simulator import Eddies, Flow, Stresses, Tide, VirtualInstrument
from tests.support.running import eddywatch

Row = tuple[str, str, str, str, bool]

HUB_M, DIAMETER_M, HEIGHT_M, FLOOD_DEG = 18.0, 16.0, 0.7, 60.0
OPTIONS = (
    "--hub-height",
    HUB_M,
    "--diameter",
    DIAMETER_M,
    "--height",
    HEIGHT_M,
    "--flood-direction",
    FLOOD_DEG,
)


def two_tides(period_s: float = 44714.0, **flow: Any) -> Flow:
    """The ebb is slower, more sheared and less turbulent than the flood."""
    ebb = Tide(
        period_s=period_s, ebb_speed_m_s=2.0, ebb_shear_exponent=0.2, ebb_stresses=Stresses.typical(2.0, 0.08)
    )
    return Flow(
        speed_m_s=2.6, direction_deg=FLOOD_DEG, stresses=Stresses.typical(2.6, 0.12), tide=ebb, **flow
    )


def record(path: Path, flow: Flow, seconds: float, noise_m_s: float = 0.05) -> None:
    head = Head(rate_hz=2, cells=16, cell_size_m=2.0, vertical_beam=True, heading_deg=FLOOD_DEG)
    instrument = VirtualInstrument("signature", head, flow, height_m=HEIGHT_M, noise_m_s=noise_m_s, seed=1)
    instrument.write_recording(path, seconds=seconds)


def read_report(path: Path) -> dict[str, Any]:
    block = re.search(r'id="report-data">(.*?)</script>', path.read_text(encoding="utf-8"))
    return json.loads(block[1])


def blocks(chapter: dict[str, Any]) -> dict[str, Any]:
    return {block["key"]: block for section in chapter["sections"].values() for block in section}


def table(chapter: dict[str, Any], key: str) -> list[dict[str, Any]]:
    found = blocks(chapter)[key]
    return [dict(zip(found["columns"], row, strict=True)) for row in found["rows"]]


def errors(chapter: dict[str, Any], flow: Flow) -> dict[tuple[str, str], float]:
    """Relative, by quantity and tide. The true disk TI is integrated over thin strips."""
    radii = np.linspace(-1, 1, 2001)
    found = {}
    for row, stage in zip(table(chapter, "tides"), flow.stages, strict=True):
        ti_u = np.sqrt(stage.stresses.uu) / flow.profile_m_s(stage, HUB_M + radii * DIAMETER_M / 2)
        true_ti = np.cbrt(np.average(ti_u**3, weights=np.sqrt(1 - radii**2)))
        found["disk TI", row["Tide"]] = row["Full: TI (%)"] / 100 / true_ti - 1
        found["shear", row["Tide"]] = row["Shear α"] / stage.shear_exponent - 1
    return found


def rows() -> list[Row]:
    flow = two_tides(eddies=Eddies(length_m=4, distortion=2.5))
    with TemporaryDirectory() as folder:
        recording, page = Path(folder, "tides.ad2cp"), Path(folder, "tides.html")
        record(recording, flow, 86400)
        eddywatch("report", recording, "-o", page, "--window", 600, *OPTIONS).check_returncode()
        found = errors(read_report(page)["instruments"][0], flow)
    worst = {name: max((e for (what, _), e in found.items() if what == name), key=abs) for name, _ in found}
    return [
        (f"A report's {what}", "a day, worst tide", "5 %", f"{100 * error:+.1f} %", bool(abs(error) <= 0.05))
        for what, error in worst.items()
    ]
