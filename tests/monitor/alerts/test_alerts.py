"""Rules on made-up messages, and on flow that has been through the pipeline."""

import json
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import Head
from monitor import InputError, load_site
from monitor.alerts.built_in import all_rules
from monitor.alerts.engine import Engine
from monitor.alerts.hooks import Hooks
from streaming import Message
from tests.support import known_flow
from tests.support.running import eddywatch, printed_by, replay_site

SITE = '[instruments.one]\nsource = "one.ad2cp"\n[rotor]\ndiameter = 12\nhub_height = 10\n[[alerts]]\nname = "rule"\n'
OVERSPEED = 'metric = "flow.rotor.speed"\nabove = 3.0\nclear = 2.8\n'
HEIGHTS = np.array([1.0, 2.0, 3.0])


def site_with(tmp_path, rule):
    (tmp_path / "site.toml").write_text(SITE + rule)
    return tmp_path / "site.toml"


def events_of(tmp_path, rule, messages, earlier=(), lag_s=lambda _: 0.0):
    """`messages` are (seconds, kind, body)."""
    source = SimpleNamespace(is_live=bool(earlier), interval_s={"flow": 1, "stats": 5}.get)
    sent = []
    engine = Engine(
        "site", all_rules(load_site(site_with(tmp_path, rule)))[-1:], {"one": source}, sent.append
    )
    engine.start(earlier)
    for time_s, kind, body in messages:
        message = Message(kind, "site", "one", round(time_s * 1e9), body)
        engine.note(message, lag_s(message))
    return [each for each in sent if each.kind == "alert"]


def changes(*arguments, **options):
    return [(each.time_ns / 1e9, each.body["state"]) for each in events_of(*arguments, **options)]


@pytest.mark.parametrize("rule", ['metric = "stats.rotor.ti_u_full"\nabove = 0.2', 'flag = "beams_differ"'])
def test_rules_can_name_the_full_values_and_their_flags(tmp_path, rule):
    calm = {"rotor": {"ti_u": 0.3, "ti_u_full": 0.1}, "flags": []}
    rough = {"rotor": {"ti_u": 0.1, "ti_u_full": 0.3}, "flags": ["beams_differ"]}
    assert changes(tmp_path, rule, [(0, "stats", calm), (5, "stats", rough)]) == [(5, "firing")]


def speeds(values, start_s=0):
    return [(t, "flow", {"rotor": {"speed": np.float32(v)}}) for t, v in enumerate(values, start_s)]


@pytest.mark.parametrize(
    ("rule", "values", "expected"),
    [
        (OVERSPEED, [2, 3.1, 2.9, 3.05, 2.85, 2.7, 2.95], [(1, "firing"), (5, "resolved")]),
        (OVERSPEED + "hold = 2\nclear_hold = 0", [2, 4, 4, 2, 4, 4, 4, 2], [(6, "firing"), (7, "resolved")]),
        (OVERSPEED + "clear_hold = 2", [4, 2, 2, 4, 2, 2, 2], [(0, "firing"), (6, "resolved")]),
        (
            OVERSPEED + "clear_hold = 2",
            [4, *[math.nan] * 3, 2, 4, 2, 2, 2],
            [(0, "firing"), (3, "unknown"), (5, "firing"), (8, "resolved")],
        ),
        (OVERSPEED, [2, math.nan, 2, *[math.nan] * 4, 2], [(5, "unknown"), (7, "resolved")]),
        (OVERSPEED, [math.nan] * 30, [(20, "unknown")]),
        (
            'metric = "flow.rotor.speed"\nbelow = 1\nclear = 1.2',
            [2, 0.9, 1.1, 1.3],
            [(1, "firing"), (3, "resolved")],
        ),
        (
            'metric = "flow.rotor.speed"\nrises = 0.5',
            [2, 2, 2, 2.9, 3.8, 3.8, 3.8, 2, 1],
            [(4, "firing"), (5, "resolved")],
        ),
        (
            'metric = "flow.rotor.speed"\nfalls = 0.5\nclear = 0.1',
            [3, 3, 3, 1.5, 1.4, 1.2, 1.3],
            [(3, "firing"), (6, "resolved")],
        ),
        ('metric = "flow.rotor.speed"\nabove = 0.1', [0.1, 0.1], []),
    ],
)
def test_thresholds_hysteresis_holds_rates_and_nulls(tmp_path, rule, values, expected):
    assert changes(tmp_path, rule, speeds(values)) == expected


def test_a_gap_is_unknown_and_does_not_count_towards_a_hold(tmp_path):
    messages = speeds([2, 4]) + speeds([4, 4, 4], 60)
    assert changes(tmp_path, OVERSPEED + "hold = 2", messages) == [(4, "unknown"), (62, "firing")]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("", "firing"),
        ("cell = 0", None),
        ("height = 2.9", "firing"),
        ("height = 2", "unknown"),
        ("height = 9", "unknown"),
    ],
)
def test_a_cell_a_height_or_the_worst_cell(tmp_path, where, expected):
    body = {"cells": {"height": HEIGHTS, "ti_u": np.array([0.1, np.nan, 0.3], np.float32)}}
    found = changes(
        tmp_path,
        f'metric = "stats.cells.ti_u"\nabove = 0.2\n{where}',
        [(t, "stats", body) for t in range(0, 30, 5)],
    )
    assert [state for _, state in found] == [expected] * bool(expected)


def test_conditions_can_rule_out_and_can_be_unknown(tmp_path):
    rule = OVERSPEED + 'when = [{ metric = "stats.waves.present", equals = false }]'
    windows = {0: True, 5: False, 10: None, 15: True}
    messages = [
        m
        for t, present in windows.items()
        for m in [(t, "stats", {"waves": {"present": present}}), *speeds([4] * 5, t)]
    ]
    assert changes(tmp_path, rule, messages) == [(5, "firing"), (12, "unknown"), (15, "resolved")]


def test_a_rate_is_not_taken_across_a_gap(tmp_path):
    # It rises by 1 m/s each second on both sides, and by next to nothing from one side to the other.
    messages = speeds([1, 2, 3]) + speeds([3, 4, 5], 100)
    expected = [(2, "firing"), (5, "unknown"), (102, "firing")]
    assert changes(tmp_path, 'metric = "flow.rotor.speed"\nrises = 0.5', messages) == expected


def test_a_rate_spans_one_hop_if_that_is_longer_though_a_window_comes_twice(tmp_path):
    windows = [(0, 1.0), (5, 1.0), (5, 1.0), (10, 2.0), (15, 2.0)]
    messages = [(t, "stats", {"rotor": {"speed": speed}}) for t, speed in windows]
    rule = 'metric = "stats.rotor.speed"\nrises = 0.1\nover = 1'
    assert changes(tmp_path, rule, messages) == [(10, "firing"), (15, "resolved")]


def test_a_flag(tmp_path):
    messages = [(5 * n, "stats", {"flags": flags}) for n, flags in enumerate([(), ("waves",), ("gaps",)])]
    assert changes(tmp_path, 'flag = "waves"', messages) == [(5, "firing"), (10, "resolved")]


def test_a_restored_alert_does_not_fire_again(tmp_path):
    earlier = [{"instrument": "one", "name": "rule", "state": "firing"}]
    assert changes(tmp_path, OVERSPEED, speeds([2.9, 3.5, 2]), earlier) == [(2, "resolved")]


def test_an_event_from_a_backlog_is_born_expired_and_is_repeated_if_still_true(tmp_path):
    old, fresh = events_of(tmp_path, OVERSPEED, speeds([4] * 50), lag_s=lambda each: 40 - each.time_ns / 1e9)
    assert old.body["late"]
    assert old.body["expires"] < old.body["raised"]
    assert (fresh.time_ns, fresh.body["state"], fresh.body["late"]) == (40 * 10**9, "firing", False)


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ('metric = "flow.rotor.sped"\nabove = 3', "did you mean 'flow.rotor.speed'"),
        ('metric = "stats.ti_u"\nabove = 3', "stats.cells.ti_u"),
        (OVERSPEED.replace("2.8", "3.2"), "wrong side"),
        ('metric = "flow.speed"\nbelow = 1\nclear = 0.5', "wrong side"),
        ('metric = "flow.speed"', "0 tests"),
        ('flag = "wave"', "did you mean 'waves'"),
        ('metric = "stats.tide.state"\nequals = "flod"', "did you mean 'flood'"),
        ('metric = "stats.waves.present"\nabove = 0', "equals = true"),
        (OVERSPEED + 'instrument = "on"', "did you mean 'one'"),
        (OVERSPEED + "cell = 3", "not by cell"),
        (OVERSPEED + '[[hooks]]\nalerts = ["rul"]', "did you mean 'rule'"),
    ],
)
def test_a_rule_that_could_not_work_is_refused(tmp_path, rule, said):
    with pytest.raises(InputError, match=said):
        load_site(site_with(tmp_path, rule))


def record(tmp_path, extra_m_s, speed_m_s=2.0):
    """Two minutes of five beams at 8 Hz, with `extra_m_s(time)` added over the whole profile."""
    head = Head(rate_hz=8, cells=18, vertical_beam=True, heading_deg=90)
    beams = known_flow.earth_beams("signature", head)
    velocity = known_flow.beam_velocities(np.random.default_rng(1), beams, head, 120, 90, speed_m_s)
    velocity += extra_m_s(np.arange(960) / 8)[:, None, None] * beams[:, :1]
    (tmp_path / "one.ad2cp").write_bytes(known_flow.stream("signature", head, velocity))


def gust(time_s):
    return np.interp(time_s, [60, 62, 70, 72], [0, 1.5, 1.5, 0])


def test_a_gust_fires_once_and_on_time(tmp_path):
    record(tmp_path, gust)
    firing, resolved = replay_site(site_with(tmp_path, OVERSPEED), ("alert",))["alert"]
    assert (firing["state"], resolved["state"], firing["replayed"]) == ("firing", "resolved", True)
    # The ramp passes 3 m/s 1.33 s after it begins.
    assert float(firing["time"][17:-1]) == pytest.approx(1.33, abs=0.3)


def test_a_spike_over_the_whole_profile_fires_nothing(tmp_path):
    record(tmp_path, lambda time_s: 2.5 * (time_s == 60))
    assert replay_site(site_with(tmp_path, OVERSPEED), ("alert",))["alert"] == []


def test_noise_about_the_threshold_does_not_flap(tmp_path):
    record(tmp_path, np.zeros_like, speed_m_s=3.0)
    messages = replay_site(site_with(tmp_path, OVERSPEED + "clear_hold = 2"), ("alert", "flow"))
    assert np.count_nonzero(np.diff([each["rotor"]["speed"] > 3 for each in messages["flow"]])) > 100
    assert [each["state"] for each in messages["alert"]] == ["firing"]


def test_a_replay_lists_its_alerts_and_calls_hooks_only_when_asked(tmp_path):
    record(tmp_path, gust)
    (tmp_path / "act.py").write_text(
        "import json\ndef act(event):\n    print(json.dumps(event), file=open('acted', 'a'))\n"
    )
    site = site_with(tmp_path, OVERSPEED + 'python = "act.py:act"')
    assert "rule fired 1 time(s) on one" in printed_by("replay", "--config", site, cwd=tmp_path)
    assert not (tmp_path / "acted").exists()
    eddywatch("replay", "--config", site, "--hooks", cwd=tmp_path)
    acted = [json.loads(line) for line in (tmp_path / "acted").read_text().splitlines()]
    assert [(each["state"], each["replayed"]) for each in acted] == [("firing", True), ("resolved", True)]


@pytest.mark.parametrize(("waiting_bytes", "verdict"), [(0, True), (10**6, None)])
def test_a_backlog_is_no_clock_offset(tmp_path, waiting_bytes, verdict):
    rules = all_rules(load_site(site_with(tmp_path, OVERSPEED)))
    (check,) = (rule.check for rule in rules if rule.name == "clock_offset")
    assert check.judge(check.read({"clock_offset_s": -200.0, "backlog": {"bytes": waiting_bytes}})) is verdict


def test_a_burst_that_comes_after_newer_windows_raises_no_alert(tmp_path):
    def burst(time_s, speed):
        return time_s, "stats", {"rotor": {"speed": speed}, "flags": ("burst",)}

    messages = [burst(100, 1.0), burst(90, 4.0), burst(105, 1.0), burst(110, 4.0)]
    assert changes(tmp_path, 'metric = "stats.rotor.speed"\nabove = 3.0\n', messages) == [(110, "firing")]


@pytest.mark.parametrize(
    ("rule", "values", "expected"),
    [
        (
            OVERSPEED,
            [3.00004, math.nan, math.nan, math.nan, 2.9, 2.7],
            [
                "flow.rotor.speed is 3.00004, above 3",
                "flow.rotor.speed is null",
                "flow.rotor.speed is 2.9, still above the 2.8 at which it clears",
                "flow.rotor.speed is 2.7, no longer above 2.8",
            ],
        ),
        (
            'metric = "flow.rotor.speed"\nfalls = 0.5\nover = 1',
            [3, 2, 1.8, 1, 2],
            [
                "flow.rotor.speed falls by 1 a second, faster than 0.5",
                "flow.rotor.speed falls by 0.2 a second, no longer faster than 0.5",
                "flow.rotor.speed falls by 0.8 a second, faster than 0.5",
                "flow.rotor.speed rises by 1 a second",
            ],
        ),
        (
            OVERSPEED + 'when = [{ metric = "flow.rotor.speed", below = 5 }]',
            [4, 6],
            ["flow.rotor.speed is 4, above 3", "the condition on flow.rotor.speed is not met"],
        ),
    ],
)
def test_a_reason_is_a_true_sentence(tmp_path, rule, values, expected):
    assert [each.body["reason"] for each in events_of(tmp_path, rule, speeds(values))] == expected


def test_nulls_among_high_values_do_not_keep_a_rule_clear(tmp_path):
    values = [2, math.nan, math.nan, 4, math.nan, math.nan, 4, 4]
    assert changes(tmp_path, OVERSPEED + "hold = 4", speeds(values)) == [(6, "unknown"), (7, "firing")]


async def test_a_command_gets_no_secret_that_the_site_file_names(tmp_path, monkeypatch):
    for name in ("KEY", "BROKER", "DATABASE", "PAGE", "SIGNATURE", "PLAIN"):
        monkeypatch.setenv(f"TIDE_{name}", "s3cret")
    monkeypatch.chdir(tmp_path)
    program = "import os; print(*[n for n in os.environ if n.startswith('TIDE_')], file=open('got', 'w'))"
    site = site_with(
        tmp_path,
        f"""{OVERSPEED}command = {json.dumps([sys.executable, "-S", "-c", program])}
        [[hooks]]
        webhook = "http://127.0.0.1:9/"
        secret_env = "TIDE_KEY"
        severity = "critical"
        [mqtt]
        url = "mqtt://127.0.0.1"
        password_env = "TIDE_BROKER"
        [influx]
        url = "http://127.0.0.1:8086/sea"
        token_env = "TIDE_DATABASE"
        [http]
        token_env = "TIDE_PAGE"
        [instruments.one.commands]
        family = "signature"
        password_env = "TIDE_SIGNATURE"
        """,
    )
    async with Hooks(load_site(site)) as hooks:
        hooks.post(*events_of(tmp_path, OVERSPEED, speeds([4])))
    assert (tmp_path / "got").read_text() == "TIDE_PLAIN\n"
