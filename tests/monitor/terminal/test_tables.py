import numpy as np

from monitor.terminal.tables import live_table
from streaming import Message


def test_waves_of_unknown_height_are_shown_in_words():
    body = {"cells": {"tke": np.array([0.1])}, "waves": {"present": True, "hm0": np.float32("nan")}}
    table = live_table({"one": {"stats": Message("stats", "site", "one", 0, body)}}, {}, 120)
    assert [str(cell) for column in table.columns if column.header == "waves" for cell in column.cells] == [
        "present"
    ]


def test_a_further_series_is_as_stale_as_its_instrument():
    latest = {
        "one": {"status": Message("status", "site", "one", 0, {"link": "down"})},
        "one-average": {"flow": Message("flow", "site", "one-average", 0, {"speed": 1.0})},
    }
    assert [str(cell) for cell in live_table(latest, {}, 120).columns[1].cells] == ["down", "down"]
