"""Rewrites the manual's reference tables from the code: `python docs/generate.py`."""

import re
from pathlib import Path
from typing import get_args, get_origin

import msgspec

from monitor.catalogue import FLAGS, METRICS
from monitor.config.site import Site
from monitor.config.tables import bare_type, is_table

DOCS = Path(__file__).parent
GENERATED = re.compile(r"(<!-- generated: (\w+) ?(\w*) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(headings, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *rows))


def metrics(kind):
    rows = [
        (f"`{'.'.join(m.path)}`", m.unit, m.meaning, "`{}.{}`".format(*m.influx) if m.influx else "")
        for m in METRICS.values()
        if m.kind == kind and m.is_listed
    ]
    return table(("Path", "Unit", "Meaning", "In InfluxDB"), rows)


def flags(_):
    return table(("Flag", "Meaning"), [(f"`{name}`", meaning) for name, meaning in FLAGS.items()])


def keys(_, struct=Site, path="", heading="Top level"):
    rows, sections = [], ""
    for field in msgspec.structs.fields(struct):
        bare, inner = bare_type(field.type), f"{path}.{field.name}".lstrip(".")
        if is_table(bare):
            sections += keys(_, bare, inner, f"`[{inner}]`")
        elif get_origin(bare) is dict and is_table(get_args(bare)[1]):
            sections += keys(_, get_args(bare)[1], f"{inner}.NAME", f"`[{inner}.NAME]`")
        elif get_origin(bare) is tuple and is_table(get_args(bare)[0]):
            sections += keys(_, get_args(bare)[0], inner, f"`[[{inner}]]`")
        else:
            default = (
                ""
                if field.required or field.default in (None, (), msgspec.NODEFAULT)
                else msgspec.json.encode(field.default).decode()
            )
            meaning = field.type.__metadata__[-1].description
            rows.append(
                (f"`{field.name}`", "required" if field.required else default and f"`{default}`", meaning)
            )
    return f"### {heading}\n\n{table(('Key', 'Default', 'Meaning'), rows)}\n{sections}"


def generated(text):
    makers = {"metrics": metrics, "flags": flags, "keys": keys}
    return GENERATED.sub(lambda found: found[1] + makers[found[2]](found[3]) + found[4], text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if generated(text) != text:
            page.write_text(generated(text), encoding="utf-8", newline="\n")
