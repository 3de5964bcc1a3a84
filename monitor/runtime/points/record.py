"""Buffers one test point's pings, and analyses them into a `point` message."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec.structs import asdict

from dsp.buffers.window import Columns, WindowBuffer
from dsp.compiled import Floats, Integers
from dsp.flags import Flag
from dsp.geometry import flow_frames
from dsp.scales.stationarity import stationarity
from monitor.archive.state import StateStore
from monitor.catalogue.axes import OWN_MEANS
from monitor.pipeline.group import Screened
from monitor.pipeline.plan import Plan
from monitor.pipeline.window import Memory, Window
from monitor.runtime.points.entry import Edit, Entry, Label, Status
from monitor.stats.window import analyse, compact
from streaming import Message, rfc3339

_LONGEST_NS, _MAX_SAMPLES = 3600 * 10**9, 10_000_000
_EDGES = np.linspace(-5.125, 5.125, 42)
_CONVERGENCE_STEPS = 60


class Record:
    def __init__(self, label: Label, status: Status = "current", edits: tuple[Edit, ...] = ()) -> None:
        self.label = label
        self._entry = Entry("", label, "", "", 0, status, edits)
        self._buffer = WindowBuffer()
        self._last: Screened | None = None
        self._first_ns = 0

    def takes(self, block: Screened) -> bool:
        """Whether the block can be added: not if the series has restarted, or the record is at its limit."""
        if self._last is None:
            return True
        is_full = len(self._buffer) * block.columns["channels_m_s"][0].size > _MAX_SAMPLES
        return (
            block.plan is self._last.plan and not is_full and block.time_ns[0] - self._first_ns < _LONGEST_NS
        )

    def add(self, block: Screened) -> None:
        self._first_ns = self._first_ns if self._last else int(block.time_ns[0])
        self._last = block
        self._buffer.append(block.time_ns, block.columns)

    def snapshot(self, state: str) -> "Snapshot | None":
        if self._last is None or len(self._buffer) < 2:
            return None
        return Snapshot(self.label, state, self._last.plan, self._last.flags, *self._buffer.view(0, 2**62))

    def entry(self, snapshot: "Snapshot") -> Entry:
        """Bring the record's one entry up to this snapshot, and return it."""
        entry = self._entry
        entry.instrument, entry.pings = snapshot.plan.name, len(snapshot.time_ns)
        entry.start, entry.time = rfc3339(int(snapshot.time_ns[0])), rfc3339(snapshot.stamp_ns)
        entry.is_unfinished = snapshot.state == "running"
        return entry


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A record's pings so far, which another thread can analyse while more arrive."""

    label: Label
    state: str
    plan: Plan
    flags: int
    time_ns: Integers
    columns: Columns
    # Added to the message's time, to tell points apart that end on the same ping.
    delay_ns: int = 0

    @property
    def end_ns(self) -> int:
        return int(self.time_ns[-1]) + int(np.median(np.diff(self.time_ns[:100])))

    @property
    def stamp_ns(self) -> int:
        return self.end_ns + self.delay_ns

    def message(self) -> Message:
        time_ns, end_ns, is_final = self.time_ns, self.end_ns, self.state == "stopped"
        plan = replace(self.plan, window_ns=end_ns - int(time_ns[0]))
        window = Window(plan, end_ns, time_ns, self.columns, Flag(self.flags), Memory(StateStore()), is_final)
        analysis, bodies = analyse(window)
        stats = bodies["stats"]
        cell = stats["stationarity"]["cell"] or 0
        mean_m_s = analysis.mean.mean_m_s[:, cell]
        along = flow_frames(mean_m_s[:1], mean_m_s[1:2])[0] @ analysis.mean.velocity_m_s[:, cell]
        uu = float(analysis.tensor.stresses[0, cell])
        # Without a valid variance, pass an empty series so that convergence is reported as unknown.
        settled = stationarity(along[0] if uu > 0 else along[0, :0], window.grid.rate_hz, uu)
        body: dict[str, Any] = asdict(self.label) | {
            "state": self.state,
            "start": rfc3339(int(time_ns[0])),
            "duration_s": plan.window_ns / 1e9,
            "pings": len(time_ns),
            "cell": cell,
            "speed": stats["cells"]["speed"][cell],
            **{key: stats["cells"][key][cell] for key in ("ti_u", "ti_u_full", "ti_u_full_se")},
            **{key: stats["cells"][key][cell] for key in OWN_MEANS if key in stats["cells"]},
            "mean_error": settled.mean_error,
            "variance_error": settled.variance_error,
            "mean_converged": settled.mean_converged,
            "variance_converged": settled.variance_converged,
            "converged": settled.converged,
            "flags": sorted({*stats["flags"], *stats["cells"]["flags"][cell]}),
        }
        if is_final:
            body |= {"stats": stats, "spectra": bodies.get("spectra")} | compact(
                {
                    "distribution": _distribution(along),
                    "convergence": _convergence(along[0], window.grid.rate_hz),
                }
            )
        return Message("point", plan.site.site, plan.name, self.stamp_ns, body)


@np.errstate(divide="ignore", invalid="ignore")
def _distribution(velocity_m_s: Floats) -> dict[str, Any]:
    """Return the histograms and moments of u, v and w as measured, noise included."""
    table: dict[str, Any] = {"edges": _EDGES}
    for name, series in zip("uvw", velocity_m_s, strict=True):
        values = series[np.isfinite(series)]
        count = np.float64(len(values))
        values = values - values.sum() / count
        deviation = np.sqrt((values**2).sum() / count)
        scores = values / deviation
        table[name] = {
            "density": np.histogram(scores[np.isfinite(scores)], _EDGES)[0] / (count * np.diff(_EDGES)),
            "deviation": deviation,
            "skewness": (scores**3).sum() / count,
            "kurtosis": (scores**4).sum() / count,
        }
    return table


@np.errstate(divide="ignore", invalid="ignore")
def _convergence(speed_m_s: Floats, rate_hz: float) -> dict[str, Floats]:
    last = np.unique(np.linspace(0, len(speed_m_s) - 1, _CONVERGENCE_STEPS + 1).astype(int)[1:])
    count = np.isfinite(speed_m_s).cumsum()[last]
    mean, squares = (np.nancumsum(speed_m_s**power)[last] / count for power in (1, 2))
    return {
        "duration_s": (last + 1) / rate_hz,
        "mean": mean,
        "variance": (squares - mean**2) * count / (count - 1),
    }
