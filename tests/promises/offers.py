"""What the code offers to other programs, as subjects and their words.

`python -m tests.promises.offers` prints the list to keep for a release.
"""

import dataclasses
import inspect
from importlib import import_module
from typing import Protocol

import click
import msgspec.inspect

from monitor.catalogue import FLAGS, KINDS, METRICS
from monitor.cli import eddywatch
from monitor.config.site import Site
from monitor.outputs.web.routes import _Routes

PACKAGES = (
    "eddywatch",
    "monitor",
    "monitor.simulator",
    "drivers",
    "drivers.commands",
    "streaming",
    "streaming.hooks",
)
PROTOCOLS = ("__enter__", "__aenter__", "__iter__", "__len__", "__getitem__")


def offers():
    found = [*names(), *commands(eddywatch, "eddywatch"), *keys(msgspec.inspect.type_info(Site), "site")]
    found += [*messages(), *routes()]
    return {subject: list(dict.fromkeys(words)) for subject, words in found}


def names():
    public = {module: import_module(module).__all__ for module in PACKAGES}
    for module, listed in (public | {"monitor.stats.fatigue": ["read_histogram"]}).items():
        yield f"module {module}", listed
        for name in listed:
            value = getattr(import_module(module), name)
            if inspect.isclass(value):
                yield from members(value, f"{module}.{name}")
            elif inspect.isfunction(value):
                yield f"call {module}.{name}", parameters(value)


def members(cls, path):
    ours = [each for each in cls.__mro__ if each.__module__.partition(".")[0] in PACKAGES]
    words = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each))}
    words = sorted(name for name in words if not name.startswith("_") or name in PROTOCOLS)
    yield f"class {path}", words
    if (
        any("__init__" in vars(each) or "__new__" in vars(each) for each in ours)
        and Protocol not in cls.__bases__
    ):
        yield f"call {path}", parameters(cls)
    fields = {each.name for each in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else ()
    for name in words:
        method = getattr(cls, name, None)
        if inspect.isroutine(method) and name not in (*fields, *PROTOCOLS):
            yield f"call {path}.{name}", parameters(method)


def parameters(function):
    """`0:name` may be given in that position, and `name=` may be left out."""
    words = ["(awaited)" if inspect.iscoroutinefunction(function) else "(plain)"]
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(given):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            words.append("(*)" if each.kind == each.VAR_POSITIONAL else "(**)")
        else:
            words.append(each.name if each.kind == each.KEYWORD_ONLY else f"{position}:{each.name}")
            words += [f"{each.name}="] * (each.default is not each.empty)
    return words


def commands(command, path):
    words = []
    for position, each in enumerate(p for p in command.params if isinstance(p, click.Argument)):
        words += [f"{position}:argument", *[f"{position}:arguments"] * (each.nargs == -1)]
    for each in command.params:
        spellings = [*each.opts, *each.secondary_opts] if isinstance(each, click.Option) else []
        words += [spelling + "=" * (not each.is_flag) for spelling in spellings]
        words += [f"{each.opts[-1]}={choice}" for choice in getattr(each.type, "choices", ())]
    yield f"command {path}", words
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from commands(command.get_command(None, name), f"{path} {name}")


def keys(table, path):
    """`key=` may be left out."""
    words, inner = [], []
    for field in table.fields:
        words.append(field.encode_name + "=" * (not field.required))
        for kind, ending in leaves(field.type):
            if isinstance(kind, msgspec.inspect.StructType):
                inner += keys(kind, f"{path}.{field.encode_name}{ending}")
            words += [f"{field.encode_name}={value}" for value in getattr(kind, "values", ())]
    return [(f"table {path}", words), *inner]


def leaves(kind, ending=""):
    match kind:
        case msgspec.inspect.Metadata():
            yield from leaves(kind.type, ending)
        case msgspec.inspect.UnionType():
            for each in kind.types:
                yield from leaves(each, ending)
        case msgspec.inspect.DictType():
            yield from leaves(kind.value_type, ".NAME")
        case msgspec.inspect.CollectionType():
            yield from leaves(kind.item_type, "[]")
        case _:
            yield kind, ending


def messages():
    yield "kinds", KINDS
    yield "flags", FLAGS
    for name, metric in METRICS.items():
        stored = ["influx={}.{}".format(*metric.influx)] if metric.influx else []
        yield f"metric {name}", [metric.type, f"unit={metric.unit.replace(' ', '.')}", *stored]


def routes():
    application = _Routes(None, None, None).application()
    methods = {}
    for route in application.router.routes():
        methods.setdefault(f"route {route.resource.canonical}", []).append(route.method)
    return methods.items()


if __name__ == "__main__":
    for subject, words in offers().items():
        print(f"{subject} |", *words)
