"""A gauge's times, however they are spelled."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from monitor import InputError, Monitor, load_site
from monitor.config.loads import Load
from monitor.signals.readings import Reader
from tests.support.needs import case

START = datetime(2025, 3, 4, 15, 0, tzinfo=UTC)
START_NS = int(START.timestamp()) * 10**9
START_DAYS = (START - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


def read(stamps, **keys):
    """Fed a byte at a time. Returns each sample's seconds after START, and the tally."""
    reader = Reader(Load(**{"source": "x", "column": 2, "time_column": 1} | keys))
    data = "".join(f"{stamp};1.5\n" for stamp in stamps).encode()
    readings = [each for byte in data for each in reader.lines(bytes([byte]))] + reader.lines(b"", final=True)
    return [(each.stamp_ns - START_NS) / 1e9 for each in readings if each.stamp_ns is not None], reader.tally


async def replay(tmp_path, path):
    table = f"source = '{path}'\ncolumn = 2\ntime_column = 1\nwindow = 120\nhop = 120"
    (tmp_path / "site.toml").write_text(f"[loads.g]\n{table}")
    messages = []
    try:
        await Monitor(load_site(tmp_path / "site.toml"), messages.append, kinds=["load"]).run()
    except InputError as error:
        return messages, str(error)
    return messages, None


@pytest.mark.parametrize("name", ["gauge_ok.csv", "gauge_excel_days.csv", "gauge_slashes.csv"])
async def test_a_spreadsheets_files_give_the_load_of_the_clean_one(tmp_path, name):
    (message,), error = await replay(tmp_path, case(name))
    assert (error, message.body["samples"], message.body["flags"]) == (None, 120, [])
    assert message.time_ns == datetime(2025, 3, 4, 10, 2, tzinfo=UTC).timestamp() * 10**9
    assert message.body["del_m10"] == pytest.approx(482.8, abs=0.05)


@pytest.mark.parametrize(
    "stamp",
    [
        "2025/3/4 15:00", "2025.03.04 15:00:00", "2025-03-04 3:00:00 PM", "2025-03-04 15:00:00 UTC",
        "2025/03/04 16:00:00 +01:00", "2025/03/04 11:30:00-0330", "2025-03-04 16:00:00 GMT+1",
        "2025/03/04T15:00:00Z", "2025-03-04_15-00-00", "20250304150000", "20250304_150000", "20250304150000.000",
        "4.3.2025 15.00.00", "04.03.25 15:00:00,000", "04-Mar-25 15:00:00", "4 March 2025 3:00 p.m.",
        "Mar 4, 2025 3:00:00\u202fPM", "Tuesday, March 4th, 2025 at 15:00", "Tue Mar  4 15:00:00 2025",
        "Tue, 04 Mar 2025 15:00:00 GMT", "2025年3月4日 15:00:00", "2025/03/05 12:00:00 AM +09:00",
    ],
)  # fmt: skip
def test_unambiguous_spellings(stamp):
    assert read([stamp])[0] == [0]


@pytest.mark.parametrize(
    "stamp",
    ["2025-03-04 15:00:00 CST", "2025/02/30 15:00:00", "2025/03/04 15:00 PM", "00:01.5", "4 Ma 2025 1:00"],
)
def test_what_is_not_surely_a_time_is_skipped(stamp):
    seconds, tally = read([stamp])
    assert (seconds, tally.bad_lines) == ([], 1)


def test_fractions_and_a_time_of_day_in_its_own_column():
    assert read(["2025/03/04 15:00:01.025"])[0] == [1.025]
    assert read(["2025-03-04;15:00:01,5"], column=3)[0] == [1.5]
    reader = Reader(Load(source="x", column=4, time_column=1))
    assert reader.lines(b"2025/03/04 3:00:00 PM 7.5\n") == [(7.5, START_NS)]


def test_the_order_of_day_and_month_is_given_or_shown_but_never_guessed():
    seconds, tally = read(["time", "04/03/2025 15:00:00"])
    assert seconds == []
    assert all(part in tally.ambiguity for part in ("line 2", "04/03/2025", 'date_order = "dmy"', '"mdy"'))
    for stamp, order in (("04/03/2025", "dmy"), ("3/4/2025", "mdy"), ("3.4.25", "mdy"), ("25/03/04", "ymd")):
        assert read([f"{stamp} 15:00:00"], date_order=order)[0] == [0]
    assert read(["28/02/2025 15:00:00", "04/03/2025 15:00:00"])[0] == [-4 * 86400, 0]
    assert read(["25/03/04 15:00:00"])[1].ambiguity


@pytest.mark.parametrize(
    ("first_days", "step_s", "decimals", "keys"),
    [
        (START_DAYS, 0.02, 10, {}),
        (START_DAYS, 1, 5, {}),
        (START_DAYS, 600, 8, {"time_unit": "d"}),
        (START_DAYS + 693960, 0.5, 9, {}),
    ],
)
def test_day_numbers_give_back_their_round_times(first_days, step_s, decimals, keys):
    stamps = [f"{first_days + n * step_s / 86400:.{decimals}f}".rstrip("0") for n in range(20)]
    assert read(stamps, **keys)[0] == pytest.approx([n * step_s for n in range(20)], abs=1e-9)


@pytest.mark.parametrize(("first", "step"), [(45720, 0.01), (45720.123456, 0.1), (0, 0.0001), (500.5, 1)])
def test_a_stopwatch_stays_in_seconds(first, step):
    numbers = [round(first + n * step, 6) for n in range(5)]
    assert read(numbers)[0] == pytest.approx([each - START_NS / 1e9 for each in numbers], abs=1e-6, rel=0)


@pytest.mark.parametrize(("first_days", "step_s"), [(START_DAYS, 10), (START_DAYS, 600), (0.625, 1)])
def test_numbers_that_may_be_days_or_seconds_need_their_unit(first_days, step_s):
    stamps = [f"{first_days + n * step_s / 86400:.10f}" for n in range(5)]
    seconds, tally = read(stamps)
    assert (seconds, tally.bad_lines) == ([], 5)
    assert all(part in tally.ambiguity for part in ("line 1", stamps[0], "time_unit"))
    assert len(read(stamps, time_unit="s")[0]) == 5


def test_day_numbers_on_a_topic():
    reader = Reader(Load(topic="g", field="kn", time_field="t"))
    payloads = [f'{{"t": {START_DAYS + n / 86400}, "kn": {n}}}'.encode() for n in range(4)]
    assert [each for p in payloads for each in reader.payload(p)] == [
        (n, START_NS + n * 10**9) for n in range(4)
    ]


async def test_stamps_saved_without_their_seconds_end_a_replay_with_the_remedy(tmp_path):
    (tmp_path / "g.csv").write_text("".join(f"2025/03/04 15:0{n // 60},{n % 7}\n" for n in range(180)))
    _, error = await replay(tmp_path, tmp_path / "g.csv")
    assert "share each time" in error


def test_garbled_stamps_raise_nothing():
    rng, reader = random.Random(4), Reader(Load(source="x", column=2, time_column=1))
    for _ in range(2000):
        stamp = list(rng.choice(["Mar 4, 2025 3:00:00 PM", "14/03/25 15:00:00+01", "45720.41667", "1e999"]))
        stamp[rng.randrange(len(stamp))] = rng.choice("09:/.- ²٣e")
        reader.lines(f"{''.join(stamp)};1\n".encode())
    assert 0 < reader.tally.bad_lines < 2000


def test_a_plain_number_as_the_time_beside_a_column_of_dates_is_warned_of(caplog):
    lines = b"".join(b"12.5%d,1200,2025-03-04T10:00:0%d\n" % (n, n) for n in range(5))
    for time_unit, warnings in ((None, 1), ("s", 0)):
        caplog.clear()
        reader = Reader(Load(source="", column=2, time_column=1, time_unit=time_unit))
        assert len(reader.lines(lines, final=True)) == 5
        assert caplog.text.count("column 3 holds") == warnings


def test_full_width_digits_are_digits():
    line = "2025-03-04T10:00:00,\uff11\uff12.\uff15\n".encode()
    assert Reader(Load(source="", column=2, time_column=1)).lines(line, final=True)[0].load == 12.5
