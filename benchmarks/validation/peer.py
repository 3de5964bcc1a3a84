"""Stresses of a real Vector recording against MHKiT's. Needs `pip install -r benchmarks/requirements.txt`."""

import contextlib
import io
import warnings

import numpy as np

from dsp.turbulence.stress import TERMS
from monitor.config.qc import Qc
from tests.support.needs import recording
from tests.support.running import process

WINDOW_S, RATE_HZ, MIN_CORRELATION = 300, 32, 70


def mhkit_tensors(path, ends, one_attitude):
    """The same correlation test, straight-line detrending and flow frame, by MHKiT's reader and rotations."""
    from mhkit import dolfyn
    from mhkit.dolfyn.adv.api import ADVBinner

    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        data = dolfyn.read(str(path), userdata=False, nens=60_000)
        data["vel"] = data["vel"].where((data["corr"] >= MIN_CORRELATION).all("beam"))
        for end in ends:
            inside = (data.time >= end - np.timedelta64(WINDOW_S, "s")) & (data.time < end)
            part = data.isel(time=inside.values).copy(deep=True)
            if one_attitude:
                left, _, right = np.linalg.svd(part["orientmat"].mean("time").values)
                part["orientmat"].values[:] = (left @ right)[..., None]
            dolfyn.rotate2(part, "earth")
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
    windows = process(path.read_bytes(), window=WINDOW_S, hop=WINDOW_S, qc=qc)["stats"][2:5]
    ends = [np.datetime64(each["time"][:-1]) for each in windows]
    ours = np.array([[each["cells"][f"{term}_raw"][0] for term in TERMS] for each in windows])
    worst = {}
    for one_attitude in (True, False):
        theirs = np.array(list(mhkit_tensors(path, ends, one_attitude)))
        worst[one_attitude] = np.abs((ours - theirs) / theirs[:, :1]).max()
    what = "Worst of six stresses with noise in, against `uu`"
    return [
        (
            what,
            "vector_data01.VEC, minutes 10 to 25, against MHKiT",
            "2 %",
            f"{100 * worst[True]:.1f} %",
            worst[True] <= 0.02,
        ),
        (
            what,
            "the same, MHKiT turning each sample with the swaying mooring",
            "",
            f"{100 * worst[False]:.1f} %",
            True,
        ),
    ]
