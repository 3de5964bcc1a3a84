"""Reading a site file, or making a site from sources alone."""

import io
import math
import os
import re
import tomllib
from collections.abc import Collection, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec.structs import replace

from drivers.text import decode_text
from monitor.alerts.built_in import all_rules
from monitor.config.blades import blade_model
from monitor.config.fatigue import Fatigue
from monitor.config.loads import Load
from monitor.config.site import Instrument, Rotor, Site
from monitor.config.tables import to_table
from monitor.config.values import MAX_HOPS_PER_WINDOW
from monitor.errors import InputError, nearest

_MAX_BYTES = 4_000_000
_DECIMAL_COMMA = re.compile(r"^([ \t]*[\w.-]+[ \t]*=[ \t]*)([+-]?\d+),(\d+)([ \t]*(?:#.*)?)$", re.MULTILINE)


def load_site(path: str | Path) -> Site:
    """Read and check a site file. Relative paths in it count from its own folder. Raises `InputError`."""
    path = Path(path)
    try:
        values = _parse(_read(path))
        _anchor_paths(values, path.parent)
        site = to_table(values, Site)
        check_site(site)
        all_rules(site)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return site


def site_from_sources(sources: Sequence[str]) -> Site:
    """Each source is an instrument, named after its file, port or address."""
    instruments: dict[str, Instrument] = {}
    for source in sources:
        name = stem = _name_of(source)
        while name in instruments:
            name = f"{stem}-{len(instruments) + 1}"
            stem = name
        instruments[name] = Instrument(source=source)
    return Site(instruments=instruments)


def with_instruments(site: Site, **changes: Any) -> Site:
    return replace(
        site, instruments={name: replace(each, **changes) for name, each in site.instruments.items()}
    )


def check_site(site: Site) -> None:
    """What no single key can show."""
    if not site.instruments and not site.loads:
        raise InputError("there is no instrument: add [instruments.NAME] with a source")
    _check_groups(site)
    _check_rotors(site)
    for name, instrument in site.instruments.items():
        matrix = instrument.beam_matrix
        if matrix is not None and (
            len(matrix) not in (3, 4) or any(len(row) != len(matrix) for row in matrix)
        ):
            raise InputError(f"the beam_matrix of {name} is not square: give 3 rows of 3 numbers, or 4 of 4")
        if instrument.window and instrument.hop and instrument.hop > instrument.window:
            raise InputError(
                f"the hop of {name} ({instrument.hop:g} s) is longer than its window ({instrument.window:g} s),"
                " which would leave pings out: shorten the hop"
            )
    windowed: list[tuple[str, Instrument | Load]] = [*site.instruments.items(), *site.loads.items()]
    for name, each in windowed:
        if each.window and each.hop and each.window > MAX_HOPS_PER_WINDOW * each.hop > 0:
            raise InputError(
                f"the window of {name} is over the limit of {MAX_HOPS_PER_WINDOW} hops:"
                f" set hop to {math.ceil(10 * each.window / MAX_HOPS_PER_WINDOW) / 10:g} s or more"
            )


def _check_groups(site: Site) -> None:
    members = [member for group in site.groups.values() for member in group.members]
    for name, group in site.groups.items():
        if name in site.instruments:
            raise InputError(f"the group {name} has an instrument's name: rename one")
        if len(group.members) != 2:
            raise InputError(f"the group {name} has {len(group.members)} members: name two coupled heads")
        for member in group.members:
            check_known(member, site.instruments, f"the group {name}")
            if members.count(member) > 1:
                raise InputError(f"{member} is a member twice: keep it in one group, once")


def _check_rotors(site: Site) -> None:
    for where, rotor in {
        "rotor": site.rotor,
        **{f"rotors.{name}": each for name, each in site.rotors.items()},
    }.items():
        if rotor is None:
            continue
        hubs = [hub for hub in (rotor.hub_height, rotor.hub_depth) if hub is not None]
        if len(hubs) != 1:
            raise InputError(f"[{where}] needs one of hub_height and hub_depth: give exactly one")
        if hubs[0] < rotor.diameter / 2:
            raise InputError(
                f"the disk of [{where}] is not all in the water: check its hub and diameter, in m"
            )
        for name in rotor.instruments:
            check_known(name, [*site.instruments, *site.groups], f"[{where}]")
        _check_rotor_loads(rotor, where, site.density)


def _check_rotor_loads(rotor: Rotor, where: str, density_kg_m3: float) -> None:
    curve = rotor.thrust_coefficient
    if isinstance(curve, tuple):
        if not curve:
            raise InputError(
                f"{where}.thrust_coefficient is empty: give a number, or [speed, coefficient] pairs"
            )
        for (before, _), (speed, _) in pairwise(curve):
            if speed <= before:
                raise InputError(
                    f"{where}.thrust_coefficient has {speed:g} m/s after {before:g}: put the speeds in rising order"
                )
    if rotor.cut_out is not None and rotor.cut_out <= rotor.cut_in:
        raise InputError(f"[{where}] would never run: put cut_out above cut_in")
    if curve is None and rotor.thrust_fatigue != Fatigue():
        raise InputError(
            f"[{where}.thrust_fatigue] has no thrust to count: add thrust_coefficient to [{where}]"
        )
    if rotor.blades is None and rotor.root_moment_fatigue != Fatigue():
        raise InputError(f"[{where}.root_moment_fatigue] has no moment to count: add [{where}.blades]")
    if rotor.blades:
        try:
            blade_model(rotor.blades, rotor.diameter, density_kg_m3)
        except InputError as error:
            raise InputError(f"[{where}.blades]: {error}") from None


def check_known(name: str, known: Collection[str], where: str) -> None:
    if name not in known:
        raise InputError(f"{where} names no instrument {name!r}: {nearest(name, known)}")


def is_url(source: str) -> bool:
    return "://" in source


def is_site_file(source: str) -> bool:
    """By its name, or by an [instruments] table near its start."""
    if is_url(source):
        return False
    try:
        with Path(source).open("rb") if Path(source).is_file() else io.BytesIO() as file:
            return source.lower().endswith(".toml") or "[instruments" in decode_text(file.read(65536))
    except (OSError, ValueError):
        return True


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}): check the path") from None
    text = decode_text(data)
    if len(data) > _MAX_BYTES or "\0" in text:
        raise InputError("is not a site file: give a TOML file, or use `eddywatch replay` for a recording")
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


def _name_of(source: str) -> str:
    span = re.fullmatch(r"(.+)#\d+-\d+", source)
    name = Path(span[1] if span else source).name if span or Path(source).is_dir() else Path(source).stem
    if is_url(source):
        try:
            url = urlsplit(source)
            name = Path(url.path).stem or url.netloc.rpartition("@")[2]
        except ValueError:
            name = ""
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-_.")[:56] or "instrument"
