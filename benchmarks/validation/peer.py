"""Stresses of a real Vector recording against MHKiT's. Needs `pip install -r benchmarks/requirements.txt`."""

import contextlib
import io
import warnings

import numpy as np

from monitor.config.qc import Qc
from tests.support.needs import recording
from tests.support.running import process

WINDOW_S, RATE_HZ, MIN_CORRELATION = 300, 32, 70


def mhkit_tensors(path, ends):
    """The same correlation test, straight-line detrending and flow frame, by MHKiT's reader and rotations."""
    from mhkit import dolfyn
    from mhkit.dolfyn.adv.api import ADVBinner

    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        data = dolfyn.read(str(path), userdata=False)
        data["vel"] = data["vel"].where((data["corr"] >= MIN_CORRELATION).all("beam"))
        dolfyn.rotate2(data, "earth")
        for end in ends:
            part = data.isel(
                time=((data.time >= end - np.timedelta64(WINDOW_S, "s")) & (data.time < end)).values
            )
            part.attrs["principal_heading"] = float(
                np.degrees(np.arctan2(*part["vel"][:2].mean("time").values))
            )
            part = dolfyn.rotate2(part, "principal", inplace=False)
            binner = ADVBinner(part.sizes["time"], RATE_HZ)
            variance = np.nanvar(binner.detrend(part["vel"].values), axis=-1)[:, 0]
            yield np.concatenate([variance, binner.reynolds_stress(part["vel"], detrend=True).values[:, 0]])


def rows():
    path = recording("vector_data01.VEC")
    qc = Qc(min_correlation=MIN_CORRELATION, despike="off")
    windows = process(path.read_bytes(), window=WINDOW_S, hop=WINDOW_S, qc=qc, remove_vibration=False)[
        "stats"
    ][2:5]
    ends = [np.datetime64(each["time"][:-1]) for each in windows]
    worst = {"raw": 0.0, "published": 0.0}
    for stats, theirs in zip(windows, mhkit_tensors(path, ends), strict=True):
        cells = stats["cells"]
        ours = np.array([cells[term][0] for term in ("uu", "vv", "ww", "uv", "uw", "vw")])
        raw_uu = (cells["ti_u_raw"][0] * cells["speed"][0]) ** 2
        worst["published"] = max(worst["published"], np.abs(ours - theirs).max() / theirs[0])
        worst["raw"] = max(worst["raw"], abs(raw_uu / theirs[0] - 1))
    case = "vector_data01.VEC, minutes 10 to 25, against MHKiT"
    return [
        (what, case, "within 2 %", f"{100 * worst[key]:.1f} %", worst[key] <= 0.02)
        for key, what in (
            ("published", "worst of six stresses, against `uu`"),
            ("raw", "`uu` with its noise, as MHKiT's is"),
        )
    ]
