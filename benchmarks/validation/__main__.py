"""Prints the validation tables; with --write, puts them in the manual, in the order that they stand there."""

import re
import sys
from importlib import import_module

from benchmarks.validation import real_flow
from tests.support.needs import ROOT

MISSED = "**(missed)**"


def of_rows(*topics):
    rows = [row for topic in topics for row in import_module(f"benchmarks.validation.{topic}").rows()]
    marked = [
        [what, case, target, found + f" {MISSED}" * (not met)] for what, case, target, found, met in rows
    ]
    return [["Quantity", "Case", "Target", "Result"], *marked]


def markdown(table):
    head, *rows = table
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))


tables = [
    *real_flow.head_tables(),
    of_rows("real_flow", "report"),
    real_flow.recording_table(),
    of_rows("stresses", "quality", "waves", "scales", "blades", "fatigue", "peer"),
]
texts = [re.sub(r"(?<= )-(?=\d)", "−", markdown(table)) for table in tables]
print(*texts, sep="\n", end="")
if "--write" in sys.argv:
    page, coming = ROOT / "docs" / "validation.md", iter(texts)
    text = re.sub(r"(?m)^(\|.*\n)+", lambda _: next(coming), page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8", newline="\n")
sys.exit(any(MISSED in text for text in texts))
