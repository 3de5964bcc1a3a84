"""Reads an instrument's windows from the journal once, for all its rotors and all that a chapter needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from monitor.campaign.report.binning import at
from monitor.campaign.report.loads import Load, RotorLoads
from monitor.campaign.report.rotors import Rotor
from monitor.campaign.report.windows import Windows, read_windows
from monitor.campaign.results import Results
from monitor.pipeline.nulls import Nulls


@dataclass(frozen=True)
class Reading:
    """What was read for one rotor."""

    windows: Windows
    loads: list[Load]
    nulls: Nulls


def has_qc(results: Results, name: str) -> bool:
    return bool(results.settings.get("qc", True)) and at(results.settings_of(name), "qc.enabled") is not False


def read_once(
    results: Results, name: str, rotors: list[Rotor], disk_m: tuple[float, float] | None
) -> list[Reading]:
    nulls, loads = Nulls(), [RotorLoads(results, name, rotor) for rotor in rotors]

    def messages() -> Iterator[dict[str, Any]]:
        for window, message in enumerate(results.separate_windows(name)):
            nulls.add(message)
            for each in loads:
                each.add(window, message)
            yield message

    found = read_windows(messages(), has_qc(results, name), rotors, disk_m)
    return [
        Reading(windows, each.loads(len(windows.spoilt)), nulls)
        for windows, each in zip(found, loads, strict=True)
    ]
