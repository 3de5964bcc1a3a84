"""A clock's error against a backlog, from stamps and arrivals alone."""

import numpy as np
import pytest

from monitor.pipeline.delay import Delay

S = 10**9


def lateness_s(stamps_s, arrivals_s, is_counted=False):
    """How late each ping is taken to be. The first is on time."""
    delay, found = Delay(), []
    arrivals_s = arrivals_s + np.random.default_rng(1).uniform(0, 0.04, len(arrivals_s))
    steps_s = np.diff(stamps_s, prepend=stamps_s[0] - 0.25)
    for stamp_s, arrival_s, step_s in zip(stamps_s, arrivals_s, steps_s, strict=True):
        delay_ns = round((arrival_s - stamp_s) * S)
        delay.usual_ns = delay_ns if delay.usual_ns is None else delay.usual_ns
        delay.observe(
            round(arrival_s * S),
            delay_ns,
            is_counted=is_counted,
            is_broken=not 0 < step_s < 0.7,
            went_back=step_s <= 0,
        )
        found.append((delay_ns - delay.usual_ns) / S)
    return np.array(found)


TIME_S = 1000 + np.arange(1600) / 4


@pytest.mark.parametrize("is_counted", [False, True])
@pytest.mark.parametrize("pace", [1.03, 1.06, 2])
def test_a_draining_backlog_is_late_by_its_age(pace, is_counted):
    arrivals_s = np.maximum(TIME_S, np.where(TIME_S < 1010, 0, 1030 + (TIME_S - 1010) / pace))
    assert lateness_s(TIME_S, arrivals_s, is_counted) == pytest.approx(arrivals_s - TIME_S, abs=0.6)


def test_a_link_that_falls_behind_is_late():
    arrivals_s = TIME_S + 0.05 * (TIME_S - 1000)
    assert lateness_s(TIME_S, arrivals_s)[-1] > 19


def test_a_full_buffer_that_loses_pings_stays_late():
    kept = np.arange(len(TIME_S)) % 40 < 37
    arrivals_s = TIME_S + np.minimum(0.2 * (TIME_S - 1000), 10)
    assert lateness_s(TIME_S[kept], arrivals_s[kept])[-1] > 9


@pytest.mark.parametrize(
    ("stamps_leap_s", "is_counted", "believed_after_s"),
    [(0, True, 4), (-100, False, 5), (10, False, 30), (0, False, 300)],
    ids=["a count", "a clock set back", "a clock set during a pause", "the host's clock set"],
)
def test_a_delay_that_holds_steady_is_put_down_to_the_clock_in_the_end(
    stamps_leap_s, is_counted, believed_after_s
):
    after = TIME_S >= 1010
    late_s = lateness_s(TIME_S + stamps_leap_s * after, TIME_S + 30 * after, is_counted)
    assert np.count_nonzero(late_s > 1) / 4 == pytest.approx(believed_after_s, rel=0.1, abs=1)
    assert late_s[-1] < 0.1


def test_a_backlog_that_only_stalled_is_late_again_once_it_drains():
    arrivals_s = TIME_S + np.interp(TIME_S, [1009.9, 1010, 1020, 1220], [0, 20, 20, 0])
    late_s = lateness_s(TIME_S, arrivals_s, is_counted=True)
    assert late_s[4 * 25 :] == pytest.approx((arrivals_s - TIME_S)[4 * 25 :], abs=0.6)
