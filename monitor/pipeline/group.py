"""Merges two coupled heads into one instrument, matching their cells by height and their pings by time."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from drivers import Pings, Setup
from dsp.buffers.window import Columns, WindowBuffer
from dsp.compiled import Floats, Integers, Samples
from dsp.flags import Flag
from dsp.geometry import mean_attitude
from monitor.config.site import Site
from monitor.pipeline.plan import Plan
from monitor.pipeline.velocity_range import ambiguity_m_s

_FOREVER_NS = 2**62
# Attitudes are averaged over this many pings, and checked for movement at the same interval.
_SETTLING_PINGS = 32
_MOVED_COSINE = float(np.cos(np.radians(5)))
# A ping's partner is the first within one period, starting this share of a period before the ping.
_EARLY_SHARE = 0.25
_MAX_WAITING = 200_000


@dataclass(frozen=True, eq=False)
class Screened:
    """Pings after QC, for a group or a test point. `plan` is a new object whenever their series starts again."""

    plan: Plan
    time_ns: Integers
    columns: Columns
    flags: int
    # True for pings replayed from the archive after a restart.
    is_old: bool = False

    def as_old(self) -> "Screened":
        return Screened(self.plan, self.time_ns, self.columns, self.flags, is_old=True)


def with_group_as_instrument(site: Site, name: str) -> Site:
    """Add the group as an instrument with its first member's settings, less those applied to its pings."""
    first = site.instruments[site.groups[name].members[0]]
    config = replace(
        first, clock="instrument", heading=None, pitch=None, roll=None, declination=0.0, head_rotation=None
    )
    return replace(site, instruments=site.instruments | {name: config})


class _Member:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.waiting = plan, WindowBuffer()

    def pings(self) -> tuple[Integers, Columns]:
        return self.waiting.view(-_FOREVER_NS, _FOREVER_NS)


class Merger:
    """Pairs two members' pings, on the first's times and cells. The result is the same whichever is ahead."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.problem: str | None = None
        self._names = names
        self._members: dict[str, _Member] = {}
        self._layout: _Layout | None = None

    def waiting(self, name: str) -> int:
        return len(self._members[name].waiting) if name in self._members else 0

    def offer(self, block: Screened) -> list[Pings]:
        name, merged = block.plan.name, []
        if name not in self._members or self._members[name].plan is not block.plan:
            merged = self.merge(_FOREVER_NS) if name == self._names[0] else []
            if name not in self._members or self._members[name].plan.setup != block.plan.setup:
                self._layout = None
            self._members[name] = _Member(block.plan)
        member = self._members[name]
        kept: Columns = {
            key: block.columns[key]
            for key in ("channels_m_s", "rotation", "pressure_dbar")
            if key in block.columns
        }
        if np.count_nonzero(is_stuck := block.columns["faults"] & Flag.STUCK.value):
            kept["channels_m_s"] = np.where(is_stuck[:, None, None], np.float32(np.nan), kept["channels_m_s"])
        member.waiting.append(block.time_ns, kept)
        if len(member.waiting) > _MAX_WAITING:
            member.waiting.drop_before(int(member.pings()[0][-_MAX_WAITING]))
        return merged + self.merge()

    def merge(self, overdue_ns: int = -_FOREVER_NS) -> list[Pings]:
        """Return the pings that can be merged. Up to `overdue_ns`, those without a partner are included."""
        if len(self._members) < 2:
            return []
        first, second = (self._members[name] for name in self._names)
        if unfit := [
            m.plan.name
            for m in (first, second)
            if not m.plan.channels_are_beams or not m.plan.settings.turbulence
        ]:
            self.problem = f"{unfit[0]} does not give single pings along beams, which a group needs"
            for member in (first, second):
                member.waiting.drop_before(_FOREVER_NS)
            return []
        merged = []
        while (self._layout or self._make_layout(first, second)) and (
            pings := self._pair(first, second, overdue_ns)
        ):
            merged.append(pings)
        return merged

    def _make_layout(self, first: _Member, second: _Member) -> bool:
        if min(len(first.waiting), len(second.waiting)) >= _SETTLING_PINGS:
            self._layout = _Layout(first, second)
            if not np.isfinite(self._layout.setup.channel_vectors).all():
                self._layout = None
                self.problem = "a member's attitude is unknown: set its heading, pitch and roll"
                first.waiting.drop_before(_FOREVER_NS)
                second.waiting.drop_before(_FOREVER_NS)
        return self._layout is not None

    def _pair(self, first: _Member, second: _Member, overdue_ns: int) -> Pings | None:
        layout = self._layout
        assert layout
        (time_ns, own), (other_ns, other) = first.pings(), second.pings()
        from_ns = time_ns - round(_EARLY_SHARE * layout.period_ns)
        partner = other_ns.searchsorted(from_ns)
        count = int(np.count_nonzero((partner < len(other_ns)) | (time_ns <= overdue_ns)))
        count, has_moved = layout.valid_pings(own["rotation"][:count])
        if has_moved:
            self._layout = None
        if not count:
            if len(time_ns):
                second.waiting.drop_before(int(from_ns[0]))
            has_new_layout = has_moved and self._make_layout(first, second)
            return self._pair(first, second, overdue_ns) if has_new_layout else None
        time_ns, from_ns, partner = time_ns[:count], from_ns[:count], partner[:count]
        paired = np.append(other_ns, _FOREVER_NS)[partner] < from_ns + layout.period_ns
        partner_m_s = np.full((count, *other["channels_m_s"].shape[1:]), np.nan, np.float32)
        partner_m_s[paired] = other["channels_m_s"][partner[paired]]
        channels = layout.join_channels(own["channels_m_s"][:count], partner_m_s)
        self.problem = (
            None if paired[-1] else f"{second.plan.name} has no ping at this time: check its link and clock"
        )
        first.waiting.drop_before(int(time_ns[-1]) + 1)
        second.waiting.drop_before(int(from_ns[-1]))
        return Pings(
            setup=layout.setup,
            time_ns=time_ns,
            velocity_m_s=channels,
            channels_m_s=channels,
            rotation=own["rotation"][:count] @ layout.attitude.T.astype(np.float32),
            pressure_dbar=own["pressure_dbar"][:count] if "pressure_dbar" in own else None,
        )


class _Layout:
    """The group's geometry, in the earth's axes, at the attitudes that the heads had when it was made."""

    def __init__(self, first: _Member, second: _Member) -> None:
        attitudes = [mean_attitude(m.pings()[1]["rotation"][:_SETTLING_PINGS])[0] for m in (first, second)]
        self.attitude = attitudes[0]
        self.period_ns = int(np.median(np.diff(first.pings()[0][:_SETTLING_PINGS])))
        self._taken = 0
        lead, rise = first.plan.setup, float(self.attitude[2] @ first.plan.setup.axis)
        height_m = first.plan.config.height + np.array(lead.range_m) * rise
        heads = list(zip((first.plan, second.plan), attitudes, strict=True))
        self._cells = [_nearest_cells(plan, attitude, height_m) for plan, attitude in heads]
        vectors = np.vstack([plan.setup.channel_vectors @ attitude.T for plan, attitude in heads])
        limits_m_s = [each for plan, _ in heads if (each := ambiguity_m_s(plan)) is not None]
        self.setup = Setup(
            format="group",
            model=f"{lead.model} and {second.plan.setup.model}",
            kind="profiler",
            coordinates="beam",
            channel_vectors=tuple(map(tuple, vectors.tolist())),
            axis=(0.0, 0.0, float(np.sign(rise))),
            beam_angle_deg=lead.beam_angle_deg,
            range_m=tuple((np.array(lead.range_m) * abs(rise)).tolist()),
            cell_size_m=lead.cell_size_m * abs(rise),
            rate_hz=lead.rate_hz,
            ambiguity_m_s=tuple(np.concatenate(limits_m_s).tolist()) if len(limits_m_s) == 2 else None,
            burst_pings=lead.burst_pings,
            burst_interval_s=lead.burst_interval_s,
            pressure_offset_dbar=lead.pressure_offset_dbar,
        )

    def valid_pings(self, rotation: Samples) -> tuple[int, bool]:
        """Count the next pings that this layout is valid for, and say whether the head then moved."""
        checked = np.arange(
            _SETTLING_PINGS - self._taken % _SETTLING_PINGS - 1, len(rotation), _SETTLING_PINGS
        )
        cosine = ((rotation[checked] * self.attitude).sum(axis=(1, 2)) - 1) / 2
        moved = checked[cosine < _MOVED_COSINE]
        count = int(moved[0]) + 1 if len(moved) else len(rotation)
        self._taken += count
        return count, bool(len(moved))

    def join_channels(self, *channels_m_s: Samples) -> Samples:
        parts = [
            np.where(cells >= 0, np.take_along_axis(values, cells[None], axis=2), np.float32(np.nan))
            for values, cells in zip(channels_m_s, self._cells, strict=True)
        ]
        return np.concatenate(parts, axis=1)


def _nearest_cells(plan: Plan, attitude: Floats, height_m: Floats) -> Integers:
    """[beam, height]: the cell nearest to each height, or −1. A tilted head's beams climb at different rates."""
    setup, vectors = plan.setup, np.array(plan.setup.channel_vectors)
    climb = (vectors @ attitude[2]) / (vectors @ setup.axis)
    distance_m = np.abs(
        plan.config.height + np.multiply.outer(climb, setup.range_m)[:, None] - height_m[:, None]
    )
    reach_m = 0.75 * setup.cell_size_m * np.abs(climb)[:, None]
    return np.where(distance_m.min(axis=2) <= reach_m, distance_m.argmin(axis=2), -1)
