"""What is generated against what was set. The geometry and the estimators here share no code with it."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Head
from monitor.simulator import (
    Flow,
    Gust,
    Stresses,
    Tide,
    Vibration,
    VirtualInstrument,
    Waves,
    demo_instruments,
)

TENSOR = np.array([[0.04, 0.004, -0.008], [0.004, 0.025, 0.002], [-0.008, 0.002, 0.016]])
STRESSES = Stresses(uu=0.04, vv=0.025, ww=0.016, uv=0.004, uw=-0.008, vw=0.002)
# Toward east, so that u, v, w are a Vectrino's X, Y, Z.
FLOW = Flow(direction_deg=90, stresses=STRESSES, length_scale_m=4)
STEADY = replace(FLOW, stresses=Stresses())
FIVE_BEAMS = Head(rate_hz=4, cells=3, cell_size_m=8, vertical_beam=True)


def probe(flow, seconds, rate_hz=4, height_m=20, **settings):
    instrument = VirtualInstrument("vectrino", Head(rate_hz=rate_hz), flow, height_m=height_m, **settings)
    return instrument.readings(round(seconds * rate_hz)).channels_m_s[:, :3, 0].astype(float)


def cross_spectrum(a, b, rate_hz, length):
    window = np.hanning(length)
    a, b = (
        np.fft.rfft((x - x.mean())[: len(x) // length * length].reshape(-1, length) * window) for x in (a, b)
    )
    return np.fft.rfftfreq(length, 1 / rate_hz), 2 * (a * b.conj()).mean(axis=0) / rate_hz / (window**2).sum()


def coherence(a, b, low_hz, high_hz):
    (f, ab), (_, aa), (_, bb) = (cross_spectrum(x, y, 4, 256) for x, y in ((a, b), (a, a), (b, b)))
    band = (f >= low_hz) & (f <= high_hz)
    return f[band], (ab / np.sqrt(aa * bb)).real[band]


@pytest.mark.parametrize("rate_hz", [1, 50000 / 15000])
def test_a_probe_reads_the_mean_and_the_whole_tensor_at_any_rate(rate_hz):
    velocity = probe(FLOW, 40_000, rate_hz, height_m=5)
    assert velocity.mean(axis=0) == pytest.approx([2 * 0.25 ** (1 / 7), 0, 0], abs=0.006)
    assert np.cov(velocity.T) == pytest.approx(TENSOR, rel=0.03, abs=0.0005)
    assert FLOW.velocity_at(5) == pytest.approx([2 * 0.25 ** (1 / 7), 0, 0])


def test_every_component_has_the_inertial_range_of_the_stated_dissipation():
    velocity = probe(FLOW, 3000, 25, height_m=5)
    speed = velocity[:, 0].mean()
    for component, constant in enumerate([0.5, 2 / 3, 2 / 3]):
        f, power = cross_spectrum(*[velocity[:, component]] * 2, 25, 512)
        f, power = f[(f > 2) & (f < 12)], power.real[(f > 2) & (f < 12)]
        assert np.polyfit(np.log(f), np.log(power), 1)[0] == pytest.approx(-5 / 3, abs=0.05)
        dissipation = 2 * np.pi / speed * (np.mean(power * f ** (5 / 3)) / constant) ** 1.5
        assert dissipation == pytest.approx(FLOW.dissipation_at(5), rel=0.05)


def test_the_autocorrelation_integrates_to_the_length_scale():
    flow = replace(FLOW, length_scale_m=15)
    u = probe(flow, 150_000, 2)[:, 0]
    u -= u.mean()
    correlation = np.array([u[: len(u) - lag] @ u[lag:] for lag in range(80)]) / (u @ u)
    assert 2.0 * np.trapezoid(correlation, dx=0.5) == pytest.approx(15, rel=0.08)
    assert flow.length_scale_at(20) == pytest.approx(15)


@pytest.mark.parametrize(("looking_up", "height_m"), [(True, 0.7), (False, 39)])
def test_each_beam_of_a_tilted_head_has_the_variance_of_its_direction(looking_up, height_m):
    head = replace(FIVE_BEAMS, heading_deg=20, pitch_deg=5, roll_deg=-3, looking_up=looking_up)
    flow = replace(FLOW, direction_deg=30, shear_exponent=0)
    instrument = VirtualInstrument("sentinel-v", head, flow, height_m=height_m, noise_m_s=0.1)
    beams = instrument.readings(48_000).channels_m_s.astype(float)

    along, up = np.array([0.5, 0.75**0.5, 0]), np.array([0, 0, 1])
    vectors = (
        instrument.setup.channel_vectors
        @ instrument.rotation.T
        @ np.array([along, np.cross(up, along), up]).T
    )
    expected = np.einsum("bi,ij,bj->b", vectors, TENSOR, vectors) + 0.01
    assert beams.var(axis=0) == pytest.approx(np.tile(expected[:, None], 3), rel=0.03)
    assert beams.mean(axis=0) == pytest.approx(np.tile(2 * vectors[:, :1], 3), abs=0.005)
    assert np.all((np.diff(instrument.cell_height_m) > 0) == looking_up)


def test_beams_share_large_eddies_but_not_small_ones():
    beams = VirtualInstrument("signature", FIVE_BEAMS, FLOW).readings(40_000).channels_m_s[:, :, 0]
    slanted_w, vertical_w = beams[:, :4].mean(axis=1), beams[:, 4]
    assert abs(coherence(slanted_w, vertical_w, 0.01, 0.035)[1].mean()) > 0.95
    assert abs(coherence(slanted_w, vertical_w, 0.8, 2)[1].mean()) < 0.03


def test_coherence_decays_with_separation_and_frequency():
    flow = replace(FLOW, length_scale_m=10)
    head = replace(FIVE_BEAMS, cells=4, cell_size_m=0.5, blanking_m=10)
    vertical = VirtualInstrument("signature", head, flow, height_m=5).readings(80_000).channels_m_s[:, 4]
    for cell in (1, 3):
        f, measured = coherence(vertical[:, 0], vertical[:, cell], 0.04, 1)
        expected = np.exp(-8.8 * 0.5 * cell * np.hypot(f / 2, 0.012))
        assert np.abs(measured - expected).mean() < 0.035
        assert flow.coherence(f, 0.5 * cell) == pytest.approx(expected)


def test_there_is_no_seam_between_segments_or_blocks():
    # Segments start every 64 s and blocks every 128 s.
    u = probe(FLOW, 400 * 128)[:, 0] - 2
    steps = np.diff(u, prepend=u[0]).reshape(400, 512) ** 2
    assert steps.mean(axis=0).max() < 1.3 * steps.mean()
    assert (u.reshape(800, 8, 32) ** 2).mean(axis=(0, 2)) == pytest.approx(0.04, rel=0.1)


def test_the_bytes_depend_on_the_seed_and_not_on_how_they_are_asked_for():
    flow = replace(FLOW, tide=Tide(period_s=500), waves=(Waves(hm0_m=1, tp_s=6, start_s=150),))

    def make(seed):
        return VirtualInstrument(
            "signature", FIVE_BEAMS, flow, noise_m_s=0.05, spike_fraction=0.01, seed=seed
        )

    pieces, whole = make(1), make(1).pings(1500)
    assert b"".join(pieces.pings(n) for n in (1, 0, 510, 1, 700, 288)) == whole
    assert make(2).pings(1500) != whole


def test_instruments_at_other_rates_and_offsets_see_the_same_eddies():
    flow = replace(FLOW, length_scale_m=15)
    fast, slow = probe(flow, 2000, 20)[:, 0], probe(flow, 2000, 4, offset_s=0.1)[:, 0]
    by_shift = [np.corrcoef(fast[shift::5], slow)[0, 1] for shift in range(5)]
    assert np.argmax(by_shift) == 2
    assert max(by_shift) > 0.96
    assert abs(np.corrcoef(slow, probe(flow, 2000, 4, seed=1)[:, 0])[0, 1]) < 0.2


def test_coupled_heads_have_their_own_noise():
    first, second = (probe(STEADY, 1000, noise_m_s=0.1, offset_s=offset)[:, 0] for offset in (0, 0.125))
    assert first.std() == pytest.approx(0.1, rel=0.04)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.06


def test_the_ebb_has_its_own_speed_direction_shear_and_stresses():
    ebb = Stresses(uu=0.09, vv=0.02, ww=0.03, uw=-0.01)
    tide = Tide(
        period_s=8000, ebb_speed_m_s=1.5, ebb_direction_deg=180, ebb_shear_exponent=0.3, ebb_stresses=ebb
    )
    flow = replace(FLOW, tide=tide)
    velocity = probe(flow, 48_000, 2, height_m=10)
    strength = np.cos(2 * np.pi * np.arange(len(velocity)) / 16_000)
    at_full_flood, at_full_ebb = (
        velocity[running] / np.abs(strength[running, None]) for running in (strength > 0.1, strength < -0.1)
    )
    assert np.cov(at_full_flood.T) == pytest.approx(TENSOR, rel=0.05, abs=0.001)
    assert at_full_ebb.mean(axis=0) == pytest.approx([0, -1.5 * 0.5**0.3, 0], abs=0.012)
    southward = np.array([[0.02, 0, 0], [0, 0.09, 0.01], [0, 0.01, 0.03]])
    assert np.cov(at_full_ebb.T) == pytest.approx(southward, rel=0.05, abs=0.001)
    assert flow.velocity_at(10, 8000 / 3) == pytest.approx([0, -0.75 * 0.5**0.3, 0])
    assert flow.stresses_at(8000 / 3).uu == pytest.approx(0.09 / 4)


@pytest.mark.parametrize(("toward_deg", "current_m_s"), [(90, 2.0), (270, -2.0)])
def test_waves_obey_linear_theory_on_a_current(toward_deg, current_m_s):
    flow = replace(STEADY, shear_exponent=0, waves=(Waves(hm0_m=1.8, tp_s=10, direction_deg=toward_deg),))

    def at(height_m):
        readings = VirtualInstrument("vectrino", Head(rate_hz=2), flow, height_m=height_m).readings(20_480)
        head_m = readings.pressure_dbar * 1e4 / (1025 * 9.81) - (40 - height_m)
        return head_m, readings.channels_m_s[:, 0, 0], readings.channels_m_s[:, 2, 0]

    elevation, (head_m, u, w) = at(39.999)[0], at(20)
    assert 4 * elevation.std() == pytest.approx(1.8, rel=0.02)
    f, power = cross_spectrum(elevation, elevation, 2, 400)
    peak = power.real.argmax()
    assert f[peak] == pytest.approx(0.1)

    k = 0.04
    for _ in range(200):
        k = 0.5 * k + 0.5 * (0.2 * np.pi - k * current_m_s) ** 2 / (9.81 * np.tanh(40 * k))
    intrinsic = 0.2 * np.pi - k * current_m_s
    gains = [cross_spectrum(x, elevation, 2, 400)[1][peak] / power[peak] for x in (head_m, u, w)]
    expected = [
        np.cosh(20 * k) / np.cosh(40 * k),
        np.sign(current_m_s) * intrinsic * np.cosh(20 * k) / np.sinh(40 * k),
        1j * intrinsic * np.sinh(20 * k) / np.sinh(40 * k),
    ]
    assert gains == pytest.approx(expected, rel=0.03)


def test_the_surface_echo_moves_with_an_episode_of_waves():
    flow = replace(STEADY, depth_m=10, waves=(Waves(hm0_m=1.5, tp_s=6, start_s=100, end_s=1200),))
    head = Head(rate_hz=2, cells=48, cell_size_m=0.25, vertical_beam=True)
    instrument = VirtualInstrument("signature", head, flow)
    surface_m = instrument.cell_height_m[instrument.readings(2700).amplitude_db[:, 4].argmax(axis=1)]
    assert surface_m[:200] == pytest.approx(10, abs=0.25)
    assert 4 * surface_m[260:2400].std() == pytest.approx(1.5, rel=0.08)
    assert surface_m[2460:] == pytest.approx(10, abs=0.25)


def test_cells_in_the_side_lobes_and_past_the_surface_are_spoiled():
    instrument = VirtualInstrument("signature", Head(rate_hz=4, cells=45, vertical_beam=True), STEADY)
    readings, range_m = instrument.readings(200), np.array(instrument.setup.range_m)
    scatter, correlation = readings.channels_m_s.std(axis=0), readings.correlation_pct.mean(axis=0)
    side_lobes_m = 39.3 * np.cos(np.radians(25))
    assert scatter[:4, range_m < side_lobes_m - 0.5].max() < 1e-4
    assert scatter[:4, range_m > side_lobes_m].min() > 0.15
    assert scatter[4, range_m < 38.7].max() < 1e-4
    assert correlation[:, range_m < 39].min() > 70
    assert correlation[:, range_m > 40].max() < 35


def test_a_gust_lifts_the_whole_column():
    flow = replace(STEADY, gusts=(Gust(start_s=5, amplitude_m_s=1.5, rise_s=2, duration_s=3),))
    for height_m in (2, 35):
        u = probe(flow, 20, 1, height_m)[:, 0]
        assert u[4:14] - u[0] == pytest.approx([0, 0, 0.75, 1.5, 1.5, 1.5, 1.5, 0.75, 0, 0], abs=1e-5)


def test_spikes_and_vibration_come_as_set():
    errors = np.abs(probe(STEADY, 10_000, spike_fraction=0.01) - [2, 0, 0])
    assert (errors > 0.99).mean() == pytest.approx(0.01, rel=0.1)
    assert errors.max() <= 3
    shaken = probe(
        STEADY, 4, 100, vibration=Vibration(frequency_hz=7, amplitude_m_s=0.02, direction=(0, 2, 0))
    )
    assert shaken[:, 1] == pytest.approx(0.02 * np.sin(2 * np.pi * 7 * np.arange(400) / 100), abs=1e-6)


def test_the_demo_is_a_tidal_race_and_a_tank():
    instruments = demo_instruments(10**18)
    assert instruments["turbine"].cell_height_m[-1] > 41
    readings = instruments["tank"].readings(20_000)
    assert readings.time_ns[0] == 10**18
    assert readings.channels_m_s[:, 0].mean() == pytest.approx(0.8, rel=0.02)
    assert readings.channels_m_s[:, 0].std() / 0.8 == pytest.approx(0.08, abs=0.015)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Flow(depth_m=0), "depth_m must be above zero"),
        (lambda: Flow(speed_m_s=float("nan")), "finite"),
        (lambda: Stresses(uu=0.01, ww=0.01, uw=0.02), "no flow has"),
        (lambda: probe(replace(FLOW, stresses=Stresses(uu=1, ww=0.1, uw=0.31)), 1), "too strong"),
        (lambda: probe(FLOW, 1, height_m=41), "under the depth"),
        (lambda: Vibration(frequency_hz=1, amplitude_m_s=1, direction=(0, 0, 0)), "direction"),
        (lambda: probe(FLOW, 1, noise_m_s=[0.1, 0.2]), "4 channels"),
        (lambda: probe(replace(FLOW, length_scale_m=1e6), 1), "too much"),
    ],
)
def test_impossible_settings_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
