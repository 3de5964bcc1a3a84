"""Reading a site file, or making a site from sources alone."""

import io
import os
import re
import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec.structs import replace

from drivers.links.files import paths_of
from drivers.text import decode_text
from monitor.config.checks import check_site
from monitor.config.site import Instrument, Site
from monitor.config.tables import to_table
from monitor.errors import InputError

_MAX_BYTES = 4_000_000
_DECIMAL_COMMA = re.compile(r"^([ \t]*[\w.-]+[ \t]*=[ \t]*)([+-]?\d+),(\d+)([ \t]*(?:#.*)?)$", re.MULTILINE)


def read_site(path: Path, needs_sources: bool = True) -> Site:
    """Read a site file and check all of it but the rules. Raises `InputError`.

    Without `needs_sources`, an instrument may lack its source, and a file with no source at all gets an instrument.
    """
    values = _parse(_read(path))
    if not needs_sources:
        _add_empty_sources(values)
    _anchor_paths(values, path.parent)
    site = to_table(values, Site)
    check_site(site)
    return site


def parse_value(key: str, text: str) -> Any:
    """A value as a site file would have it, except that a word needs no quotes."""
    text = text.lower() if text.lower() in ("true", "false") else text
    line = _DECIMAL_COMMA.sub(_decimal_point, f"{key}={text}")
    text = line.partition("=")[2]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # TOML has no .5 or 090, which people type for a height or a heading.
        return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text) else text


def site_from_sources(sources: Sequence[str], taken: Collection[str] = ()) -> Site:
    """Each source is an instrument, named after its file, port or address. No name is one of `taken`."""
    instruments: dict[str, Instrument] = {}
    for source in sources:
        name = name_of_source(source)
        while name in instruments or name in taken:
            name += f"-{len(instruments) + 1}"
        instruments[name] = Instrument(source=source)
    return Site(instruments=instruments)


def with_instruments(site: Site, **changes: Any) -> Site:
    return replace(
        site, instruments={name: replace(each, **changes) for name, each in site.instruments.items()}
    )


def is_url(source: str) -> bool:
    return "://" in source


def is_site_file(source: str) -> bool:
    """Whether the source is a site file, judged by its suffix or an [instruments] table near its start."""
    if is_url(source):
        return False
    if source.lower().endswith(".toml"):
        return True
    try:
        with Path(source).open("rb") if Path(source).is_file() else io.BytesIO() as file:
            return "[instruments" in decode_text(file.read(65536))
    except PermissionError:
        return False
    except (OSError, ValueError):
        return True


def _add_empty_sources(values: dict[str, Any]) -> None:
    if not values.get("instruments") and not values.get("loads"):
        values["instruments"] = {"instrument": {}}
    if isinstance(tables := values.get("instruments"), dict):
        for table in (each for each in tables.values() if isinstance(each, dict)):
            table.setdefault("source", "")


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}): check the path") from None
    text = decode_text(data)
    if "\0" in text:
        raise InputError("is not a site file: give a TOML file, or use `eddywatch replay` for a recording")
    if len(data) > _MAX_BYTES:
        raise InputError(
            f"is over the limit of {_MAX_BYTES / 1e6:g} MB for a site file: check that it is one"
        )
    if not text.strip():
        raise InputError("is empty: add [instruments.NAME] with a source")
    return text


def _parse(text: str) -> dict[str, Any]:
    text = _DECIMAL_COMMA.sub(_decimal_point, text.replace("\xa0", " "))
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML ({error}): {_remedy(text, str(error))}") from None
    if "\ufffd" in repr(values):
        raise InputError("has a value with characters of an old code page: save the file as UTF-8")
    return values


def _decimal_point(match: re.Match[str]) -> str:
    key, whole, fraction, rest = match.groups()
    if len(fraction) == 3 and int(whole) != 0:
        raise InputError(
            f"'{key.strip()} {whole},{fraction}' is ambiguous: write {whole}.{fraction} or {whole}{fraction}"
        )
    return f"{key}{whole}.{fraction}{rest}"


def _remedy(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text
    if re.search("[“”„‘’]", line):
        return "replace the curly quotes with straight ones"
    if "\\" in line:
        return "put a Windows path in single quotes"
    return "mend that line; text goes in quotes"


def _anchor_paths(values: Any, folder: Path) -> None:
    if isinstance(values, list):
        for entry in values:
            _anchor_paths(entry, folder)
    elif isinstance(values, dict):
        for key, value in values.items():
            is_path = (
                key in ("source", "data")
                or key.endswith("_file")
                or (key == "python" and ".py:" in str(value))
            )
            if is_path and isinstance(value, str) and value and not is_url(value):
                # `Path.expanduser` raises for a name that merely begins with a tilde.
                values[key] = str(folder / os.path.expanduser(value))  # noqa: PTH111
            _anchor_paths(value, folder)


def name_of_source(source: str) -> str:
    source = paths_of(source)[0]
    span = re.fullmatch(r"(.+)#\d+-\d+", source)
    name = Path(span[1] if span else source).name if span or Path(source).is_dir() else Path(source).stem
    if is_url(source):
        try:
            url = urlsplit(source)
            name = Path(url.path).stem or url.netloc.rpartition("@")[2]
        except ValueError:
            name = ""
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-_.")[:56] or "instrument"
