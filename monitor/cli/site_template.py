"""The text of a new site file."""

import json
from collections.abc import Sequence

from drivers import Setup
from monitor.config.site import Instrument
from monitor.pipeline.mounting import lacking_keys
from monitor.pipeline.plan import window_and_hop_s

_HEAD = """\
# Try it with `eddywatch check`, then start it with `eddywatch run`. A line that starts with # is off.
site = "local"                    # goes into every topic and tag
# data = "eddywatch-data"         # the journal and the raw archive
"""
_TAIL = """\
# [mqtt]
# url = "mqtt://127.0.0.1:1883"

# [influx]
# url = "http://127.0.0.1:8086"
# bucket = "eddywatch"
# token_env = "EDDYWATCH_INFLUX_TOKEN"
"""


def site_text(sections: Sequence[str]) -> str:
    return "\n".join((_HEAD, *sections, _TAIL))


def instrument_section(
    name: str, source: str, setup: Setup | None, notes: list[str], missing: Sequence[str]
) -> str:
    """`missing` are keys that the user must still give."""
    config = Instrument(source=source)
    # Replace control characters, so that text from an instrument cannot break out of the comment.
    lines = ["# " + "".join(c if c.isprintable() else " " for c in note) for note in notes]
    lines += [f"[instruments.{_toml(name) if '.' in name else name}]", f"source = {_toml(source)}"]
    lines.append(_commented("height = 0.0", "m of the transducer above the bed"))
    if setup:
        window_s, hop_s = window_and_hop_s(config, setup)
        lines += [
            _commented(f"window = {window_s:g}", "s"),
            _commented(f"hop = {hop_s:g}", "s between windows"),
        ]
        missing = lacking_keys(setup, config)
    lines.append(_commented('# clock = "auto"', 'or "instrument", "host"'))
    lines.append(_commented("# heading = 0", "degrees, where there is no compass or steel disturbs it"))
    lines += [_commented(f"# {key} =", "NEEDED: the stream does not say") for key in missing]
    return "\n".join(lines) + "\n"


def _commented(line: str, comment: str) -> str:
    return f"{line:<34}# {comment}"


def _toml(value: str) -> str:
    # TOML's basic strings take JSON's escapes.
    return json.dumps(value, ensure_ascii=False)
