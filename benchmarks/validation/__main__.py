"""Prints the validation table; with --write, puts it in the manual."""

import re
import sys
from importlib import import_module

from tests.support.needs import ROOT

TOPICS = ("stresses", "quality", "waves", "scales", "blades", "fatigue", "report", "peer")

rows = [row for topic in TOPICS for row in import_module(f"benchmarks.validation.{topic}").rows()]
lines = ["| Quantity | Case | Target | Result |", "| --- | --- | --- | --- |"]
lines += [
    f"| {what} | {case} | {target} | {found}{'' if met else ' **(missed)**'} |"
    for what, case, target, found, met in rows
]
table = "\n".join(lines) + "\n"
print(table, end="")
if "--write" in sys.argv:
    page = ROOT / "docs" / "validation.md"
    text = re.sub(r"(?m)^(\|.*\n)+", lambda _: table, page.read_text(encoding="utf-8"), count=1)
    page.write_text(text, encoding="utf-8", newline="\n")
sys.exit(not all(row[-1] for row in rows))
