"""What a replay for a report or an export keeps of a site file."""

import socket

import numpy as np
import pytest

from drivers import Head
from monitor.campaign.results import open_results
from monitor.config.options import Options
from tests.monitor.campaign.report.test_report import store
from tests.support import known_flow


@pytest.fixture
def site(tmp_path):
    values = np.random.default_rng(1).normal(0.8, 0.05, (1000, 4, 1))
    (tmp_path / "run.vno").write_bytes(known_flow.stream("vectrino", Head(rate_hz=50), values))

    def site(more):
        (tmp_path / "site.toml").write_text(f'[instruments.probe]\nsource = "run.vno"\n{more}')
        return str(tmp_path / "site.toml")

    return site


def test_a_load_from_a_file_is_kept_in_windows_that_do_not_overlap(tmp_path, site):
    (tmp_path / "gauge.txt").write_text("0\n4\n" * 100)
    with open_results([], site('[loads.gauge]\nsource = "gauge.txt"\nrate = 5\nwindow = 20')) as results:
        found = [(each["samples"], each["mean"]) for each in results.messages("load", "gauge")]
    assert found == [(100, 2), (100, 2)]


def test_the_sites_page_and_hop_do_not_stand_in_the_way(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = site(f'hop = 30\n[http]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"')
        for window_s in (None, 10):
            with open_results([], config, options=Options(window=window_s)) as results:
                assert sum(each["pings"] for each in results.messages("stats", "probe")) == 1000


def test_separate_spectra_keep_the_fullest_version_of_a_filling_window(tmp_path):
    bodies = {s: {"window_s": 60, "flags": ["filling"] * (s < 60), "at": s} for s in range(20, 181, 20)}
    store(tmp_path, "spectra", bodies)
    with open_results([str(tmp_path)]) as results:
        assert [each["at"] for each in results.separate_spectra("one")] == [60, 120, 180]
