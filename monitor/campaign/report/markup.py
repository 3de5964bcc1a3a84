"""The HTML of a chapter, a figure, a table and a fold. Every text is escaped here."""

from collections.abc import Sequence
from html import escape
from itertools import groupby

from monitor.campaign.report.blocks import Block, Chapter, Figure, Table, counted, shown
from monitor.campaign.report.numbers import cell_text

_MOST_IN_LEGEND = 12
_NARROW_COLUMNS = 3


def headlines_html(summary: dict[str, str], notes: list[str]) -> str:
    tiles = "".join(f"<div><dt>{escape(shown(k))}</dt><dd>{escape(v)}</dd></div>" for k, v in summary.items())
    return f'<dl class="summary">{tiles}</dl><ul>{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>'


def blocks_html(owner: str, blocks: Sequence[Block]) -> str:
    """`owner` is the dotted path, in the data block, of what has these blocks among its `sections`."""
    body = "\n".join(
        _figure(owner, each) if isinstance(each, Figure) else table_html(each) for each in blocks
    )
    return f'<div class="blocks">{body}</div>'


def fold_html(title: str, body: str, remark: str = "", anchor: str = "") -> str:
    """A closed fold. `body` is HTML."""
    named = f' id="{anchor}"' * bool(anchor)
    return f"<details{named}><summary><b>{escape(title)}</b> <span>{escape(remark)}</span></summary>{body}</details>"


def chapter_html(index: int, chapter: Chapter, has_heading: bool) -> str:
    links = "".join(
        f'<a href="#s{index}-{i}">{escape(title)}</a>' for i, title in enumerate(chapter.sections)
    )
    parts = [f"<h1>{escape(chapter.title)}</h1>"] * (has_heading or bool(chapter.rotor))
    if chapter.why_null:
        lost, *causes = map(escape, chapter.why_null)
        parts.append(
            f"<aside><h3>{lost}</h3><ul>{''.join(f'<li>{each}</li>' for each in causes)}</ul></aside>"
        )
    parts.append(f"{headlines_html(chapter.summary, chapter.notes)}<nav>{links}</nav>")
    if chapter.left_out:
        reasons = "".join(
            f"<li><b>{escape(titles)}.</b> {escape(reason)}</li>"
            for reason, titles in chapter.reasons().items()
        )
        parts.append(f"<aside><h3>Left out of this report</h3><ul>{reasons}</ul></aside>")
    for i, (title, blocks) in enumerate(chapter.sections.items()):
        body = blocks_html(f"instruments.{index}", blocks)
        parts.append(f'<section id="s{index}-{i}"><h2>{escape(title)}</h2>{body}</section>')
    return "<article>" + "\n".join(parts) + "</article>"


def _figure(owner: str, figure: Figure) -> str:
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
        f'<div class="chart" data-owner="{owner}" data-key="{escape(figure.key)}"></div>'
        f'<ul class="legend">{legend}</ul>'
        f"<figcaption>{escape(figure.caption)} <b>{counted(figure.count, figure.counted)}.</b></figcaption></figure>"
    )


def table_html(table: Table, anchors: Sequence[str] = ()) -> str:
    """With `anchors`, the first cell of each row is a link to its own."""
    forms = list(table.columns.values())
    kinds = [' class="number"' * bool(form) for form in forms]
    names = [shown(name).rpartition(": ") for name in table.columns]
    head = "".join(f'<th scope="col"{k}>{escape(name[2])}</th>' for name, k in zip(names, kinds, strict=True))
    if any(name[0] for name in names):
        shared = ((name, len(list(run))) for name, run in groupby(name[0] for name in names))
        head = "".join(f'<th colspan="{n}">{escape(name)}</th>' for name, n in shared) + f"</tr><tr>{head}"
    rows = []
    for index, row in enumerate(table.rows):
        texts = [escape(cell_text(cell, form)) for cell, form in zip(row, forms, strict=True)]
        cells = [f"<td{kind}>{text}</td>" for text, kind in zip(texts, kinds, strict=True)]
        if anchors:
            cells[0] = f'<th scope="row"{kinds[0]}><a href="#{anchors[index]}">{texts[0]}</a></th>'
        rows.append(f"<tr>{''.join(cells)}</tr>")
    body = "".join(rows)
    is_wide = len(forms) > _NARROW_COLUMNS or not any(forms)
    return (
        f'<figure class="{"wide" * is_wide}"><h3>{escape(table.title)}</h3><div class="scroll" tabindex="0">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        f"<figcaption>{escape(table.caption)}</figcaption></figure>"
    )
