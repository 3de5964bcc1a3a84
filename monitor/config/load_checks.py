"""The checks of a `[loads.NAME]` table that involve more than one key."""

from pathlib import Path

from monitor.config.loads import Load
from monitor.config.site import Site
from monitor.errors import InputError

# The most samples in one window, which bounds the memory whatever a gauge sends.
MAX_SAMPLES = 2_000_000


def check_loads(site: Site) -> None:
    """Raises `InputError`."""
    for name, load in site.loads.items():
        if name in site.instruments or name in site.groups:
            raise InputError(f"the load {name} has an instrument's name: rename one")
        if fault := _fault_of_source(load, site) or _fault_of_numbers(load):
            raise InputError(f"[loads.{name}] {fault}")


def _fault_of_source(load: Load, site: Site) -> str | None:
    # Allow a raw archive's folder beside `topic`, whose keys then say how to read the archive.
    if load.source and Path(load.source.partition("#")[0]).is_dir():
        return None
    if bool(load.source) == bool(load.topic):
        return "needs one of source and topic: give exactly one"
    if load.source:
        if load.source.strip().lower().startswith(("mqtt://", "mqtts://")):
            return "has a broker as its source: give topic instead, and the broker in [mqtt]"
        if load.field or load.time_field:
            return "reads lines, which have no fields: use column and time_column"
        return "has its load and time in one column: change one" if load.column == load.time_column else None
    if site.mqtt is None:
        return "has a topic but the site has no broker: add [mqtt] with a url"
    if {"+", "#"} & set(load.topic or ""):
        return "has a wildcard in its topic, which would mix gauges: name one topic"
    if load.time_column or load.column != 1 or load.separator:
        return "reads a topic, which has no columns: use field and time_field"
    return "has a time_field but no field: add it" if load.time_field and not load.field else None


def _fault_of_numbers(load: Load) -> str | None:
    if load.scale == 0:
        return "has a scale of 0, which would hide every load: give the gauge's calibration"
    if load.hop and load.hop > load.window:
        return "has a hop longer than its window, which would leave samples out: shorten the hop"
    if (load.rate or 0) * load.window > MAX_SAMPLES:
        return f"would hold over {MAX_SAMPLES} samples in a window: shorten the window"
    return None
