import json

import matplotlib.pyplot as plt
import pytest

from tests.support.needs import ROOT


async def test_the_notebook_runs_inside_a_running_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    names, drawn = {}, 0
    for cell in json.loads((ROOT / "examples" / "recording.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
            drawn += len(plt.get_fignums())
            plt.close("all")
    assert drawn == 2
    assert names["pings"].sizes["time"] == names["windows"].pings.sum() == 2400
    # The simulator planted spikes in 0.2 % of the samples.
    assert names["shares"]["spike"] == pytest.approx(0.002, abs=0.001)
