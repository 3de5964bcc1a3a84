"""Time stamps as deployed instruments give them."""

from datetime import datetime
from functools import cache

import numpy as np
import pytest

from drivers import Head, Readings, make_encoder
from monitor.pipeline.instrument import InstrumentPipeline
from tests.support.known_flow import START_NS, profiler_stream
from tests.support.running import one_instrument, process, published

S = 10**9
HEAD = Head(rate_hz=4.0, cells=2)
PINGS = 400
TRUE_NS = START_NS + np.arange(PINGS) * S // 4


def frames(stamps_ns, model="signature"):
    encoder, rng = make_encoder(model, HEAD), np.random.default_rng(1)
    shape = (1, 4, 2)
    chunks = [
        encoder.encode(
            Readings(
                time_ns=np.array([stamp]),
                channels_m_s=rng.normal(0, 0.1, shape) + np.array([0.8, 0, -0.8, 0])[:, None],
                correlation_pct=np.full(shape, 90.0),
                amplitude_db=np.full(shape, 60.0),
                pressure_dbar=np.full(1, 30.0),
            )
        )
        for stamp in stamps_ns
    ]
    return [encoder.preamble(int(stamps_ns[0])) + chunks[0], *chunks[1:]]


def replayed(chunks, hop=20):
    messages = process(chunks, with_flow=True, window=20, hop=hop)
    assert process(b"".join(chunks), with_flow=True, window=20, hop=hop) == messages
    return messages


@cache
def undisturbed(model):
    return replayed(frames(TRUE_NS, model))


def live(stamps_ns, arrivals_ns, clock="auto"):
    processor = InstrumentPipeline(one_instrument(window=20, hop=20, clock=clock), "one")
    pairs = zip(frames(stamps_ns), arrivals_ns, strict=True)
    outputs = [out for chunk, arrival in pairs for out in processor.feed(chunk, int(arrival))]
    return published(outputs + processor.cut()), processor


def times_s(messages):
    return np.array([datetime.fromisoformat(each["time"]).timestamp() - START_NS / S for each in messages])


def jittered(time_ns):
    return time_ns + np.random.default_rng(2).integers(10**6, 80 * 10**6, len(time_ns))


@pytest.mark.parametrize("model", ["signature", "workhorse"])
@pytest.mark.parametrize("error_s", [-86400 * 365, -3, 2, 3600, 86400 * 365])
def test_one_wild_stamp_changes_nothing(model, error_s):
    stamps = TRUE_NS.copy()
    stamps[150] += error_s * S
    assert replayed(frames(stamps, model)) == undisturbed(model)


def test_a_stretch_sent_twice_is_used_once():
    chunks = frames(TRUE_NS)
    assert replayed(chunks[:200] + chunks[150:300] + chunks[299:]) == replayed(chunks)


def test_a_jump_back_starts_the_windows_again_and_says_so():
    messages = replayed(frames(np.where(np.arange(PINGS) < 200, TRUE_NS, TRUE_NS - 30 * S)), hop=5)
    assert len(messages["flow"]) == PINGS
    assert max(each["pings"] for each in messages["stats"]) == 80
    assert ["clock_jump" in each["flags"] for each in messages["stats"]] == [False] * 10 + [True] * 3 + [
        False
    ] * 7


def test_bursts_give_no_empty_windows_and_short_gaps_no_holes():
    stamps = TRUE_NS + np.repeat([0, 12 * S, 3600 * S, 86400 * 400 * S], 100)
    messages = replayed(frames(stamps), hop=5)
    assert len(messages["flow"]) == PINGS
    assert min(each["pings"] for each in messages["stats"]) > 0
    assert times_s(messages["stats"])[:14].tolist() == [*range(5, 70, 5), 3655]
    assert len(messages["stats"]) == 23


def test_a_right_clock_is_left_alone():
    messages, processor = live(TRUE_NS, jittered(TRUE_NS))
    assert messages == replayed(frames(TRUE_NS))
    assert processor.clock_offset_s == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("error_s", [-86400 * 900, -3600, -40, 5, 7200])
def test_a_wrong_clock_is_reported_and_corrected(error_s):
    messages, processor = live(TRUE_NS + error_s * S, jittered(TRUE_NS))
    assert processor.clock_offset_s == pytest.approx(error_s, abs=0.02)
    assert len(messages["flow"]) == PINGS
    assert times_s(messages["flow"])[30:] == pytest.approx(np.arange(30, PINGS) / 4, abs=0.1)
    assert processor.counters.restarts == 0


def test_the_instruments_clock_is_kept_when_asked_for():
    messages, processor = live(TRUE_NS + 60 * S, jittered(TRUE_NS), "instrument")
    assert times_s(messages["flow"])[-1] == 60 + 399 / 4
    assert processor.clock_offset_s == pytest.approx(60, abs=0.02)


@pytest.mark.parametrize("drift", [-0.005, 0.005])
def test_a_drifting_clock_is_followed_without_a_break(drift):
    true_ns = START_NS + np.arange(4000) * S // 4
    messages, processor = live(true_ns + ((true_ns - START_NS) * drift).astype(np.int64), jittered(true_ns))
    assert processor.clock_offset_s == pytest.approx(1000 * drift, abs=0.1)
    assert times_s(messages["flow"])[-1] == pytest.approx(3999 / 4, abs=0.4)
    assert np.diff(times_s(messages["flow"])) == pytest.approx(0.25, rel=0.03)


@pytest.mark.parametrize("jump_s", [-3600, -4, 10, 3600])
def test_a_live_clock_that_is_set_leaves_the_windows_whole(jump_s):
    messages, processor = live(TRUE_NS + (np.arange(PINGS) >= 200) * jump_s * S, jittered(TRUE_NS))
    assert len(messages["flow"]) == PINGS
    assert times_s(messages["flow"]) == pytest.approx(np.arange(PINGS) / 4, abs=0.1)
    assert processor.counters.restarts == 0


@pytest.mark.parametrize("held", [slice(0, 200), slice(100, 220)])
def test_a_backlog_is_not_taken_for_a_clock_error(held):
    arrivals = TRUE_NS.copy()
    arrivals[held] = TRUE_NS[held.stop]
    assert live(TRUE_NS, np.sort(jittered(arrivals)))[0] == replayed(frames(TRUE_NS))


def test_a_recording_sent_flat_out_keeps_its_spacing():
    messages, _ = live(TRUE_NS - 86400 * 900 * S, START_NS + np.arange(PINGS) * 10**5)
    assert np.diff(times_s(messages["flow"])) == pytest.approx(0.25, abs=1e-5)


def test_a_changed_set_up_starts_the_windows_again_and_says_so():
    later = {"time_ns": START_NS + 30 * S + np.arange(120) * S // 4}
    data = profiler_stream(1, seconds=30, cells=4) + profiler_stream(2, seconds=30, cells=6, wire=later)
    stats = process(data, window=20, hop=10)["stats"]
    assert [(len(s["cells"]["range"]), s["pings"], "setup_changed" in s["flags"]) for s in stats] == [
        *[(4, 40, False), (4, 80, False), (4, 80, False)],
        *[(6, 40, True), (6, 80, False), (6, 80, False)],
    ]
