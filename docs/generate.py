"""Rewrites the manual's reference tables from the code: `python docs/generate.py`."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import get_args, get_origin

import click
import msgspec

from monitor.catalogue import FLAGS, METRICS
from monitor.cli import eddywatch
from monitor.config.site import Site
from monitor.config.tables import bare_type, is_table

DOCS = Path(__file__).parent
GENERATED = re.compile(r"(<!-- generated: (\w+) ?(\w*) -->\n).*?(<!-- end -->)", re.DOTALL)
PUBLIC = (
    "eddywatch",
    "monitor",
    "monitor.simulator",
    "drivers",
    "drivers.commands",
    "streaming",
    "streaming.hooks",
)


def table(headings, rows):
    lines = (headings, ["---"] * len(headings), *rows)
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines)


def metrics(kind):
    rows = [
        (f"`{'.'.join(m.path)}`", m.unit, m.meaning, "`{}.{}`".format(*m.influx) if m.influx else "")
        for m in METRICS.values()
        if m.kind == kind and m.is_listed
    ]
    return table(("Path", "Unit", "Meaning", "In InfluxDB"), rows)


def flags(_):
    return table(("Flag", "Meaning"), [(f"`{name}`", meaning) for name, meaning in FLAGS.items()])


def keys(_):
    return section(Site, "", "Top level", {})


def section(struct, path, heading, headings):
    if (first := headings.setdefault(struct, heading)) != heading:
        return f"### {heading}\n\nAs {first}.\n\n"
    rows, sections = [], ""
    for field in msgspec.structs.fields(struct):
        bare, inner = bare_type(field.type), f"{path}.{field.name}".lstrip(".")
        if is_table(bare):
            sections += section(bare, inner, f"`[{inner}]`", headings)
        elif get_origin(bare) is dict and is_table(get_args(bare)[1]):
            sections += section(get_args(bare)[1], f"{inner}.NAME", f"`[{inner}.NAME]`", headings)
        elif get_origin(bare) is tuple and is_table(get_args(bare)[0]):
            sections += section(get_args(bare)[0], inner, f"`[[{inner}]]`", headings)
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


def names(_):
    public = {module: import_module(module).__all__ for module in PUBLIC}
    public["monitor.stats.fatigue"] = ["read_histogram"]
    return table(("From", "Names"), [(f"`{module}`", quoted(each)) for module, each in public.items()])


def quoted(words):
    return ", ".join(f"`{word}`" for word in words)


def subcommands(parent):
    for name in parent.command.list_commands(parent):
        context = click.Context(parent.command.get_command(parent, name), parent, name)
        yield context
        if isinstance(context.command, click.Group):
            yield from subcommands(context)


def commands(_):
    text, first_with = "", {}
    for context in subcommands(click.Context(eddywatch, info_name="eddywatch")):
        command, name = context.command, context.command_path.removeprefix("eddywatch ")
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        text += f"## {name}\n\n`{usage}`\n\n{inspect.cleandoc(command.help)}\n\n"
        rows, shared = [], {}
        for option in (each for each in command.params if isinstance(each, click.Option) and not each.hidden):
            form, meaning = option.get_help_record(context)
            if (first := first_with.setdefault((form, meaning), name)) == name:
                rows.append((f"`{form}`", " ".join(meaning.split())))
            else:
                shared.setdefault(first, []).append(option.opts[-1])
        if rows:
            text += table(("Option", "Meaning"), rows) + "\n"
        for first, options in shared.items():
            text += f"As for [{first}](#{first.replace(' ', '-')}): {quoted(options)}.\n\n"
    return text


def generated(text):
    makers = {"metrics": metrics, "flags": flags, "keys": keys, "names": names, "commands": commands}
    return GENERATED.sub(lambda found: found[1] + makers[found[2]](found[3]) + found[4], text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if generated(text) != text:
            page.write_text(generated(text), encoding="utf-8", newline="\n")
