"""A rotor's thrust and root moment, as `stats` holds them."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from dsp.compiled import Floats, Integers
from dsp.flags import Flag
from dsp.turbulence.series import nan_mean
from monitor.config.fatigue import Fatigue
from monitor.pipeline.rotors import Disk
from monitor.stats.data import WindowData
from monitor.stats.fatigue import account, has_gaps

_FIXED_EXPONENT = 10


def load_tables(data: WindowData, disk: Disk) -> tuple[dict[str, Any], int]:
    """What the loads add to the rotor's table, and their flags."""
    if disk.name not in data.loads:
        return {}, 0
    rotor, (time_ns, columns) = disk.rotor, data.loads[disk.name]
    body: dict[str, Any] = {}
    flags = int(np.bitwise_or.reduce(columns["flags"]))
    window_s = data.plan.window_ns / 1e9
    expected_s = (data.time_ns[-1] - data.time_ns[0]) / 1e9 if data.flags & Flag.FILLING else window_s
    for load, fatigue in (("thrust", rotor.thrust_fatigue), ("root_moment", rotor.root_moment_fatigue)):
        if load not in columns:
            continue
        name = f"{load}-{disk.name}" if disk.name else load
        model = data.load_models[disk.name][load]
        table, fixed = _table(data, name, fatigue, model, *_by_step(time_ns, columns[load]))
        body |= {load: table["mean"], f"{load}_del": fixed, f"{load}_fatigue": table}
        flags |= Flag.LOAD_GAPS * (data.plan.settings.turbulence and has_gaps(table, expected_s))
    return body, flags


def _table(
    data: WindowData, name: str, fatigue: Fatigue, model: dict[str, Any], time_ns: Integers, load: Floats
) -> tuple[dict[str, Any], float]:
    """With the damage-equivalent load whose exponent is fixed, whatever `wohler` holds."""
    plan = data.plan
    # Averaged pings have lost the cycles.
    counted = load if plan.settings.turbulence else np.full(len(load), np.nan)
    wider = replace(fatigue, wohler=(*fatigue.wohler, _FIXED_EXPONENT))
    start_ns = data.end_ns - plan.window_ns
    table = account(
        data.memory.store,
        name,
        wider,
        time_ns,
        counted,
        start_ns,
        data.end_ns,
        model=model,
        save=data.is_early,
    )
    if not plan.settings.turbulence:
        table["mean"] = float(nan_mean(load))
    key = f"del_m{_FIXED_EXPONENT}"
    return table, table[key] if _FIXED_EXPONENT in fatigue.wohler else table.pop(key)


def _by_step(time_ns: Integers, load: np.ndarray) -> tuple[Integers, Floats]:
    """One series from [ping] or [ping, step]."""
    if load.ndim == 1 or len(time_ns) < 2:
        return time_ns, (load if load.ndim == 1 else load[:, -1]).astype(np.float64)
    steps = load.shape[1]
    intervals_ns = np.diff(time_ns, prepend=time_ns[0] - np.diff(time_ns[:9]).min())
    before_ns = intervals_ns[:, None] * np.arange(steps - 1, -1, -1) // steps
    return (time_ns[:, None] - before_ns).ravel(), load.ravel().astype(np.float64)
