"""The names under which an instrument's further series, such as its averages, are published."""

from collections.abc import Container

# The values that a decoder may give to `Setup.series`, besides the main series' empty one.
_SERIES = ("burst", "average", "burst2", "average2", "waves", "vertical")


def series_name(instrument: str, series: str) -> str:
    """`NAME` for the main series, and for example `NAME-average` for another."""
    return f"{instrument}-{series}" if series else instrument


def instrument_of(name: str, known: Container[str]) -> str:
    """The instrument among `known` that a published name belongs to; the name itself if there is none."""
    instrument, _, series = name.rpartition("-")
    return instrument if name not in known and instrument in known and series in _SERIES else name
