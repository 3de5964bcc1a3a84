import dataclasses

import numpy as np

from drivers import Head, Hints, Pings, StreamDecoder
from monitor.runtime.inspection import survey
from monitor.runtime.inspection.reading import Reading
from tests.support import known_flow


def test_gaps_are_counted_to_the_end_of_a_long_recording(monkeypatch):
    monkeypatch.setattr(survey, "_STEPS_KEPT", 100)
    data = known_flow.stream("vectrino", Head(rate_hz=50), np.zeros((60, 4, 1)))
    block = max((each for each in StreamDecoder(Hints()).feed(data) if isinstance(each, Pings)), key=len)
    found = survey.Survey(block)
    # Each block lasts little over a second, so there is a gap before all but the first.
    for number in range(6):
        found.add(dataclasses.replace(block, time_ns=block.time_ns + number * 10 * 10**9))
    assert dict(found.rows(Reading("run.vno", Hints())))["Gaps"] == "5"
