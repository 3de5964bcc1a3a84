"""The demo's two instruments: a profiler ahead of a tidal turbine, and a probe in a test tank."""

from dataclasses import replace

from drivers import Head
from monitor.simulator.flow import Eddies, Flow, Gust, Stresses, Waves
from monitor.simulator.instrument import DEFAULT_START_NS, VirtualInstrument

TIDAL_RACE = Flow(
    depth_m=40.0,
    speed_m_s=2.2,
    direction_deg=140.0,
    stresses=Stresses.typical(2.2, 0.10),
    eddies=Eddies(length_m=8.0, distortion=3.0),
)
TANK = Flow(
    depth_m=2.0,
    speed_m_s=0.8,
    direction_deg=90.0,
    shear_exponent=1 / 15,
    stresses=Stresses.typical(0.8, 0.07),
    length_scale_m=0.3,
    density_kg_m3=1000.0,
)
_EVENTS_EVERY_S = 600.0


def demo_instruments(start_ns: int = DEFAULT_START_NS, past_s: float = 0) -> dict[str, VirtualInstrument]:
    """The turbine meets a gust and then waves, soon after a backlog of `past_s` and every ten minutes."""
    race = replace(
        TIDAL_RACE,
        gusts=(Gust(start_s=past_s + 20, amplitude_m_s=1.5, duration_s=9, every_s=_EVENTS_EVERY_S),),
        waves=(
            Waves(
                hm0_m=2.0,
                tp_s=9,
                spread_deg=20,
                start_s=past_s + 30,
                end_s=past_s + 170,
                rise_s=20,
                every_s=_EVENTS_EVERY_S,
            ),
        ),
    )
    # A Signature's X lies along its heading: this one is 3° off the flow.
    profiler = Head(
        rate_hz=4.0,
        cells=42,
        vertical_beam=True,
        heading_deg=143.0,
        pitch_deg=1.5,
        roll_deg=-1.0,
        serial=100001,
    )
    probe = Head(rate_hz=100.0, looking_up=False, serial=1001)
    return {
        "turbine": VirtualInstrument(
            "signature", profiler, race, noise_m_s=0.05, spike_fraction=2e-4, seed=1, start_ns=start_ns
        ),
        "tank": VirtualInstrument(
            "vectrino",
            probe,
            TANK,
            height_m=1.0,
            # The receivers lie close to Z, which makes it the quiet component.
            noise_m_s=(0.01, 0.01, 0.003, 0.003),
            spike_fraction=2e-4,
            seed=2,
            start_ns=start_ns,
        ),
    }
