"""Files of lines, against the `rainflow` package."""

import numpy as np
import pytest
import rainflow

from monitor import load_site
from monitor.archive.state import StateStore
from monitor.config.loads import Load
from monitor.errors import InputError
from monitor.signals.gauge import GaugePipeline
from monitor.stats.load import load_messages

START_S = 1_735_689_600
LOADS = np.random.default_rng(1).normal(50, 9, 300).round(2).tolist()


def equivalent(loads, m, seconds):
    return (sum(count * size**m for size, count in rainflow.count_cycles(loads)) / seconds) ** (1 / m)


def messages_of(windows):
    return [message for window in windows for message in load_messages(window)]


def live_gauge():
    gauge = GaugePipeline("site", "g", Load(source="x", column=2, time_column=1), StateStore())
    # The first line of a connection is dropped.
    gauge.feed(b"\n", START_S * 10**9)
    return gauge


def read(data, chunk=97, **keys):
    gauge = GaugePipeline("site", "g", Load(source="x", window=10, hop=5, **keys), StateStore())
    windows = [each for at in range(0, len(data), chunk) for each in gauge.feed(data[at : at + chunk])]
    return gauge, messages_of(windows + gauge.cut(is_end=True))


@pytest.mark.parametrize(
    ("form", "point", "encoding"),
    [
        ("{},{}\n", ".", "utf-8"),
        ("{};{};\r\n", ",", "utf-16"),
        ("{}\t{}\r", ",", "utf-8-sig"),
        (" {}  {}\n", ",", "ascii"),
    ],
)
def test_each_window_holds_its_own_samples_however_the_file_was_saved(form, point, encoding):
    rows = [form.format(f"{START_S + i / 10:.1f}", load).replace(".", point) for i, load in enumerate(LOADS)]
    data = "".join([form.format("time", "kN"), *rows]).encode(encoding)
    _, messages = read(data, column=2, time_column=1, scale=1000, offset=-7)
    assert [m.time_ns for m in messages] == [(START_S + s) * 10**9 for s in range(5, 35, 5)]
    scaled = 1000 * np.array(LOADS) - 7
    for end, message in zip(range(100, 301, 50), messages[1:], strict=True):
        assert message.body["mean"] == pytest.approx(scaled[end - 100 : end].mean())
        assert message.body["del_m4"] == pytest.approx(equivalent(scaled[end - 100 : end], 4, 10))
        assert message.body["flags"] == []
    assert messages[-1].body["total_del"] == pytest.approx(equivalent(scaled, 10, 30))


def test_bad_lines_are_counted_and_keep_their_place_in_time():
    lines = [str(each) for each in LOADS]
    lines[10:14] = ["nan", "9" * 5000, "1e99", "12.\xff3"]
    gauge, messages = read("\n".join(lines).encode("latin-1"), rate=10)
    assert (gauge.reader.tally.bad_lines, gauge.counters.pings) == (4, 296)
    assert messages[-1].body["mean"] == pytest.approx(np.mean(LOADS[200:]))
    assert messages[-1].body["flags"] == ["no_clock"]


def test_a_comma_that_could_be_either_is_not_guessed():
    gauge, messages = read(b"12,5\n13,5\n", rate=1)
    assert not messages
    assert "line 1, '12,5', may be one number or two" in gauge.problem
    assert [read(b"12,5\n13,5\n", rate=1, separator=s)[1][0].body["mean"] for s in ";,"] == [13, 12.5]


def test_thousands_marks_do_not_cost_the_largest_loads():
    _, [message] = read(b"1;1,234.5\n2;1.234,5\n3;1 234,5\n", column=2, rate=1)
    assert (message.body["samples"], message.body["mean"]) == (3, 1234.5)


def test_a_wild_stamp_and_a_repeat_are_skipped_and_a_gap_is_unobserved():
    rows = [f"{START_S + i / 10 + 100 * (i >= 200):.1f},{load}" for i, load in enumerate(LOADS)]
    rows[50:50] = [f"{START_S + 9e6},1000", *rows[40:45]]
    gauge, messages = read("\n".join(rows).encode(), column=2, time_column=1)
    assert (gauge.counters.pings, gauge.counters.bad_times) == (300, 6)
    last = messages[-1].body
    assert (last["total_observed_s"], last["total_unobserved_s"]) == pytest.approx((30, 100))


def test_a_live_clock_that_is_ahead_or_a_stopwatch_is_put_on_the_hosts():
    for first_s in (0, START_S + 86400):
        gauge = live_gauge()
        for i in range(40):
            gauge.feed(f"{first_s + i / 10:.1f},{LOADS[i]}\n".encode(), START_S * 10**9 + (i + 5) * 10**8)
        [message] = messages_of(gauge.flush())
        assert (message.time_ns, message.body["samples"]) == ((START_S + 5) * 10**9, 40)


def test_a_live_clock_that_was_ahead_and_is_set_right_loses_nothing():
    gauge, messages = live_gauge(), []
    for i in range(40):
        # Setting it takes a minute.
        now_s = START_S + i / 10 + 60 * (i >= 20)
        line = f"{now_s + 7200 * (i < 20):.1f},{LOADS[i]}\n"
        messages += messages_of(gauge.feed(line.encode(), round(now_s * 10) * 10**8))
    assert (gauge.counters.pings, gauge.counters.bad_times) == (40, 0)
    assert [m.time_ns for m in messages + messages_of(gauge.flush())] == [
        (START_S + s) * 10**9 for s in (5, 65)
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[loads.g]", "one of source and topic"),
        ('[loads.g]\ntopic = "a"', "no broker"),
        ('[loads.one]\nsource = "a"', "an instrument's name"),
        ('[loads.g]\nsource = "a"\nrate = 9000\nwindow = 900', "shorten the window"),
        ('[[alerts]]\nname = "a"\nmetric = "load.max"\nabove = 1', "belongs to a measured load"),
        (
            '[loads.g]\nsource = "a"\n[[alerts]]\nname = "a"\nmetric = "flow.speed"\nabove = 1\ninstrument = "g"',
            "an instrument",
        ),
    ],
)
def test_a_load_or_rule_that_could_not_work_is_refused(tmp_path, text, cause):
    (tmp_path / "site.toml").write_text(f'[instruments.one]\nsource = "x"\n{text}')
    with pytest.raises(InputError, match=cause):
        load_site(tmp_path / "site.toml")
