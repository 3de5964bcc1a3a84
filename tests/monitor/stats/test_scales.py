"""Scales and spectra through the pipeline, on flow with known answers."""

import numpy as np
import pytest

from benchmarks.validation.scales import CASES, RACE, TANK, TARGETS, ratios, window
from drivers import Head
from monitor.config.site import Rotor
from monitor.simulator import Flow, Vibration, VirtualInstrument, Waves
from tests.support.coupled import write_coupled_site
from tests.support.known_flow import eddies, stream
from tests.support.running import numbers, process, replay_site

FIVE_BEAMS = CASES["five beams"][1]


def replay(tmp_path, model, head, flow=RACE, seconds=600, site=None, height_m=0.7, noise_m_s=0.05):
    path = tmp_path / "recording"
    VirtualInstrument(model, head, flow, height_m=height_m, noise_m_s=noise_m_s).write_recording(
        path, seconds=seconds
    )
    return process(path.read_bytes(), site=site, window=600, hop=600, height=height_m)


@pytest.mark.parametrize("case", ["five beams", "Vectrino"])
def test_known_flow_is_recovered(case):
    runs = [ratios(case, window(case, seed)[0]) for seed in range(6)]
    for name in runs[0]:
        assert np.mean([run[name] for run in runs]) == pytest.approx(1, abs=TARGETS[name]), name


def test_vibration_leaves_the_scales_alone():
    calm = window("Vectrino", 1)[0]["cells"]
    stats, spectra = window("Vectrino", 1, vibration=Vibration(frequency_hz=11.3, amplitude_m_s=0.04))
    assert spectra["vibration_hz"][0] == pytest.approx(11.3, abs=0.1)
    for name in ("length_u", "length_u_efold", "dissipation", "dissipation_sf"):
        assert stats["cells"][name] == pytest.approx(calm[name], rel=0.15), name


def test_a_probes_length_scale_is_that_of_plain_numpy():
    rng = np.random.default_rng(2)
    clean = 0.05 * eddies(rng, (3,), 9600, 16.0, 1.5).T
    noisy = clean + rng.normal(0, 0.03, clean.shape) + [1, 0, 0]
    cells = process(stream("vector", Head(rate_hz=16), noisy[..., None]), window=600, hop=600)["stats"][0][
        "cells"
    ]
    correlation = np.correlate(clean[:, 0], clean[:, 0], "full")[9599:] / (clean[:, 0] ** 2).sum()
    for name, level in (("length_u", 0), ("length_u_efold", 1 / np.e)):
        area_s = np.trapezoid(correlation[: np.argmax(correlation < level) + 1]) / 16
        assert cells[name][0] == pytest.approx(area_s, rel=0.12)


def test_a_profilers_spectra_production_and_flags(tmp_path):
    site = {"rotor": Rotor(diameter=10, hub_height=12.3), "rotors": {"b": Rotor(diameter=5, hub_depth=21)}}
    messages = replay(tmp_path, "signature", FIVE_BEAMS, site=site)
    cells, spectra = messages["stats"][0]["cells"], messages["spectra"][0]
    height_m = numbers(cells["height"])
    assert {np.abs(height_m - hub_m).argmin() for hub_m in (12.3, 19)} <= set(spectra["cell"])
    assert len(spectra["cell"]) <= 8
    assert len(spectra["frequency"]) <= 40
    area = numbers(spectra["w"]["density"]) @ numbers(spectra["bandwidth"])
    assert area.mean() == pytest.approx(RACE.stresses.ww, rel=0.1)
    assert numbers(spectra["beam"]["noise_floor"]).mean() == pytest.approx(0.05**2 / 2, rel=0.15)
    assert spectra["w"]["better"].count("von_karman") >= 5
    pair = spectra["coherence"]
    truth = RACE.coherence(numbers(spectra["frequency"])[:3], numbers(pair["separation"])[:, None])
    assert numbers(pair["measured"])[:, :3].mean() == pytest.approx(truth.mean(), abs=0.15)
    assert numbers(pair["iec"])[:, :3].mean() == pytest.approx(truth.mean(), abs=0.15)
    production = -RACE.stresses.uw * RACE.speed_at(height_m) / height_m / 7
    assert np.median(numbers(cells["production"]) / production) == pytest.approx(1, abs=0.3)
    too_small = numbers(cells["length_u"]) < 2 * numbers(cells["range"]) * np.tan(np.radians(25))
    assert ["beam_spread" in flags for flags in cells["flags"]] == too_small.tolist()


def test_waves_do_not_pass_for_dissipation(tmp_path):
    flow = Flow(direction_deg=90, waves=(Waves(hm0_m=1.8, tp_s=10),))
    stats = replay(tmp_path, "signature", FIVE_BEAMS, flow)["stats"][0]
    ratio = numbers(stats["cells"]["dissipation"]) / flow.dissipation_at(stats["cells"]["height"])
    assert np.isfinite(ratio).mean() > 0.8
    assert np.nanmedian(ratio) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("model", "head"),
    [
        ("awac", Head(rate_hz=1, cells=8)),
        ("signature", Head(rate_hz=4, cells=1, vertical_beam=True)),
    ],
)
@pytest.mark.parametrize("seconds", [1, 9, 600])
def test_other_heads_and_short_windows(tmp_path, model, head, seconds):
    stats = replay(tmp_path, model, head, seconds=seconds, height_m=15.0, noise_m_s=0.02)["stats"][0]
    found = numbers(stats["cells"]["dissipation"])
    if seconds == 1:
        assert np.isnan(found).all()
        assert stats["stationarity"]["converged"] is None
    elif seconds == 600 and model == "signature":
        assert np.median(found) == pytest.approx(RACE.dissipation_at(15), rel=0.25)


def test_slack_water_has_no_scales(tmp_path):
    flow = Flow(speed_m_s=0.1, length_scale_m=1, stresses=TANK.stresses)
    stats = replay(tmp_path, "signature", FIVE_BEAMS, flow, seconds=100)["stats"][0]
    assert set(stats["cells"]["length_u"] + stats["cells"]["dissipation"]) == {None}
    assert stats["shear"]["alpha"] is None
    assert "no_inertial_range" not in stats["flags"]


def test_a_single_beam_along_the_flow():
    rng = np.random.default_rng(1)
    along = -2 + 0.2 * eddies(rng, (1, 30), 2400, 4).transpose(2, 0, 1) + rng.normal(0, 0.05, (2400, 1, 30))
    data = stream("signature", Head(rate_hz=4, cells=30, single_beam=True), along)
    stats = process(data, bearing=300.0, window=600, hop=600)["stats"][0]
    cells = stats["cells"]
    assert np.median(numbers(cells["length_u"])) == pytest.approx(6, rel=0.25)
    truth = Flow(length_scale_m=6).dissipation_at(20)
    assert np.median(numbers(cells["dissipation"])) == pytest.approx(truth, rel=0.2)
    assert set(cells["length_w"] + cells["production"] + [stats["shear"]["alpha"]]) == {None}


def test_a_group_of_two_heads(tmp_path):
    messages = replay_site(write_coupled_site(tmp_path, 1), ("stats", "spectra"), window=600, hop=600)
    stats, spectra = (
        next(m for m in messages[kind] if m["instrument"] == "frame") for kind in ("stats", "spectra")
    )
    assert np.nanmedian(numbers(stats["cells"]["length_u"])) == pytest.approx(6, rel=0.25)
    assert np.isfinite(numbers(stats["cells"]["dissipation"])).mean() > 0.7
    assert np.shape(spectra["beam"]["density"])[0] == 8
    assert np.nanmedian(numbers(spectra["u"]["von_karman"]["length"])) == pytest.approx(6, rel=0.25)
