"""The chapters as one HTML file that needs nothing else."""

import dataclasses
import json
import math
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from monitor.campaign.report.blocks import Cell, Chapter, Table
from monitor.campaign.report.markup import chapter_html, fold_html, table_html
from monitor.campaign.report.tank.traverse.assembly import Traverse
from monitor.campaign.report.traverse_markup import traverse_html
from monitor.config.values import HOP_IS_WINDOW

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_SCRIPTS = ("report.js", "traverse.js", "folding.js")
_MOST_IN_BYLINE = 10


def render(
    title: str, chapters: list[Chapter], made_with: dict[str, Any], traverse: Traverse | None = None
) -> str:
    """`made_with` has `version`, `made`, `sources` and the settings."""
    data = {"schema": 1, **made_with, "instruments": chapters, "traverse": traverse}
    # Escape "<", so that no name in the data can close the script element.
    block = json.dumps(_jsonable(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    own = files("monitor.campaign.report")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    scripts = [(own / name).read_text("utf-8") for name in _SCRIPTS]
    settings = Table(
        "settings",
        "What made this report",
        "Keys that are not listed had their defaults. The numbers behind every figure are in this file's"
        " JSON block, report-data.",
        {"Setting": "", "Value": ""},
        _setting_rows(made_with),
    )
    sources, more = made_with["sources"][:_MOST_IN_BYLINE], len(made_with["sources"]) - _MOST_IN_BYLINE
    byline = f"Eddywatch {made_with['version']}, {made_with['made']} UTC, from {', '.join(sources)}"
    byline += f" and {more} more" * (more > 0)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{escape(title)}</title>
<style>{(own / "report.css").read_text("utf-8")}</style></head>
<body><header><h1>{escape(title)}</h1><p>{escape(byline)}</p></header>
<noscript><p>The figures need JavaScript. The tables do not.</p></noscript>
{_body(chapters, traverse, settings)}
<script type="application/json" id="report-data">{block}</script>
<script>{plotly}</script>
{"".join(f"<script>{script}</script>" for script in scripts)}
</body></html>
"""


def _body(chapters: list[Chapter], traverse: Traverse | None, settings: Table) -> str:
    closing = f'<div class="blocks settings">{table_html(settings)}</div>'
    if traverse:
        return traverse_html(traverse, chapters) + fold_html("Settings", closing)
    articles = "".join(chapter_html(index, each, len(chapters) > 1) for index, each in enumerate(chapters))
    return f"{articles}<section><h2>Settings</h2>{closing}</section>"


def _setting_rows(settings: dict[str, Any], prefix: str = "") -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for key, value in settings.items():
        if isinstance(value, dict):
            rows += _setting_rows(value, f"{prefix}{key}.")
        elif key == "hop" and value == HOP_IS_WINDOW:
            rows.append([prefix + key, "one window"])
        elif value not in (None, [], ()):
            rows.append(
                [prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
            )
    return rows


def _jsonable(value: Any) -> Any:
    """Convert to JSON's types, with floats cut to six digits and null for NaN."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
