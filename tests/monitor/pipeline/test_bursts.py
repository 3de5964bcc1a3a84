"""Each burst of a duty-cycled instrument is one window, and an outage is not taken for a rest."""

from dataclasses import replace

import numpy as np
import pytest

from monitor.config.site import Rotor
from monitor.pipeline.instrument import InstrumentPipeline
from tests.support.bursts import HEAD, RATE_HZ, bursts_of, pinging, recorded, schedule, span_s, speed_m_s
from tests.support.needs import recording
from tests.support.running import one_instrument, process, published, replay_site

PARTIAL = {"filling", "gaps", "low_coverage", "load_gaps"}
ROTOR = {"rotor": Rotor(diameter=1.0, hub_height=2.0, thrust_coefficient=0.8)}


def assert_whole(messages, stretches):
    assert [span_s(each) for each in messages] == stretches
    for number, (stats, (start_s, end_s)) in enumerate(zip(messages, stretches, strict=True)):
        assert stats["pings"] == (end_s - start_s) * RATE_HZ
        assert stats["coverage"] == pytest.approx(1)
        assert not PARTIAL & set(stats["flags"])
        assert stats["cells"]["speed"] == pytest.approx([speed_m_s(number)] * 2, abs=0.03)


def live(stretches, hop, site=None, **stream):
    """What is published by the time that the link has fallen idle after each stretch."""
    processor, rounds = (
        InstrumentPipeline(one_instrument(site, window=60, hop=hop), "one", kinds=("stats",)),
        [],
    )
    for time_ns, frames in pinging(stretches, **stream):
        arrivals = zip(frames, time_ns.tolist(), strict=True)
        outputs = [out for frame, ping_ns in arrivals for out in processor.feed(frame, ping_ns + 10**7)]
        rounds.append(published(outputs + processor.flush() + processor.flush())["stats"])
    return rounds


@pytest.mark.parametrize("source", ["stated", "signature", "workhorse"])
@pytest.mark.parametrize(
    ("burst_s", "every_s", "first_s"),
    [(60, 180, 43), (60, 180, 0), (60, 70, 43.5), (40, 127, 31), (12, 20, 55)],
)
def test_each_burst_is_one_window_wherever_it_begins(source, burst_s, every_s, first_s):
    stretches = schedule(5, burst_s, every_s, first_s)
    data = (
        recorded(stretches, stated=(burst_s, every_s)) if source == "stated" else recorded(stretches, source)
    )
    separate = process(data, window=60, hop=60)
    assert_whole(separate["stats"], stretches)
    assert_whole(bursts_of(process(data, window=60, hop=15)["stats"]), stretches)
    if burst_s >= 40:
        assert [span_s(each) for each in separate["spectra"]] == stretches


@pytest.mark.parametrize("hop", [10, 60])
def test_chunking_changes_nothing(hop):
    data = recorded([(50, 70), *schedule(3, 50, 80, 100), (340, 500)], "workhorse")
    cuts = np.sort(np.random.default_rng(5).integers(0, len(data), 300)).tolist()
    chunks = [data[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]
    whole = process(data, with_flow=True, window=60, hop=hop)
    assert len(bursts_of(whole["stats"])) == 4
    assert process(chunks, with_flow=True, window=60, hop=hop) == whole


def test_a_stated_burst_is_whole_even_alone():
    assert_whole(process(recorded([(43, 103)], stated=(60, 180)), window=60, hop=60)["stats"], [(43, 103)])


def test_the_hops_within_a_burst_hold_no_ping_of_the_one_before():
    stats = process(recorded(schedule(2, 50, 60), stated=(50, 60)), window=60, hop=5)["stats"]
    second = [each for each in stats if span_s(each)[1] > 93]
    assert [each["pings"] for each in second] == [*range(4, 100, 10), 100]
    assert all("filling" in each["flags"] for each in second[:-1])


@pytest.mark.parametrize("stated", [None, (60, 180)])
def test_a_burst_that_lost_pings_is_still_one_window_and_says_so(stated):
    # Its start, a part in its middle, and its end with the recording's.
    stretches = [(73, 103), (223, 283), (403, 463), (583, 600), (615, 643), (763, 793)]
    stats = process(recorded(stretches, stated=stated), window=60, hop=60)["stats"]
    assert [(each["pings"], each["coverage"], "gaps" in each["flags"]) for each in stats] == [
        (60, 0.5, True), (120, 1, False), (120, 1, False), (90, 0.75, True), (60, 0.5, True),
    ]  # fmt: skip


@pytest.mark.parametrize("hop", [5, 60])
def test_a_burst_whose_start_was_missed_takes_no_ping_of_the_next(hop):
    stats = process(recorded([(80, 103), (113, 173)], stated=(60, 70)), window=60, hop=hop)["stats"]
    assert [each["pings"] for each in bursts_of(stats)] == [46, 120]
    assert sorted(stats, key=lambda each: each["time"]) == stats


@pytest.mark.parametrize(
    "stretches",
    [
        [(43, 90), (200, 400)],
        [(43, 90), (100, 131), (150, 202), (300, 340), (350, 371), (380, 500)],
        # Two alike, in a stream that has shown itself to be continuous.
        [(0, 200), (300, 340), (450, 490), (600, 700)],
        schedule(3, 90, 200),
    ],
    ids=["one outage", "many outages", "two alike", "bursts longer than the window"],
)
def test_other_streams_keep_the_windows_of_their_hops(stretches):
    ping_s = np.concatenate([np.arange(start, end, 1 / RATE_HZ) for start, end in stretches])
    minutes, pings = np.unique(ping_s // 60, return_counts=True)
    stats = process(recorded(stretches), window=60, hop=60)["stats"]
    assert [(span_s(each)[0], each["pings"]) for each in stats] == list(zip(60 * minutes, pings, strict=True))
    assert not bursts_of(stats)
    assert all(PARTIAL & set(each["flags"]) for each in stats if each["pings"] < 108)


@pytest.mark.parametrize("stated", [None, (40, 100)])
def test_an_instrument_that_stops_resting_has_the_windows_of_its_hops_again(stated):
    stats = process(recorded([*schedule(3, 40, 100), (343, 540)], stated=stated), window=60, hop=60)["stats"]
    assert_whole(stats[:3], schedule(3, 40, 100))
    assert [(span_s(each)[1], each["pings"]) for each in stats[3:]] == [
        (360, 34), (420, 120), (480, 120), (540, 120),
    ]  # fmt: skip


def test_a_clock_that_steps_forward_in_one_burst_does_not_spoil_the_next():
    rounds = live([(43, 48), (78, 133), (253, 313)], 60, stated=(60, 180))
    assert [(span_s(each), each["pings"]) for each in rounds[2]] == [((253, 313), 120)]


def test_a_shorter_burst_is_flagged_until_its_length_is_learnt():
    stats = process(recorded(schedule(2, 60, 100) + schedule(6, 40, 100, 243)), window=60, hop=60)["stats"]
    assert [each["window_s"] for each in stats] == [60] * 5 + [40] * 3
    assert ["gaps" in each["flags"] for each in stats] == [False] * 2 + [True] * 3 + [False] * 3


@pytest.mark.parametrize("hop", [10, 60])
@pytest.mark.parametrize(("stated", "counts"), [((50, 130), [1, 1, 1, 1]), (None, [0, 2, 1, 1])])
def test_live_a_burst_comes_when_the_link_falls_idle_and_is_as_in_replay(hop, stated, counts):
    stretches = schedule(4, 50, 130)
    rounds = [bursts_of(each) for each in live(stretches, hop, stated=stated)]
    assert [len(each) for each in rounds] == counts
    found = [each for each_round in rounds for each in each_round]
    assert_whole(found, stretches)
    replayed = bursts_of(process(recorded(stretches, stated=stated), window=60, hop=hop)["stats"])
    assert [each["beams"]["variance"] for each in found] == [each["beams"]["variance"] for each in replayed]


@pytest.mark.parametrize("hop", [10, 60])
def test_fatigue_counts_the_bursts_as_observed_and_the_rests_as_not(hop):
    stretches = schedule(4, 50, 400)
    replayed = process(recorded(stretches), site=ROTOR, window=60, hop=hop)["stats"]
    for stats in (replayed, [each for each_round in live(stretches, hop, ROTOR) for each in each_round]):
        assert_whole(bursts_of(stats), stretches)
        tables = [each["rotor"]["thrust_fatigue"] for each in bursts_of(stats)]
        assert [table["observed_s"] for table in tables] == [50] * 4
        assert (tables[-1]["total_observed_s"], tables[-1]["total_unobserved_s"]) == (4 * 50, 3 * 350)


@pytest.mark.parametrize("stated", [None, (60, 150)])
def test_a_group_has_the_bursts_of_its_heads(tmp_path, stated):
    stretches, site = schedule(3, 60, 150), '[groups.both]\nmembers = ["a", "b"]\n'
    for name, heading_deg in (("a", 90.0), ("b", 135.0)):
        head = replace(HEAD, heading_deg=heading_deg)
        (tmp_path / f"{name}.ad2cp").write_bytes(recorded(stretches, stated=stated, head=head))
        site += f'[instruments.{name}]\nsource = "{name}.ad2cp"\n'
    (tmp_path / "site.toml").write_text(site)
    stats = replay_site(tmp_path / "site.toml", window=60, hop=60)["stats"]
    assert_whole([each for each in stats if each["instrument"] == "both"], stretches)


@pytest.mark.parametrize(
    ("name", "pings", "rate_hz", "window_s"),
    [
        ("vector_burst_mode01.VEC", [10] * 9, 32, 10 / 32),
        ("AQD_HR.prf", [512] * 10 + [510], 2, 256),
        ("Sig1000_IMU.ad2cp", [4096, 185], 8, 512),
        ("Sig500_dp_ice.ad2cp", [119, 99], 1, 300),
    ],
)
def test_real_bursts_have_the_length_that_their_configuration_states(name, pings, rate_hz, window_s):
    stats = process(recording(name).read_bytes(), window=600, hop=600)["stats"]
    stats = [each for each in stats if each["instrument"] == "one"]
    assert [(each["pings"], each["window_s"]) for each in stats] == [(count, window_s) for count in pings]
    assert not any("filling" in each["flags"] for each in stats)
    is_cut_short = [count < 0.9 * window_s * rate_hz for count in pings]
    assert ["gaps" in each["flags"] for each in stats] == is_cut_short
