"""`check` on sites that cannot work."""

import asyncio
import socket

import pytest
from click.testing import CliRunner

from monitor import InputError, Monitor, load_site
from monitor.cli.check import check
from tests.support.field_faults import Scene
from tests.support.servers import free_port
from tests.support.webhook import WebhookReceiver

ROTOR = "[rotor]\ndiameter = 12\n"


def alert(*keys, name="rule"):
    return "\n".join(["[[alerts]]", f'name = "{name}"', *keys, ""])


def checked(tmp_path, keys, *options):
    """The exit status, and the lines that say FAILED. The head sees 1.5 to 16.5 m of 40, up to 2.96 m/s."""
    (tmp_path / "one.ad2cp").write_bytes(Scene(seconds=4, range_m_s=1.25).recording())
    (tmp_path / "site.toml").write_text(f'[instruments.one]\nsource = "one.ad2cp"\n{keys}')
    result = CliRunner().invoke(check, [str(tmp_path / "site.toml"), *options], catch_exceptions=False)
    return result.exit_code, [line for line in result.output.splitlines() if line.startswith("FAILED")]


def test_a_sound_site_passes_and_its_webhook_gets_no_event(tmp_path):
    with WebhookReceiver() as hook:
        rules = alert('metric = "flow.rotor.speed"', "above = 2.9", f'webhook = "{hook.url}"')
        rules += alert('metric = "stats.cells.ti_u"', "above = 0.15", "height = 9", name="rough")
        ports = f'[modbus]\nlisten = "127.0.0.1:{free_port()}"\n[http]\nlisten = "127.0.0.1:{free_port()}"\n'
        assert checked(tmp_path, f"qc.min_correlation = 70\n{ROTOR}hub_height = 9\n{rules}{ports}") == (0, [])
    assert hook.connections
    assert not hook.requests


@pytest.mark.parametrize(
    ("keys", "said", "options"),
    [
        (alert('metric = "flow.ti_u"', "above = 15"), "for 15 % write 0.15", ["--offline"]),
        (
            alert('flag = "waves"', 'when = [{ metric = "stats.coverage", below = 90 }]'),
            "write 0.9",
            ["--offline"],
        ),
        (alert('metric = "flow.speed"', "below = 150"), "is in m/s", ["--offline"]),
        ("qc.min_correlation = 0.7", "write 70", ["--offline"]),
        (f"depth = 30\n{ROTOR}hub_height = 35", "above the depth given", ["--offline"]),
        (f"{ROTOR}hub_height = 45", "above the surface that one measures (39.8 m)", []),
        (f"{ROTOR}hub_depth = 45", "check hub_depth", []),
        (f"{ROTOR}hub_height = 25", "sees 0% of the disk", []),
        (f"{ROTOR}hub_depth = 10", "sees 0% of the disk", []),
        (alert('metric = "flow.speed"', "above = 3"), "beyond the instrument's velocity range of 2.96", []),
        (alert('metric = "flow.speed"', "above = 2", "height = 25"), "from 1.5 to 16.5 m", []),
        (alert('metric = "flow.speed"', "above = 2", "cell = 16"), "end at 15", []),
    ],
)
def test_what_cannot_work_fails_but_still_runs_with_a_warning(tmp_path, caplog, keys, said, options):
    status, (failure,) = checked(tmp_path, keys, *options)
    assert (status, said in failure) == (1, True)
    asyncio.run(Monitor(load_site(tmp_path / "site.toml"), kinds=("stats",)).run())
    assert said in caplog.text


@pytest.mark.parametrize("table", ["modbus", "http"])
def test_a_port_in_use_fails(tmp_path, table):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, (failure,) = checked(tmp_path, f'[{table}]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"')
    assert (status, f"{table}.listen" in failure, "in use" in failure) == (1, True, True)


def test_a_webhook_that_does_not_answer_fails_without_showing_its_path(tmp_path, monkeypatch):
    monkeypatch.setattr("streaming.hooks.webhook.PROBE_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        hooks = (
            f'[[hooks]]\nwebhook = "http://127.0.0.1:{port}/s3cret"\n'
            for port in (free_port(), deaf.getsockname()[1])
        )
        status, (refused, hung) = checked(tmp_path, "".join(hooks))
    assert (status, "connection refused" in refused, "does not answer" in hung) == (1, True, True)
    assert "s3cret" not in refused + hung


def test_more_rules_than_modbus_holds_are_refused(tmp_path):
    rules = "".join(alert('flag = "waves"', name=f"rule{n}") for n in range(122))
    with pytest.raises(InputError, match="128 rules, and one has 129"):
        checked(tmp_path, f"{rules}[modbus]\n", "--offline")


def test_a_file_that_is_too_large_is_refused_by_its_limit(tmp_path):
    with pytest.raises(InputError, match="limit of 4 MB"):
        checked(tmp_path, "# a note\n" * 500_000)
