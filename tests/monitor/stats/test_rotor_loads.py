import numpy as np
import pytest
import rainflow
from msgspec.structs import replace

from benchmarks.validation.fatigue import ROTOR, simulated_loads
from drivers import Head
from monitor import load_site
from monitor.archive.state import StateStore
from monitor.config.fatigue import Fatigue
from monitor.config.site import Rotor
from monitor.errors import InputError
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.simulator import Flow, VirtualInstrument
from monitor.simulator.demo import TANK
from tests.support import known_flow
from tests.support.running import numbers, one_instrument, process, published

HEAD = Head(rate_hz=2, cells=12, cell_size_m=2.5, heading_deg=90)
SETTINGS = {"height": 0.7, "window": 60, "hop": 30}


def simulated(seconds=120):
    virtual = VirtualInstrument("signature", HEAD, Flow(), noise_m_s=0.05, seed=1)
    return virtual.preamble() + virtual.pings(2 * seconds)


def steady(speed_m_s):
    """[ping, cell] as a stream."""
    beams = known_flow.earth_beams("signature", HEAD)
    return known_flow.stream("signature", HEAD, beams[:, :1] * speed_m_s[:, None])


def equivalent(load, seconds, m=10):
    return (sum(count * size**m for size, count in rainflow.count_cycles(load)) / seconds) ** (1 / m)


def test_stats_count_the_same_cycles_however_the_pings_came_and_whether_or_not_flow_is_published():
    other = replace(ROTOR, blades=None, thrust_coefficient=0.4, thrust_fatigue=Fatigue(wohler=(4,)))
    data, site = simulated(), {"rotor": ROTOR, "rotors": {"b": other}}
    messages = process(data, with_flow=True, site=site, **SETTINGS)
    thrust, stats = numbers([each["rotor"]["thrust"] for each in messages["flow"]]), messages["stats"][-1]
    rotor, named = stats["rotor"], stats["rotors"]["b"]
    assert rotor["thrust"] == pytest.approx(thrust[-120:].mean(), rel=0.02)
    # The rotor feels less of each eddy than the beams do.
    assert 0.3 < rotor["thrust_del"] / equivalent(thrust[-120:], 60) < 1
    assert rotor["thrust_fatigue"]["total_observed_s"] == 120
    assert rotor["root_moment_fatigue"]["total_observed_s"] == pytest.approx(120, abs=0.5)
    assert named["thrust_del"] == pytest.approx(rotor["thrust_del"] / 2)
    assert "del_m10" not in named["thrust_fatigue"]
    assert not {"load_gaps", "parked", "blade_unconverged"} & set(stats["flags"])
    chunks = [data[start : start + 777] for start in range(0, len(data), 777)]
    assert process(chunks, with_flow=True, site=site, **SETTINGS) == messages
    assert process(data, site=site, **SETTINGS)["stats"] == messages["stats"]


def test_steady_flow_gives_the_textbook_thrust_and_only_shear_tires_the_blade():
    site = {"rotor": ROTOR, "rotors": {"idle": replace(ROTOR, cut_in=2.5)}, "density": 1000.0}
    uniform = process(steady(np.full((120, 12), 2.0)), site=site, **SETTINGS)["stats"][-1]
    sheared = process(steady(np.tile(np.linspace(1.5, 2.3, 12), (120, 1))), site=site, **SETTINGS)["stats"][
        -1
    ]
    assert uniform["rotor"]["thrust"] == pytest.approx(0.5 * 1000 * np.pi * 81 * 0.8 * 4, rel=0.002)
    assert uniform["rotor"]["root_moment_del"] < 1e-4 * uniform["rotor"]["root_moment"]
    assert sheared["rotor"]["root_moment_del"] > 0.05 * sheared["rotor"]["root_moment"]
    assert uniform["rotors"]["idle"]["thrust"] == uniform["rotors"]["idle"]["root_moment"] == 0
    assert "parked" in uniform["flags"]


def test_a_swing_of_the_whole_disk_gives_the_textbook_cycles():
    speed_m_s = 2 + 0.3 * np.sin(2 * np.pi * np.arange(600) / 2 / 30)
    data = steady(np.tile(speed_m_s[:, None], 12))
    (stats,) = process(data, site={"rotor": ROTOR}, height=0.7, window=300, hop=300)["stats"]
    thrust = 0.5 * 1025 * np.pi * 81 * 0.8 * speed_m_s**2
    assert stats["rotor"]["thrust_del"] == pytest.approx(equivalent(thrust, 300), rel=0.05)


def test_lost_pings_are_unobserved_and_not_a_load_of_zero():
    speed = np.full((120, 12), 2.0)
    speed[40:80], speed[80:] = np.nan, 2.5
    messages = process(steady(speed), with_qc=False, with_flow=True, site={"rotor": ROTOR}, **SETTINGS)
    lost, stats = messages["flow"][60]["rotor"], messages["stats"][-1]
    assert lost["thrust"] is lost["root_moment"] is None
    assert stats["rotor"]["thrust_del"] < 1
    assert stats["rotor"]["thrust_fatigue"]["total_unobserved_s"] == 20
    assert "load_gaps" in stats["flags"]


def test_a_fast_probe_stands_for_a_model_rotor():
    virtual = VirtualInstrument("vectrino", Head(rate_hz=100), TANK, height_m=1.0, seed=1)
    rotor = replace(ROTOR, diameter=0.8, hub_height=1.0)
    data = virtual.preamble() + virtual.pings(1000)
    messages = process(data, with_flow=True, site={"rotor": rotor}, window=20, hop=20)
    thrust, (stats,) = numbers([each["rotor"]["thrust"] for each in messages["flow"]]), messages["stats"]
    assert stats["rotor"]["thrust"] == pytest.approx(thrust.mean(), rel=0.02)
    assert 0.2 < stats["rotor"]["thrust_del"] / equivalent(thrust, 10) < 1
    assert stats["rotor"]["root_moment_del"] > 0


def test_a_restart_that_goes_over_old_pings_counts_them_once(tmp_path):
    site = one_instrument(
        {"rotor": Rotor(diameter=18.0, hub_height=20.0, thrust_coefficient=0.8)}, **SETTINGS
    )

    def run(seconds, store, quiet_before_ns=0):
        processor = InstrumentPipeline(site, "one", True, ("flow", "stats"), quiet_before_ns, store)
        return published(processor.feed(simulated(seconds)) + processor.cut())["stats"][-1]["rotor"]

    run(95, StateStore(tmp_path))
    assert StateStore(tmp_path).load("fatigue-thrust")["observed_s"] == 95
    resumed = run(150, StateStore(tmp_path), StateStore(tmp_path).load("fatigue-thrust")["last_ns"])
    assert resumed == run(150, StateStore())


def test_the_load_rises_with_turbulence_and_hardly_with_noise():
    calm, clean, noisy = (
        simulated_loads(ti_u, noise, 0, 4.0, 300) for ti_u, noise in ((0.05, 0), (0.1, 0), (0.1, 0.1))
    )
    assert (clean > 1.2 * calm).all()
    assert noisy == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ("thrust_coefficient = [[2, 0.8], [1, 0.7]]", "1 m/s after 2"),
        ("thrust_coefficient = []", "is empty"),
        ("thrust_coefficient = 80", "thrust_coefficient is wrong"),
        ("cut_in = 3\ncut_out = 1", "never run"),
        ("thrust_fatigue.wohler = [4]", "add thrust_coefficient"),
        ("thrust_coefficient = 1\nthrust_fatigue.wohler = [3.5]", "a whole number"),
        ("thrust_coefficient = 1\nthrust_fatigue.reference_load = 5", "reference_cycles"),
    ],
)
def test_bad_settings_are_named(tmp_path, keys, error):
    path = tmp_path / "site.toml"
    path.write_text(f"[instruments.a]\nsource = 'a'\n[rotor]\ndiameter = 18\nhub_height = 20\n{keys}\n")
    with pytest.raises(InputError, match=error):
        load_site(path)
