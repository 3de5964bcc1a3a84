"""An export from start to end: its files appear together, or not at all."""

import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.campaign.export.fields import NewFile, unused
from monitor.campaign.export.tables import write_tables
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.campaign.results import Results


_FORMATS = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}


def format_of(output: Path, chosen: str | None = None, decimal_comma: bool = False) -> str:
    """`netcdf` or `csv`. It refuses what cannot be written, so ask before a long replay."""
    by_ending = _FORMATS.get(output.suffix.lower())
    form = chosen or by_ending
    if form not in _FORMATS.values() or not form:
        raise InputError(f"cannot tell the format of {output}: end it in .nc or .csv, or give --format")
    if by_ending not in (None, form):
        raise InputError(f"--format {form} does not fit the ending of {output}: change one of them")
    if output.is_dir():
        raise InputError(f"{output} is a folder: name a file in it")
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if form == "netcdf" and decimal_comma:
        raise InputError("--decimal-comma is for CSV: leave it out, or end the output in .csv")
    if form == "netcdf" and not find_spec("netCDF4"):
        raise InputError("NetCDF needs netCDF4: install it with `pip install 'eddywatch[netcdf]'`")
    return form


@contextmanager
def _draft_folder(parent: Path) -> Iterator[Path]:
    """A folder for unfinished files. `tempfile` is not used: on Windows only their owner could then read them."""
    folder = parent / f".eddywatch-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def export_results(
    results: "Results",
    output: Path,
    form: str | None = None,
    *,
    instruments: list[str] | None = None,
    overwrite: bool = False,
    separate: bool = False,
    decimal_comma: bool = False,
) -> list[Path]:
    """The files written: `output`, or names made from it. With `separate`, no two windows overlap."""

    form = format_of(output, form, decimal_comma)
    instruments, gauges = results.split(instruments or results.instruments())
    gauges = gauges or results.instruments("load")
    if not (instruments or gauges):
        raise InputError("there is no window to export: check the source, and the times if you gave any")
    separate |= results.is_separate
    windows, loads = results.windows("stats", separate), results.windows("load", separate)
    paths: list[Path] = []
    with drafting(output, form, overwrite, results.sources, paths) as new_file:
        if form == "csv":
            write_tables(results, instruments, gauges, windows, loads, new_file, decimal_comma)
        else:
            # Imported late because netCDF4 is an extra.
            from monitor.campaign.export.netcdf import write_netcdf

            write_netcdf(results, instruments, gauges, windows, loads, new_file, separate)
    return paths


@contextmanager
def drafting(
    output: Path, form: str, overwrite: bool, inputs: Sequence[str], paths: list[Path]
) -> Iterator[NewFile]:
    """Gives out paths to write to. On success their files move to names made from `output`, listed in `paths`."""
    suffix = output.suffix or (".csv" if form == "csv" else ".nc")

    def new_file(*parts: str) -> Path:
        stem = unused("_".join((output.stem, *filter(None, parts))), (path.stem for path in paths))
        paths.append(path := output.with_name(stem + suffix))
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists: add --overwrite, or choose another name with -o")
        return Path(draft, path.name)

    try:
        with _draft_folder(output.parent) as draft:
            yield new_file
            for path in filter(Path.exists, paths):
                if any(Path(source).exists() and path.samefile(source) for source in inputs):
                    raise InputError(f"{path} is an input: choose another name with -o")
                # A spreadsheet locks the file that it shows: find out before any file is replaced.
                path.open("ab").close()
            for path in paths:
                Path(draft, path.name).replace(path)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error}") from None
