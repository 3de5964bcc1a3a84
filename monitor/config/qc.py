"""The quality-control keys of an instrument."""

from typing import Annotated

from monitor.config.values import Angle, Decibels, Percent, Share, Speed, Table, about


class Qc(Table, frozen=True, kw_only=True):
    enabled: Annotated[bool, about("false does what `--no-qc` does")] = True
    min_correlation: Annotated[Percent | None, about("%; default: the maker's customary limit")] = None
    min_amplitude: Annotated[Decibels | None, about("dB; default: not tested")] = None
    min_snr: Annotated[Decibels | None, about("dB; default: not tested")] = None
    max_speed: Annotated[Speed, about("m/s along a beam or axis")] = 5.0
    min_coverage: Annotated[Share, about("share of samples below which a cell is null")] = 0.5
    max_motion: Annotated[Angle, about("degrees rms of attitude past which stresses are null")] = 3.0
