"""`--set`, and the site's options."""

import csv
import tomllib

import numpy as np
import pytest

from drivers import Head
from monitor import InputError, cli
from monitor.config.keys import parse_keys
from monitor.config.options import Options
from monitor.config.qc import Qc
from monitor.config.site import Rotor
from monitor.simulator import Flow, VirtualInstrument
from tests.support.running import json_lines, one_instrument, printed_by


def with_set(*settings, **config):
    return Options(keys=parse_keys(settings)).applied_to(one_instrument(**config)).instruments["one"]


@pytest.fixture
def head(tmp_path):
    virtual = VirtualInstrument("signature", Head(rate_hz=2, cells=8, vertical_beam=True), Flow())
    (path := tmp_path / "head.ad2cp").write_bytes(virtual.preamble() + virtual.pings(120))
    return path


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("height=0,6", 0.6),
        ("height = .6", 0.6),
        ("heading=090", 90),
        ("clock=host", "host"),
        ('clock="host"', "host"),
        ("remove_vibration=False", False),
        ("position=[1, -2.5]", (1, -2.5)),
    ],
)
def test_values_are_read_as_people_type_them(setting, value):
    assert getattr(with_set(setting), setting.partition("=")[0].strip()) == value


def test_a_key_leaves_the_rest_of_its_table():
    changed = with_set("qc.despike=off", "qc={min_snr=5}", qc=Qc(min_correlation=60))
    assert changed.qc == Qc(min_correlation=60, despike="off", min_snr=5)
    options = Options(keys={"qc": {"min_snr": np.float32(5)}, "heading": None})
    changed = options.applied_to(one_instrument(heading=3.0)).instruments["one"]
    assert (changed.qc.min_snr, changed.heading) == (5, None)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("height", "KEY=VALUE"),
        ("hieght=1", "did you mean 'height'"),
        ("min_correlation=60", "did you mean 'qc.min_correlation'"),
        ("qc=1", "is a table"),
        ("density=1000", "key of the site"),
        ("source=x", "cannot be set"),
        ("height=tall", "height is wrong: expected a number"),
        ("height=1,500", "ambiguous"),
        ("qc.min_correlation=200", "qc.min_correlation is wrong"),
        ("qc.despike=of", "did you mean 'off'"),
    ],
)
def test_a_bad_setting_names_its_cause(setting, cause):
    with pytest.raises(InputError, match=cause):
        with_set(setting)


@pytest.mark.parametrize(
    "name", ["run", "replay", "report", "export", "inspect", "decode", "init", "forward", "demo"]
)
def test_each_command_checks_its_keys_before_it_starts(name, head):
    with pytest.raises(InputError, match="no key 'hieght'"):
        printed_by(name, *[head] * (name != "demo"), "--set", "hieght=1", cwd=head.parent)
    assert any("--set" in each.opts for each in cli.eddywatch.get_command(None, name).params)


def test_a_key_reaches_the_numbers(head):
    plain, raised = (
        json_lines(printed_by("replay", head, "--jsonl", "--set", "hop=300", *more))["stats"][-1]["cells"][
            "height"
        ]
        for more in ([], ["--set", "height=2.5"])
    )
    assert np.subtract(raised, plain) == pytest.approx(2.5, abs=0.01)


def test_init_writes_the_keys(head):
    text = printed_by("init", head, "-o", "-", "--set", "height=2", "--set", "qc.despike=off", "--rate", 2)
    table = tomllib.loads(text)["instruments"]["head"]
    assert (table["height"], table["qc"], table["rate"]) == (2, {"despike": "off"}, 2)


def test_the_site_options_give_the_export_of_a_site_file(head):
    folder = head.parent
    (folder / "site.toml").write_text(
        "flood_direction = 350\n[rotor]\ndiameter = 4\nhub_height = 6\nthrust_coefficient = 0.8\n"
        "[instruments.head]\nheight = 0.7\n"
    )
    options = "--height 0.7 --hub-height 6 --diameter 4 --thrust-coefficient 0.8 --flood-direction -10"
    by_options, by_file = (
        [
            list(csv.reader((folder / path).read_text("utf-8").splitlines()))
            for path in printed_by("export", head, "-o", output, *more.split(), cwd=folder).splitlines()
            if path.endswith(".csv")
        ]
        for output, more in (("a.csv", options), ("b.csv", "--config site.toml"))
    )
    assert by_options == by_file
    assert "thrust" in str(by_options)


def test_the_site_options_change_a_rotor_that_is_there():
    site = one_instrument({"rotor": Rotor(diameter=4, hub_depth=5, cut_in=1)})
    assert Options(hub_height=9).applied_to(site).rotor == Rotor(diameter=4, hub_height=9, cut_in=1)
    with pytest.raises(InputError, match="together"):
        Options(diameter=9).applied_to(one_instrument())
    with pytest.raises(InputError, match="differ"):
        Options(window=60, keys={"window": 30})
