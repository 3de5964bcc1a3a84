"""Writes the cleaned pings."""

from pathlib import Path
from typing import Any

from monitor.config.options import Options


def export_pings(
    output: Path, form: str, options: Options, chosen: dict[str, Any], decimal_comma: bool
) -> list[Path]:
    return []
