"""A rotor's thrust and root moment, as `stats` holds them.

The pings say when the loads are known, and whether the rotor runs and how fast. The cycles are those of the flow
that the whole window shows the rotor to have met.
"""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers
from dsp.fatigue.blades import Sweep
from dsp.flags import Flag
from dsp.turbulence.series import nan_mean
from monitor.archive.ledger import Known
from monitor.config.fatigue import Fatigue
from monitor.pipeline.flow import MAX_RATE_HZ, SLOT_NS
from monitor.pipeline.rotor_loads import LoadModel
from monitor.pipeline.rotors import Disk
from monitor.pipeline.window import Window
from monitor.stats.fatigue import account, has_gaps
from monitor.stats.rotor_inflow import Inflow

_FIXED_EXPONENT = 10
# The blade's kernels hold the GIL, so they run on this many pings at a time to avoid delaying `flow`.
_PINGS_AT_ONCE = 256


def load_tables(
    window: Window, disk: Disk, inflow: Inflow | None, has_cycles: bool
) -> tuple[dict[str, Any], int]:
    """Return the entries that the loads add to the rotor's table, and their flags.

    `has_cycles` is false where averaging has removed the flow's cycles, or the head's own motion has added some.
    """
    rotor, (time_ns, columns) = disk.rotor, window.loads[disk.name]
    model, body = LoadModel(window.plan, rotor), dict[str, Any]()
    body["load_frame"] = "hub" if model.is_relative else "ground"
    flags = int(np.bitwise_or.reduce(columns["flags"]))
    loads = {name: columns[name] for name in model.definitions}
    if has_cycles:
        loads = _loads(window, model, time_ns, columns, inflow)
    window_s = window.plan.window_ns / 1e9
    expected_s = (window.time_ns[-1] - window.time_ns[0]) / 1e9 if window.flags & Flag.FILLING else window_s
    for load, fatigue in (("thrust", rotor.thrust_fatigue), ("root_moment", rotor.root_moment_fatigue)):
        if load not in loads:
            continue
        name = f"{load}-{disk.name}" if disk.name else load
        table, fixed = _table(
            window,
            name,
            fatigue,
            model.definitions[load],
            *_by_step(window, time_ns, loads[load]),
            has_cycles,
        )
        body |= {load: table["mean"], f"{load}_del": fixed, f"{load}_fatigue": table}
        flags |= Flag.LOAD_GAPS * (window.plan.settings.turbulence and has_gaps(table, expected_s))
    return body, flags


def _loads(
    window: Window, model: LoadModel, time_ns: Integers, columns: Columns, inflow: Inflow | None
) -> Columns:
    """Return `thrust` [ping] and `root_moment` [ping, step], filtering each run between gaps separately."""
    slow_m_s, parked = columns["slow_speed"], columns["flags"] & Flag.PARKED.value != 0
    known = np.flatnonzero(np.isfinite(slow_m_s))
    loads: Columns = {name: np.full(len(time_ns), np.nan) for name in model.definitions}
    if inflow is None or not len(known):
        return loads
    if "root_moment" in loads:
        interval_s = max(1 / window.grid.rate_hz, 1 / MAX_RATE_HZ) if len(time_ns) > 1 else 0.0
        steps = model.blade.steps_for(float(slow_m_s[known].max()), interval_s)
        loads["root_moment"] = np.full((len(time_ns), steps), np.nan)
    gap_ns = Known.of(time_ns, slow_m_s, _period_ns(window)).gap_ns
    slots = window.grid.slots[window.time_ns.searchsorted(time_ns)]
    for run in np.split(known, np.flatnonzero(np.diff(time_ns[known]) > gap_ns) + 1):
        flow, within = inflow.during(slice(slots[run[0]], slots[run[-1]] + 1)), slots[run] - slots[run[0]]
        if "thrust" in loads:
            loads["thrust"][run] = model.thrust_n(
                inflow.relative(flow.disk_speed_m_s()[within], slots[run]), parked[run]
            )
        if "root_moment" in loads:
            # Start at the azimuth that `flow` had, so that overlapping windows agree on the blade's position.
            sweep = Sweep(model.blade, float(columns["azimuth"][run[0]]), steps)
            above_hub_m = inflow.cells.above_hub_m
            along_m_s = inflow.relative(flow.profile_m_s()[within], slots[run], above_hub_m)
            moment_n_m = _swept(sweep, time_ns[run], along_m_s, above_hub_m, slow_m_s[run])
            loads["root_moment"][run] = np.where(parked[run, None], 0, moment_n_m)
    return loads


def _swept(
    sweep: Sweep, time_ns: Integers, along_m_s: Floats, above_hub_m: Floats | None, slow_m_s: Floats
) -> Floats:
    height_m = np.broadcast_to(0.0 if above_hub_m is None else above_hub_m, along_m_s.shape)
    by_ping = time_ns, along_m_s, height_m, np.zeros(len(time_ns)), slow_m_s
    firsts = range(0, len(time_ns), _PINGS_AT_ONCE)
    return np.concatenate(
        [sweep.push(*(each[i : i + _PINGS_AT_ONCE] for each in by_ping))[0] for i in firsts]
    )


def _table(
    window: Window,
    name: str,
    fatigue: Fatigue,
    model: dict[str, Any],
    time_ns: Integers,
    load: Floats,
    has_cycles: bool,
) -> tuple[dict[str, Any], float]:
    """Return a load's fatigue table, and its damage-equivalent load at the fixed exponent."""
    plan = window.plan
    counted = load if has_cycles else np.full(len(load), np.nan)
    wider = replace(fatigue, wohler=(*fatigue.wohler, _FIXED_EXPONENT))
    start_ns = window.end_ns - plan.window_ns
    table = account(
        window.memory.store,
        name,
        wider,
        time_ns,
        counted,
        start_ns,
        window.end_ns,
        model=model,
        save=window.is_early,
        is_counted=window.is_out_of_order,
        period_ns=_period_ns(window),
    )
    table["method"] = model["method"]
    if not has_cycles:
        table["mean"] = float(nan_mean(load))
    key = f"del_m{_FIXED_EXPONENT}"
    return table, table[key] if _FIXED_EXPONENT in fatigue.wohler else table.pop(key)


def _period_ns(window: Window) -> int | None:
    """Return the loads' period (they skip some of a fast probe's pings), plus a tenth for jitter."""
    period_ns = window.period_ns
    return period_ns and round(1.1 * period_ns * math.ceil(SLOT_NS / period_ns))


def _by_step(window: Window, time_ns: Integers, load: np.ndarray) -> tuple[Integers, Floats]:
    """Flatten a load [ping] or [ping, step] into one series, with a time for each value."""
    if load.ndim == 1 or len(time_ns) < 2:
        return time_ns, (load if load.ndim == 1 else load[:, -1]).astype(np.float64)
    steps = load.shape[1]
    # The steps before the first ping after a gap must not be spread over the gap.
    intervals_ns = Known.of(time_ns, np.zeros(len(time_ns)), _period_ns(window)).length_ns
    before_ns = intervals_ns[:, None] * np.arange(steps - 1, -1, -1) // steps
    return (time_ns[:, None] - before_ns).ravel(), load.ravel().astype(np.float64)
