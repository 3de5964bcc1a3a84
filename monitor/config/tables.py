"""From parsed TOML to typed tables, with errors that name the key and the remedy."""

import re
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from monitor.config.values import NAME_PATTERN, Table
from monitor.errors import InputError, nearest

_T = TypeVar("_T", bound=Table)
_NAME_RULE = "use up to 64 letters, digits, '-', '_' or '.', beginning with a letter or digit"
_PLAIN_WORDS = {
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "Expected": "expected",
}


def to_table(values: Any, table: type[_T], where: str = "") -> _T:
    """Check parsed TOML and convert it to `table`. `where` is the table's dotted path in the file."""
    place = f" in [{where}]" if where else ""
    _expect(values, dict, where, f"a table: write [{where}] above its keys")
    fields = {field.name: field for field in msgspec.structs.fields(table)}
    for key in values.keys() - fields.keys():
        if f"{key}_env" in fields:
            remedy = " or ".join(each for each in (f"{key}_env", f"{key}_file") if each in fields)
            raise InputError(f"'{key}'{place} would leave a secret in the file: use {remedy}")
        raise InputError(f"unknown key {key!r}{place}: {nearest(key, fields)}")
    for key, field in fields.items():
        if field.required and key not in values:
            raise InputError(f"the key '{key}' is missing{place}: add it")
    prefix = f"{where}." if where else ""
    return table(**{key: _convert(value, fields[key].type, prefix + key) for key, value in values.items()})


def bare_type(annotation: Any) -> Any:
    """Strip `Annotated` and `| None` from a type."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated or (origin in (Union, UnionType) and arguments[1:] == (type(None),)):
        return bare_type(arguments[0])
    return annotation


def is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Table)


def check_name(name: str, what: str) -> str:
    if not re.match(NAME_PATTERN, name):
        raise InputError(f"{name!r} cannot name {what}: {_NAME_RULE}")
    return name


def _convert(value: Any, annotation: Any, where: str) -> Any:
    bare = bare_type(annotation)
    origin, arguments = get_origin(bare), get_args(bare)
    if is_table(bare):
        return to_table(value, bare, where)
    if origin is dict and is_table(arguments[1]):
        _expect(value, dict, where, f"named tables: write [{where}.NAME]")
        return {
            check_name(name, f"an entry of [{where}]"): to_table(entry, arguments[1], f"{where}.{name}")
            for name, entry in value.items()
        }
    if origin is tuple and is_table(arguments[0]):
        _expect(value, list, where, f"a list of tables: write [[{where}]] above each")
        return tuple(to_table(entry, arguments[0], f"{where}.{n}") for n, entry in enumerate(value, 1))
    if origin is Literal and value not in arguments:
        raise InputError(f"{where} cannot be {value!r}: {nearest(str(value), map(str, arguments))}")
    if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
        raise InputError(f"{where} holds a control character: put a Windows path in single quotes")
    try:
        return msgspec.convert(value, annotation)
    except msgspec.ValidationError as error:
        reason = _NAME_RULE if "matching regex" in str(error) else str(error)
        for term, plain in _PLAIN_WORDS.items():
            reason = reason.replace(" | null", "").replace(term, plain)
        raise InputError(f"{where} is wrong: {reason}") from None


def _expect(value: Any, kind: type, where: str, remedy: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{where} must be {remedy}")
