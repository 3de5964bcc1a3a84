import numpy as np

from monitor.outputs.terminal.tables import live_table
from streaming import Message


def test_waves_of_unknown_height_are_shown_in_words():
    body = {"cells": {"tke": np.array([0.1])}, "waves": {"present": True, "hm0": np.float32("nan")}}
    table = live_table({"one": {"stats": Message("stats", "site", "one", 0, body)}}, {}, 120)
    assert [str(cell) for column in table.columns if column.header == "waves" for cell in column.cells] == [
        "present"
    ]


def test_the_two_estimates_have_their_own_columns():
    cells = {"speed": [2, 2, 9], "uu_full": [0.02, 0.06, np.nan], "ti_u_full": [0.07, 0.12, np.nan]}
    cells |= {"tke_full": [np.nan] * 3, "tke": [0.1, 0.2, 0.6]}
    bodies = {
        "stats": {"cells": {key: np.array(each) for key, each in cells.items()}},
        "flow": {"ti_u": 0.08},
    }
    latest = {"one": {kind: Message(kind, "site", "one", 0, body) for kind, body in bodies.items()}}
    shown = {
        each.header: str(*each.cells) for each in live_table(latest, {}, 120).columns if "\n" in each.header
    }
    assert shown == {"TI %\nfull": "10.0", "TI %\npapers'": "8.0", "TKE\nfull": "-", "TKE\npapers'": "0.2"}


def test_a_further_series_is_as_stale_as_its_instrument():
    latest = {
        "one": {"status": Message("status", "site", "one", 0, {"link": "down"})},
        "one-average": {"flow": Message("flow", "site", "one-average", 0, {"speed": 1.0})},
    }
    assert [str(cell) for cell in live_table(latest, {}, 120).columns[1].cells] == ["down", "down"]
