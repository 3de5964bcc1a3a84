"""The chapters as one HTML file that needs nothing else."""

import dataclasses
import json
import math
from html import escape
from importlib.resources import files
from itertools import groupby
from typing import Any

import numpy as np

from monitor.campaign.report.blocks import Cell, Chapter, Figure, Table, counted, shown
from monitor.campaign.report.numbers import cell_text
from monitor.config.values import HOP_IS_WINDOW

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_MOST_IN_LEGEND = 12
_NARROW_COLUMNS = 3


def render(title: str, chapters: list[Chapter], made_with: dict[str, Any]) -> str:
    """`made_with` has `version`, `made`, `sources` and the settings."""
    data = {"schema": 1, **made_with, "instruments": chapters}
    # Escape "<", so that no name in the data can close the script element.
    block = json.dumps(_jsonable(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    own = files("monitor.campaign.report")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    settings = Table(
        "settings",
        "What made this report",
        "Keys that are not listed had their defaults. The numbers behind every figure are in this file's"
        " JSON block, report-data.",
        {"Setting": "", "Value": ""},
        _setting_rows(made_with),
    )
    byline = (
        f"Eddywatch {made_with['version']}, {made_with['made']} UTC, from {', '.join(made_with['sources'])}"
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{escape(title)}</title>
<style>{(own / "report.css").read_text("utf-8")}</style></head>
<body><header><h1>{escape(title)}</h1><p>{escape(byline)}</p></header>
<noscript><p>The figures need JavaScript. The tables do not.</p></noscript>
{_all_points(chapters)}
{"".join(_chapter(index, each, len(chapters) > 1) for index, each in enumerate(chapters))}
<section><h2>Settings</h2><div class="blocks">{_table(settings)}</div></section>
<script type="application/json" id="report-data">{block}</script>
<script>{plotly}</script>
<script>{(own / "report.js").read_text("utf-8")}</script>
</body></html>
"""


def _all_points(chapters: list[Chapter]) -> str:
    """Merge the chapters' tables of test points into one, since each recording of a tank run is a chapter."""
    tables = [
        (chapter.name, block)
        for chapter in chapters
        for blocks in chapter.sections.values()
        for block in blocks
        if isinstance(block, Table) and block.key == "points"
    ]
    if len(tables) < 2:
        return ""
    # Take the widest table's columns: points without full values or signed means have fewer.
    widest = max((table for _, table in tables), key=lambda table: len(table.columns))
    rows: list[list[Cell]] = [
        [name, *map(dict(zip(table.columns, row, strict=True)).get, widest.columns)]
        for name, table in tables
        for row in table.rows
    ]
    merged = dataclasses.replace(widest, columns={"Instrument": ""} | widest.columns, rows=rows)
    return f'<h2>All test points</h2><div class="blocks">{_table(merged)}</div>'


def _chapter(index: int, chapter: Chapter, named: bool) -> str:
    tiles = "".join(
        f"<div><dt>{escape(shown(k))}</dt><dd>{escape(v)}</dd></div>" for k, v in chapter.summary.items()
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in chapter.notes)
    links = "".join(
        f'<a href="#s{index}-{i}">{escape(title)}</a>' for i, title in enumerate(chapter.sections)
    )
    parts = [f"<h1>{escape(chapter.title)}</h1>"] * (named or bool(chapter.rotor))
    if chapter.why_null:
        lost, *causes = map(escape, chapter.why_null)
        parts.append(
            f"<aside><h3>{lost}</h3><ul>{''.join(f'<li>{each}</li>' for each in causes)}</ul></aside>"
        )
    parts.append(f'<dl class="summary">{tiles}</dl><ul>{notes}</ul><nav>{links}</nav>')
    if chapter.left_out:
        reasons = "".join(
            f"<li><b>{escape(titles)}.</b> {escape(reason)}</li>"
            for reason, titles in chapter.reasons().items()
        )
        parts.append(f"<aside><h3>Left out of this report</h3><ul>{reasons}</ul></aside>")
    for i, (title, blocks) in enumerate(chapter.sections.items()):
        body = "\n".join(
            _figure(index, each) if isinstance(each, Figure) else _table(each) for each in blocks
        )
        parts.append(
            f'<section id="s{index}-{i}"><h2>{escape(title)}</h2><div class="blocks">{body}</div></section>'
        )
    return "<article>" + "\n".join(parts) + "</article>"


def _figure(chapter: int, figure: Figure) -> str:
    # The legend is HTML outside the chart, so that it wraps on a phone without squeezing the axes.
    legend = "".join(
        f'<li><i class="{each.style}" style="color:{each.colour}"></i>{escape(each.name)}</li>'
        for each in figure.series[:_MOST_IN_LEGEND]
        if each.z is None
    )
    # A picture by depth and time is laid out as wide as any other figure of time.
    form = "time" if figure.form == "heat" else figure.form
    if len(figure.series) > _MOST_IN_LEGEND:
        legend += f"<li>and {len(figure.series) - _MOST_IN_LEGEND} more: point at a curve for its name</li>"
    return (
        f'<figure class="{form}"><h3>{escape(figure.title)}</h3>'
        f'<div class="chart" data-chapter="{chapter}" data-key="{escape(figure.key)}"></div>'
        f'<ul class="legend">{legend}</ul>'
        f"<figcaption>{escape(figure.caption)} <b>{counted(figure.count, figure.counted)}.</b></figcaption></figure>"
    )


def _table(table: Table) -> str:
    forms = list(table.columns.values())
    kinds = [' class="number"' * bool(form) for form in forms]
    names = [shown(name).rpartition(": ") for name in table.columns]
    head = "".join(f'<th scope="col"{k}>{escape(name[2])}</th>' for name, k in zip(names, kinds, strict=True))
    if any(name[0] for name in names):
        shared = ((name, len(list(run))) for name, run in groupby(name[0] for name in names))
        head = "".join(f'<th colspan="{n}">{escape(name)}</th>' for name, n in shared) + f"</tr><tr>{head}"
    body = "".join(
        "<tr>"
        + "".join(
            f"<td{k}>{escape(cell_text(cell, form))}</td>"
            for cell, form, k in zip(row, forms, kinds, strict=True)
        )
        + "</tr>"
        for row in table.rows
    )
    is_wide = len(forms) > _NARROW_COLUMNS or not any(forms)
    return (
        f'<figure class="{"wide" * is_wide}"><h3>{escape(table.title)}</h3><div class="scroll" tabindex="0">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        f"<figcaption>{escape(table.caption)}</figcaption></figure>"
    )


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
