"""The metrics, by message kind and path. Add to them; a released name never changes."""

from dataclasses import dataclass
from typing import Literal

KINDS = ("flow", "stats", "spectra", "alert", "status")

Type = Literal["number", "boolean", "text", "words"]


@dataclass(frozen=True)
class Metric:
    """`name` is the kind, then the path in the message. `unit` is in UDUNITS form; "1" is a plain ratio."""

    name: str
    unit: str
    meaning: str
    type: Type = "number"

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(self.name.split(".")[1:])

    @property
    def shape(self) -> tuple[str, ...]:
        """What the value is a list by."""
        return {"cells": ("cell",), "beams": ("beam", "cell")}.get(self.path[0], ())

    @property
    def influx(self) -> tuple[str, str] | None:
        """The measurement and the field, if InfluxDB stores it."""
        if self.kind == "spectra" or (self.shape and self.kind != "stats"):
            return None
        if self.shape:
            return {"cells": "profile", "beams": "beam"}[self.path[0]], "_".join(self.path[1:])
        return self.kind, "_".join(self.path)


_SPEED, _STRESS = "m s-1", "m2 s-2"

_FLOW = [
    Metric("flow.speed", _SPEED, "Horizontal speed of this ping, averaged over the good cells"),
    Metric("flow.direction", "degree", "Where this ping's flow goes, clockwise from north"),
    Metric("flow.ti_u", "1", "Streamwise intensity over the window that ends now, noise out, cells pooled"),
    Metric("flow.flags", "", "Flags", "words"),
]

_WINDOW = [
    Metric("stats.window_s", "s", "Length of the window, which ends just before `time`"),
    Metric("stats.pings", "1", "Pings received in the window"),
    Metric("stats.coverage", "1", "Pings received over pings due"),
    Metric("stats.flags", "", "Flags of the window, and those that every cell has", "words"),
    Metric("stats.beams.variance", _STRESS, "Variance about the window's straight line, with noise"),
    Metric("stats.beams.noise_variance", _STRESS, "Doppler noise variance"),
    Metric("stats.waves.present", "", "Whether Hm0 is above `wave_height`; null if unknown", "boolean"),
    Metric("stats.waves.hm0", "m", "Significant wave height"),
    Metric("stats.waves.tp", "s", "Peak wave period"),
]

_CELLS = [
    Metric("stats.cells.range", "m", "Distance of the cell's centre along the instrument's axis"),
    Metric("stats.cells.speed", _SPEED, "Speed of the mean horizontal flow"),
    Metric("stats.cells.direction", "degree", "Where the mean flow goes, clockwise from north"),
    Metric("stats.cells.east", _SPEED, "Mean eastward velocity"),
    Metric("stats.cells.north", _SPEED, "Mean northward velocity"),
    Metric("stats.cells.up", _SPEED, "Mean upward velocity"),
    *(Metric(f"stats.cells.{a}{a}", _STRESS, f"Variance of {a}, noise out") for a in "uvw"),
    *(Metric(f"stats.cells.{a}{b}", _STRESS, f"Covariance of {a} and {b}") for a, b in ("uv", "uw", "vw")),
    Metric("stats.cells.tke", _STRESS, "Turbulent kinetic energy, (uu + vv + ww) / 2"),
    *(Metric(f"stats.cells.ti_{a}", "1", f"Turbulence intensity, √{a}{a} / speed") for a in "uvw"),
    Metric("stats.cells.ti_u_raw", "1", "`ti_u` with the noise left in"),
    Metric("stats.cells.coverage", "1", "Share of the pings received that gave this cell a velocity"),
    Metric("stats.cells.assumed", "", "The stresses that the beams alone do not fix", "words"),
    Metric("stats.cells.flags", "", "Flags of the cell", "words"),
]

_COUNTERS = {
    "bytes": "Bytes received",
    "skipped_bytes": "Bytes that belonged to no sound frame",
    "pings": "Pings decoded",
    "repeated_pings": "Pings that came twice and were used once",
    "bad_times": "Pings with an impossible time stamp",
    "restarts": "Times the windows started again",
    "reconnects": "Times the link was lost",
    "windows": "Windows published",
    "shed_windows": "Windows left out because the computer was behind",
    "faults": "Internal errors that the monitor survived",
}

_STATUS = [
    Metric(
        "status.link",
        "",
        "connecting, up, silent, down, ended (a recording) or offline (the monitor)",
        "text",
    ),
    Metric("status.error", "", "Why no pings come, and the remedy", "text"),
    Metric("status.model", "", "The instrument's model", "text"),
    Metric("status.serial", "", "Its serial number", "text"),
    Metric("status.data_age_s", "s", "Time since the last ping arrived"),
    Metric("status.rate_hz", "s-1", "Pings received per second, lately"),
    Metric("status.clock_offset_s", "s", "How far the instrument's clock is ahead of the host's"),
    *(Metric(f"status.counters.{name}", "1", meaning) for name, meaning in _COUNTERS.items()),
    Metric("status.archive.bytes", "1", "Size of the site's raw archive"),
    Metric("status.archive.deleted_bytes", "1", "Old bytes deleted to stay under its cap"),
    Metric("status.archive.lost_bytes", "1", "Bytes of this instrument that could not be archived"),
    Metric("status.archive.error", "", "What is wrong with the archive", "text"),
    Metric("status.backlog.bytes", "1", "Bytes waiting to be decoded"),
    Metric("status.backlog.windows", "1", "Windows waiting to be worked on"),
]

for _key, _title in (("mqtt", "the broker"), ("influx", "InfluxDB"), ("journal", "the journal")):
    if _key != "journal":
        _STATUS.append(
            Metric(f"status.delivery.{_key}.connected", "", f"Whether {_title} is reached", "boolean")
        )
    _STATUS += [
        Metric(f"status.delivery.{_key}.backlog", "1", f"Messages waiting for {_title}"),
        Metric(f"status.delivery.{_key}.dropped", "1", f"Messages that {_title} will never get"),
        Metric(f"status.delivery.{_key}.error", "", f"What is wrong with {_title}", "text"),
    ]

METRICS = {metric.name: metric for metric in (*_FLOW, *_WINDOW, *_CELLS, *_STATUS)}
