import numpy as np
import pytest

from monitor.config.site import Rotor
from monitor.simulator import Gust, Waves, demo_instruments
from tests.support.running import numbers, process

PAST_S = 360


def test_the_gust_and_the_waves_come_in_the_first_minutes_and_pass():
    turbine = demo_instruments(past_s=PAST_S)["turbine"]
    data = turbine.preamble() + turbine.pings(4 * (PAST_S + 660))
    site = {"rotor": Rotor(diameter=18, hub_height=20)}
    messages = process(data, with_flow=True, site=site, height=turbine.height_m, hop=120)
    speed = numbers([each["rotor"]["speed"] for each in messages["flow"]])
    fast_s = np.flatnonzero(speed > 3.2) / 4 - PAST_S
    # The mean of 17 minutes has a standard error of about 0.03 m/s, and the gusts add to it.
    assert np.nanmedian(speed) == pytest.approx(2.2, abs=0.1)
    for gust_s in (fast_s[fast_s < 600], fast_s[fast_s >= 600] - 600):
        assert (gust_s.min(), gust_s.max()) == pytest.approx((21.5, 31.5), abs=1)
    # Windows that end at 0, 120 and 600 s.
    assert [messages["stats"][n]["waves"]["present"] for n in (2, 3, 7)] == [False, True, False]


def test_events_recur_only_after_their_start_and_their_end():
    waves = Waves(hm0_m=1, tp_s=8, start_s=1000, end_s=1100, every_s=600)
    assert waves.envelope([450, 1050, 1300, 1650, 1900]) == pytest.approx([0, 1, 0, 1, 0])
    with pytest.raises(ValueError, match="before they recur"):
        Waves(hm0_m=1, tp_s=8, every_s=600)
    with pytest.raises(ValueError, match="before it recurs"):
        Gust(start_s=0, amplitude_m_s=1, every_s=0)
