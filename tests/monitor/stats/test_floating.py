"""Heads on floats and moorings, against still heads in the same eddies and against real recordings."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as with_keys
from scipy.signal import butter, filtfilt, welch
from scipy.spatial.transform import Rotation

import eddywatch
from monitor import InputError, load_site
from monitor.config.site import Rotor
from monitor.simulator import Flow, Platform, Stresses, Waves
from tests.support.afloat import (
    SIGNATURE,
    VECTOR,
    WORKHORSE,
    afloat,
    encoded,
    error,
    is_doubted,
    of_cells,
    only,
    platform_of,
)
from tests.support.decoding import decode, in_random_chunks
from tests.support.needs import recording
from tests.support.real_flow import flow_of, windows_of
from tests.support.real_flow import recording as bytes_of
from tests.support.running import numbers, process

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROTOR = Rotor(diameter=14.0, hub_depth=14.0, thrust_coefficient=0.8)
SIMPLE = Flow(direction_deg=90)
SEA = (Waves(hm0_m=2, tp_s=9, spread_deg=20),)
SHORT = replace(SIGNATURE, cells=12, cell_size_m=2.0, rate_hz=2)
STRESSES = ("ti_u", "ww", "uw", "tke")


def floated(
    model, head, flow, platform, seconds=500, change=lambda readings: readings, height_m=38.0, **keys
):
    instrument = afloat(model, head, flow, platform, height_m=height_m)
    data = encoded(instrument, change(instrument.readings(round(seconds * head.rate_hz))))
    return windows_of(data, ROTOR, **{"height": 0.0, "moored": True} | keys)


def assert_alike(moving, still, names=STRESSES, within=0.1):
    assert {name: error(moving, still, name) for name in names} == pytest.approx(
        dict.fromkeys(names, 0), abs=within
    )


@pytest.mark.parametrize("waves", [(), SEA])
def test_a_floating_signature_gives_a_still_ones_turbulence_and_loads(waves):
    # Half the depth halves the simulator's segments, and so the time that this takes.
    flow = replace(flow_of(0.1, length_m=4, distortion=3), depth_m=20.0, waves=waves)
    head = replace(SIGNATURE, cells=14)
    rotor = with_keys(ROTOR, diameter=10.0, hub_depth=9.0)
    moving, still = (
        windows_of(
            bytes_of(afloat("signature", head, flow, each, height_m=18.0), 1200),
            rotor,
            height=0.0,
            moored=True,
        )
        for each in (platform_of(0.4, 5), None)
    )
    # In so short a record, the waves' own `uw` scatters by a tenth of the eddies'.
    assert_alike(moving, still, ("ti_u", "ww", "uw_no_waves" if waves else "uw", "tke", "dissipation"))
    assert_alike(moving, still, ["thrust_del"], 0.15)
    stats = moving[0]
    assert not {"moving", "motion_left", "relative_to_head"} & set(stats["flags"])
    assert stats["motion"]["source"] == "imu"
    assert stats["motion"]["heave"] == pytest.approx(0.4, rel=0.2)
    assert (still[0]["motion"]["source"], still[0]["motion"]["vertical"]) == (None, 0)
    assert stats["waves"]["hm0"] == pytest.approx(2 * len(waves), abs=0.3)


def test_bottom_track_takes_out_a_drift_that_the_accelerometers_miss():
    platform, head = platform_of(0.3, 3, drift_m=2.5), replace(SHORT, bottom_track=True)
    still = floated("signature", head, SIMPLE, None)
    tracked, untracked = (floated("signature", each, SIMPLE, platform) for each in (head, SHORT))
    assert_alike(tracked, still)
    assert error(untracked, still, "tke") > 0.15
    assert tracked[0]["motion"]["source"] == "imu_and_track"
    assert {"over_ground", "moving"} & set(tracked[0]["flags"]) == {"over_ground"}


def test_bottom_track_alone_steadies_a_workhorse():
    head = replace(WORKHORSE, cells=12, cell_size_m=2.0, bottom_track=True)
    moving, still = (
        floated("workhorse", head, SIMPLE, each) for each in (platform_of(0.3, 3, true_tilt=True), None)
    )
    assert_alike(moving, still)
    assert moving[0]["motion"]["source"] == "track"


def test_lost_pings_and_an_outage_do_not_spoil_the_correction():
    def lose(readings):
        ping = np.arange(len(readings.time_ns))
        return only(
            readings, (np.random.default_rng(3).random(len(ping)) > 0.05) & ((ping < 400) | (ping > 430))
        )

    assert_alike(
        *(floated("signature", SHORT, SIMPLE, each, change=lose) for each in (platform_of(0.4, 4), None))
    )


def test_a_cabled_probe_needs_its_arm_and_its_rotation():
    to_head, arm_m = Rotation.from_euler("zy", (70, 30), degrees=True).as_matrix(), (1.5, 0.5, -0.5)
    platform = replace(platform_of(0.1, 4), yaw_deg=15, period_s=5, lever_arm_m=arm_m)

    def cabled(readings):
        return replace(readings, channels_m_s=to_head @ readings.channels_m_s)

    still = floated("vector", VECTOR, SIMPLE, None, 200, height_m=24.0, window=200, hop=200)
    keys = {"head_rotation": tuple(map(tuple, to_head.round(3))), "height_m": 24.0, "window": 200, "hop": 200}
    found = floated("vector", VECTOR, SIMPLE, platform, 200, cabled, lever_arm=arm_m, **keys)
    assert_alike(found, still, (*STRESSES, "vv", "speed", "direction"))
    assert error(floated("vector", VECTOR, SIMPLE, platform, 200, cabled, **keys), still, "vv") > 1


@pytest.mark.parametrize(
    "platform",
    [
        Platform(heave_m=0.3),
        Platform(surge_m=0.3, true_tilt=True),
        Platform(pitch_deg=2),
        platform_of(0.1, 1),
    ],
)
@pytest.mark.parametrize(
    ("looking_up", "height_m", "height"), [(False, 38.0, 0.0), (False, 38.0, 38.0), (True, 5.0, 5.0)]
)
def test_without_sensors_motion_is_flagged(platform, looking_up, height_m, height):
    head = replace(WORKHORSE, cells=12, cell_size_m=2.0, looking_up=looking_up)
    (stats,) = floated("workhorse", head, SIMPLE, platform, height_m=height_m, height=height, moored=False)
    assert is_doubted(stats)
    assert np.isfinite(of_cells([stats], "speed")).all()
    if platform.heave_m == 0.3:
        assert "moving" in stats["flags"]
        assert np.isnan(of_cells([stats], "ww")).all()
        assert (stats["rotor"]["thrust_del"], stats["rotor"]["thrust"] > 0) == (None, True)


@pytest.mark.parametrize("reading", [0.0, (0, 0, -9.81)])
def test_dead_or_frozen_accelerometers_are_not_believed(reading):
    def freeze(readings):
        return replace(readings, acceleration_m_s2=0 * readings.acceleration_m_s2 + reading)

    (stats,) = floated("signature", replace(SHORT, has_imu=False), SIMPLE, platform_of(0.3, 2), change=freeze)
    assert (stats["motion"]["source"], "moving" in stats["flags"]) == (None, True)


def test_a_tilt_that_comes_from_the_accelerometers_is_not_trusted():
    (stats,) = floated("signature", replace(SHORT, has_imu=False), SIMPLE, platform_of(0.5, 5))
    assert (stats["motion"]["source"], "moving" in stats["flags"]) == ("accelerometer", True)


def test_a_probe_without_an_imu_shows_its_heave_in_its_pressure():
    head = replace(VECTOR, rate_hz=4, has_imu=False)
    assert "moving" in floated("vector", head, SIMPLE, Platform(heave_m=0.3), height_m=20.0)[0]["flags"]


@pytest.mark.parametrize("depth_m", [15.0, 40.0])
def test_a_head_on_the_bed_in_swell_is_left_alone(depth_m):
    flow = replace(
        SIMPLE, depth_m=depth_m, waves=(Waves(hm0_m=3, tp_s=13, direction_deg=270, spread_deg=30),)
    )
    head = replace(SIGNATURE, rate_hz=2, cells=round(0.7 * depth_m), looking_up=True)
    # A platform that does not move gives the sensors their noise and drift.
    data = bytes_of(afloat("signature", head, flow, Platform(), height_m=0.7), 300)
    found, plain = (
        process(data, with_flow=True, height=0.7, hop=300, correct_motion=each) for each in (True, False)
    )
    assert found == plain
    assert not any(map(is_doubted, found["stats"] + found["flow"]))


def test_flow_is_steadied_however_the_bytes_are_cut_and_flagged_where_it_cannot_be():
    def flows(platform, chunked=False, **keys):
        data = bytes_of(afloat("signature", SHORT, SIMPLE, platform), 240)
        data = list(in_random_chunks(data, 4)) if chunked else data
        return process(data, with_flow=True, window=120, hop=120, moored=True, **keys)["flow"][-120:]

    platform = platform_of(0.5, 5)
    still, steadied, plain = flows(None), flows(platform), flows(platform, correct_motion=False)
    speeds = [numbers([each["speed"] for each in run]) for run in (still, steadied, plain)]
    assert np.std(speeds[1] - speeds[0]) < 0.25 * np.std(speeds[2] - speeds[0])
    assert steadied[-1]["ti_u"] == pytest.approx(still[-1]["ti_u"], rel=0.2)
    assert steadied[-1]["head_speed"] > 0
    assert not any(map(is_doubted, steadied))
    assert flows(platform, chunked=True) == steadied
    assert (plain[-1]["ti_u"], "moving" in plain[-1]["flags"]) == (None, True)
    assert "motion_left" in flows(Platform(heave_m=0.3), correct_motion=False)[-1]["flags"]


def test_a_rotor_that_moves_with_the_head_is_loaded_by_its_own_surge_and_pitch():
    steady = Flow(stresses=Stresses.typical(2, 0.005), shear_exponent=0, direction_deg=90)
    instrument = afloat(
        "signature", replace(SHORT, bottom_track=True), steady, Platform(surge_m=0.2, pitch_deg=1)
    )
    readings = instrument.readings(600)
    # The hub hangs 12 m under the head.
    in_earth = Rotation.from_matrix(readings.rotation).apply
    hub_m_s = in_earth(readings.track_velocity_m_s) + np.cross(
        in_earth(readings.angular_rate_rad_s), (0, 0, -12)
    )
    rotors = {"fixed": ROTOR, "carried": with_keys(ROTOR, moves_with="one")}
    found = process(
        encoded(instrument, readings), with_flow=True, site={"rotors": rotors}, hop=300, moored=True
    )
    relative = numbers([each["rotors"]["carried"]["relative_speed"] for each in found["flow"]])
    assert np.std((relative - (2 - hub_m_s[:, 0]))[200:]) < 0.3 * hub_m_s[:, 0].std()
    assert "relative_speed" not in found["flow"][-1]["rotors"]["fixed"]
    fixed, carried = found["stats"][0]["rotors"].values()
    thrust_n = 0.5 * 1025 * np.pi * 49 * 0.8 * (2 - hub_m_s[:, 0]) ** 2
    assert carried["thrust_fatigue"]["max"] == pytest.approx(thrust_n.max(), rel=0.05)
    assert carried["thrust_del"] > 5 * fixed["thrust_del"]
    assert (fixed["load_frame"], carried["load_frame"], carried["speed"]) == ("ground", "hub", fixed["speed"])


def test_cells_and_hub_keep_their_depth_and_spectra_say_what_was_taken_out():
    data = bytes_of(afloat("signature", SHORT, SIMPLE, platform_of(0.5, 5)), 300)
    found = process(data, site={"rotor": ROTOR}, hop=300, moored=True)
    (stats,), (spectra,) = found["stats"], found["spectra"]
    assert (stats["afloat"], stats["depth"]) == (True, None)
    assert stats["cells"]["depth"] == pytest.approx(2 + numbers(stats["cells"]["range"]), abs=0.05)
    assert stats["rotor"]["hub_speed"] == pytest.approx(SIMPLE.speed_at(40 - 14), rel=0.05)
    removed = numbers(spectra["motion"]["removed"])
    assert spectra["frequency"][removed.argmax()] == pytest.approx(1 / 8, rel=0.25)
    assert removed @ spectra["bandwidth"] == pytest.approx(stats["motion"]["vertical"] ** 2, rel=0.3)
    in_doubt = np.array(spectra["motion"]["in_doubt"])
    assert in_doubt.shape == (len(spectra["cell"]), len(removed))
    assert not in_doubt[:, numbers(spectra["frequency"]) > 0.4].any()


def test_the_real_mooring_gives_turbulence_and_agrees_with_kilchers_filters():
    path, arm_m = recording("vector_data_imu01.VEC"), [0.47, -0.08, -0.42]
    pings = decode(path.read_bytes()).pings[100:]
    in_earth, rate_hz = Rotation.from_matrix(pings.rotation).apply, pings.setup.rate_hz
    felt = in_earth(pings.acceleration_m_s2.astype(float))
    gained = np.cumsum(felt - filtfilt(*butter(1, 0.03, fs=rate_hz), felt, axis=0), axis=0) / rate_hz
    gained = (gained + np.roll(gained, 1, axis=0)) / 2
    expected = in_earth(pings.channels_m_s[..., 0] + np.cross(pings.angular_rate_rad_s, arm_m))
    expected += gained - filtfilt(*butter(2, 0.01, fs=rate_hz), gained, axis=0)
    read = eddywatch.read(path, lever_arm=arm_m, qc={"enabled": False})
    found = np.column_stack([read[name].values[100:, 0] for name in ("east", "north", "up")])
    frequency_hz, (own, other) = welch(np.array([found, expected])[:, 1:], rate_hz, nperseg=2048, axis=1)
    for low_hz in (0.1, 0.2, 0.4, 0.8, 1.6, 3.2):
        band = (frequency_hz >= low_hz) & (frequency_hz < 2 * low_hz)
        assert own[band].sum(axis=0) == pytest.approx(other[band].sum(axis=0), rel=0.1)
    # It is lowered for eight minutes, and then swings on its mooring.
    windows = process(path.read_bytes(), hop=60, lever_arm=tuple(arm_m))["stats"]
    assert all(0.01 < each["cells"]["ti_u"][0] < 0.04 and not is_doubted(each) for each in windows[9:14])
    assert sum(map(is_doubted, windows[:8])) >= 5


def test_a_real_buoy_whose_motion_is_too_quick_for_its_pings_gets_no_false_velocity():
    found = process(recording("Sig500_Echo.ad2cp").read_bytes(), with_flow=True, hop=300)
    assert max(each["motion"]["vertical"] for each in found["stats"]) < 0.01
    assert max(each.get("head_speed") or 0 for each in found["flow"]) < 0.01


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("head_rotation = [[1, 0, 0], [0, 1, 0], [0, 0, -1]]", "is no rotation"),
        ("lever_arm = [1, 2]", "lever_arm"),
        ("[rotor]\ndiameter = 10\nhub_depth = 9\nmoves_with = 'bw'", "names no instrument 'bw'"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, text, said):
    (tmp_path / "site.toml").write_text(f"[instruments.bow]\nsource = 'tcp://127.0.0.1:1'\n{text}\n")
    with pytest.raises(InputError, match=said):
        load_site(tmp_path / "site.toml")
