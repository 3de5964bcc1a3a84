"""Exports the cleaned pings, a window at a time, so that a record of any length fits in memory."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Protocol

from monitor.campaign.export.files import drafting
from monitor.campaign.export.pings_csv import PingTable
from monitor.campaign.periods import sites_to_replay
from monitor.campaign.pings import PingBlock, ping_blocks
from monitor.config.options import Options
from monitor.errors import InputError


class _File(Protocol):
    def append(self, block: PingBlock) -> None: ...


def export_pings(
    output: Path, form: str, options: Options, chosen: dict[str, Any], decimal_comma: bool
) -> list[Path]:
    """Write a file for each instrument and layout of cells. `chosen` has the options that `report` shares."""
    if options.hop or options.points:
        raise InputError("--pings takes neither --hop nor --points: trim the pings with --start and --end")
    sites = sites_to_replay(chosen["sources"], chosen["config"], options)
    inputs = [name for name in (*chosen["sources"], chosen["config"]) if name]
    names = chosen["instrument"] or {name for site in sites for name in site.instruments}

    def make(path: Path, block: PingBlock) -> _File:
        if form == "csv":
            return PingTable(path, block, decimal_comma)
        # Imported late because netCDF4 is an extra.
        from monitor.campaign.export.pings_netcdf import PingFile

        return PingFile(path, block, inputs)

    paths: list[Path] = []
    files: dict[object, _File] = {}
    with drafting(output, form, chosen["overwrite"], inputs, paths) as new_file:
        for block in ping_blocks(
            sites, not options.no_qc, chosen["instrument"], chosen["start"], chosen["end"]
        ):
            if block.layout not in files:
                # `new_file` numbers an instrument's further layouts.
                files[block.layout] = make(new_file(_label(block, names)), block)
            files[block.layout].append(block)
    return paths


def _label(block: PingBlock, names: Collection[str]) -> str:
    """What tells a series' file from the others. The main series of a lone instrument needs nothing."""
    if len(names) > 1:
        return block.plan.name
    return "" if block.plan.name in names else block.plan.setup.series
