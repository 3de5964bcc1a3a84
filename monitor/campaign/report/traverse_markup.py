"""The HTML of a report that leads with a traverse, and folds the details of its points away."""

import dataclasses
import math
from collections import defaultdict

from monitor.campaign.report.blocks import Chapter, Figure, Table, counted
from monitor.campaign.report.markup import blocks_html, chapter_html, fold_html, headlines_html, table_html
from monitor.campaign.report.tank.traverse.assembly import FIGURES, TABLE, WITHDRAWN, PointDetails, Traverse

# A longer list of folds is itself folded, or it would be as long as the table.
_MOST_FOLDS_LISTED = 12
_PRINT_SWITCH = '<label><input type="checkbox" id="print-folds" checked> Print the closed details too</label>'


def traverse_html(traverse: Traverse, chapters: list[Chapter]) -> str:
    """The traverse, the tank's chapters in folds, and then any other chapter in full."""
    points = defaultdict(list)
    for point in traverse.points:
        points[point.instrument].append(point)
    # Reversed, so that an instrument's first chapter wins over those of its further rotors.
    homes = {each.name: f"c{index}" for index, each in reversed(list(enumerate(chapters)))}
    anchors = [f"p{each.number}" if each.sections else homes[each.instrument] for each in traverse.points]
    of_points = [
        fold_html(
            _title(each),
            blocks_html(f"traverse.points.{i}", each.sections[FIGURES]),
            _remark(each),
            anchors[i],
        )
        for i, each in enumerate(traverse.points)
        if each.sections
    ]
    of_chapters: list[tuple[float, str]] = []
    others = []
    for index, chapter in enumerate(chapters):
        # Without a current point there is nothing to lead with, so the windows' figures stay in view.
        if chapter.kind == "tank" and traverse.points:
            is_withdrawn = chapter.name in traverse.withdrawn_instruments
            own = points[chapter.name]
            of_chapters.append(
                (own[0].number if own else math.inf, _chapter_fold(index, chapter, own, is_withdrawn))
            )
        else:
            others.append(chapter_html(index, chapter, has_heading=True))
    more = "".join(
        fold_html(title, blocks_html("traverse", blocks))
        for title, blocks in traverse.sections.items()
        if title not in (FIGURES, TABLE, WITHDRAWN)
    )
    in_order = [fold for _, fold in sorted(of_chapters, key=lambda each: each[0])]
    folds = _listed("Each point", "point", of_points) + _listed("Each recording", "recording", in_order)
    details = f'<section class="folds"><h2>Details</h2>{_PRINT_SWITCH}{more}{folds}</section>' * bool(folds)
    return f'<section class="traverse"><h2>Traverse</h2>{_lead(traverse, anchors)}</section>{details}{"".join(others)}'


def _lead(traverse: Traverse, anchors: list[str]) -> str:
    parts = [headlines_html(traverse.summary, traverse.notes)]
    if figures := traverse.sections.get(FIGURES):
        has_map = any(isinstance(each, Figure) and each.form == "map" for each in figures)
        key = "Circles are good points, squares have not converged, and triangles are in doubt."
        key += " A cross is a point without that value." * has_map
        parts += [f'<p class="key">{key}</p>', blocks_html("traverse", figures)]
    parts += [
        f'<div class="blocks">{table_html(each, anchors)}</div>'
        for each in traverse.sections.get(TABLE, [])
        if isinstance(each, Table)
    ]
    if withdrawn := traverse.sections.get(WITHDRAWN):
        parts.append(f'<div class="withdrawn">{blocks_html("traverse", withdrawn)}</div>')
    return "".join(parts)


def _chapter_fold(index: int, chapter: Chapter, points: list[PointDetails], is_withdrawn: bool) -> str:
    title, remark = chapter.title, f"{counted(len(points), 'test point')}, and the whole record"
    if is_withdrawn:
        # Its figures would be of the windows, which hold the same pings as the points that were taken out.
        tables = {
            name: [b for b in blocks if isinstance(b, Table)] for name, blocks in chapter.sections.items()
        }
        chapter = dataclasses.replace(
            chapter, summary={}, notes=[], sections={name: [*b] for name, b in tables.items() if b}
        )
        remark = "Excluded or redone, so its figures are not shown"
    elif len(points) == 1:
        (point,) = points
        title, remark = _title(point), _remark(point)
        remark = f"{chapter.title} · " * (chapter.title != point.name) + remark
    return fold_html(title, chapter_html(index, chapter, has_heading=False), remark, f"c{index}")


def _title(point: PointDetails) -> str:
    return f"{point.number}. {point.name}"


def _remark(point: PointDetails) -> str:
    return " · ".join(filter(None, (point.position, point.quality)))


def _listed(title: str, thing: str, folds: list[str]) -> str:
    body = "".join(folds)
    return fold_html(title, body, counted(len(folds), thing)) if len(folds) > _MOST_FOLDS_LISTED else body
