"""A rotor's thrust and root moment, as `stats` holds them."""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np
from msgspec.structs import replace

from dsp.compiled import Floats, Integers
from dsp.flags import Flag
from dsp.turbulence.series import nan_mean
from monitor.config.blades import Blades, blade_model
from monitor.config.fatigue import Fatigue
from monitor.pipeline.rotor_loads import thrust_curve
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
        model = {"diameter": rotor.diameter} | _model(data, disk, load)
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


def _model(data: WindowData, disk: Disk, load: str) -> dict[str, Any]:
    rotor = disk.rotor
    if load == "root_moment" and rotor.blades:
        return {"blades": _fingerprint(rotor.blades, rotor.diameter, data.plan.site.density)}
    return {"thrust_coefficient": thrust_curve(rotor)}


@lru_cache(maxsize=64)
def _fingerprint(blades: Blades, diameter_m: float, density_kg_m3: float) -> str:
    """Of the numbers, so that moving the tables or saving them anew changes nothing."""
    blade = blade_model(blades, diameter_m, density_kg_m3).blade
    settings = blade.count, blade.pitch_deg, blade.root_radius_m, blades.tip_speed_ratio or 0, blades.rpm or 0
    polars = (column for polar in blade.polars for column in (polar.angle_deg, polar.lift, polar.drag))
    numbers = np.concatenate([settings, blade.radius_m, blade.chord_m, blade.twist_deg, *polars])
    return hashlib.sha256(np.rint(numbers * 1e4).astype("<i8").tobytes()).hexdigest()[:16]
