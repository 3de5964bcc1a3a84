"""Turns a swinging head's samples into those of a head that kept its mean attitude."""

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, kernel, ping_kernel
from dsp.turbulence.series import nan_mean

# The mean profile is smoothed over this many cells each side, so that its gradient is not that of the noise.
_SMOOTHED_EACH_SIDE = 2
# Eddies that take longer than this to pass are turned into the beams as the mean flow is.
_LARGE_EDDY_S = 10.0


def large_eddies_m_s(velocity_m_s: Samples, mean_m_s: Floats, rate_hz: float) -> Floats:
    """The running mean of [3, cell, slot] about `mean_m_s`. Quicker eddies differ from beam to beam."""
    away_m_s = velocity_m_s - mean_m_s[..., None]
    slots, reach = np.arange(away_m_s.shape[-1]), round(_LARGE_EDDY_S * rate_hz / 2)
    sums = np.cumsum([np.nan_to_num(away_m_s), np.isfinite(away_m_s)], axis=-1)
    total, count = sums[..., np.minimum(slots + reach, slots[-1])] - sums[..., np.maximum(slots - reach, 0)]
    return np.ascontiguousarray(total / np.maximum(count, reach))


def steady_beams(
    channels_m_s: Samples, vectors: Floats, resting: Floats, mean_m_s: Floats, slow_m_s: Floats, path_m: Floats,
    range_m: Floats, rise: Floats, heave_m: Floats,
) -> None:  # fmt: skip
    """Take from [channel, cell, slot], in place, what swinging and heaving through the mean flow added to it.

    `vectors` [channel, slot, 3] are what the beams measure in east, north and up, and `resting` [channel, 3] their
    means. `mean_m_s` is [3, cell] at the heights `range_m` over the head, and `slow_m_s` [3, cell, slot] the large
    eddies about it. `rise` [channel, slot] is the upward part of each beam, along which the cells lie at
    `path_m` [channel, cell].
    """
    known = np.isfinite(mean_m_s).all(axis=0)
    if not known.any():
        return
    order = np.flatnonzero(known)[np.argsort(range_m[known])]
    height_m, profile_m_s = range_m[order], mean_m_s[:, order]
    shear = np.zeros_like(profile_m_s)
    if np.ptp(height_m) > 0:
        cells = np.arange(len(order))
        above, below = (
            np.minimum(cells + _SMOOTHED_EACH_SIDE, cells[-1]),
            np.maximum(cells - _SMOOTHED_EACH_SIDE, 0),
        )
        shear[:2] = (profile_m_s[:2, above] - profile_m_s[:2, below]) / (height_m[above] - height_m[below])
    mean_rise = nan_mean(rise, axis=1)[:, None]
    at_m = path_m * mean_rise
    flow_m_s, shear_per_s = (
        np.stack([np.interp(at_m, height_m, row) for row in rows], axis=-1) for rows in (profile_m_s, shear)
    )
    inputs = (vectors, resting, flow_m_s, slow_m_s, shear_per_s, path_m, rise - mean_rise, heave_m)
    # Another memory layout would compile the kernel again, in the middle of a run.
    _steady_beams(channels_m_s, *(np.ascontiguousarray(each) for each in inputs))


@kernel
def _steady_beams(
    channels_m_s: Samples, vectors: Floats, resting: Floats, flow_m_s: Floats, slow_m_s: Floats, shear_per_s: Floats,
    path_m: Floats, rise: Floats, heave_m: Floats,
) -> None:  # fmt: skip
    channels, cells, slots = channels_m_s.shape
    for channel in range(channels):
        for cell in range(cells):
            for slot in range(slots):
                raised_m, added_m_s = heave_m[slot] + path_m[channel, cell] * rise[channel, slot], 0.0
                for axis in range(3):
                    flow = flow_m_s[channel, cell, axis] + slow_m_s[axis, cell, slot]
                    met = flow + shear_per_s[channel, cell, axis] * raised_m
                    added_m_s += vectors[channel, slot, axis] * met - resting[channel, axis] * flow
                channels_m_s[channel, cell, slot] -= added_m_s


@ping_kernel
def steady_pings(
    channels_m_s: Samples,
    rotation: Samples,
    attitude: Samples,
    vectors: Floats,
    inverses: Floats,
    wanted: Mask,
) -> None:
    """Turn [ping, channel, cell] in place from `rotation` to `attitude`, by each ping's own velocity.

    That is exact for a velocimeter. For a profiler it keeps the solved velocity, and what the beams disagree on.
    """
    joint, change, solved = inverses.shape[2], np.empty((len(vectors), 3)), np.empty(3)
    for ping in range(len(channels_m_s)):
        if not wanted[ping]:
            continue
        for channel in range(len(vectors)):
            for k in range(3):
                change[channel, k] = -vectors[channel, k]
                for i in range(3):
                    for j in range(3):
                        change[channel, k] += (
                            vectors[channel, j] * attitude[ping, i, j] * rotation[ping, i, k]
                        )
        for cell in range(channels_m_s.shape[2]):
            bits = 0
            for channel in range(joint):
                bits |= (not np.isnan(channels_m_s[ping, channel, cell])) << channel
            for k in range(3):
                solved[k] = 0.0 if bits else np.nan
                for channel in range(joint):
                    if bits >> channel & 1:
                        solved[k] += inverses[bits, k, channel] * channels_m_s[ping, channel, cell]
            for channel in range(len(vectors)):
                for k in range(3):
                    channels_m_s[ping, channel, cell] += change[channel, k] * solved[k]


@ping_kernel
def slow_attitude(
    time_ns: Integers, rotation: Samples, wanted: Mask, memory_s: float, state: Floats
) -> Samples:
    """Return `rotation` [ping, 3, 3], with its running mean in place of it where `wanted`.

    `state` has the mean in its first three rows, and its weight and time in the last.
    """
    attitude = rotation.copy()
    for ping in range(len(time_ns)):
        if not wanted[ping] or np.isnan(rotation[ping, 0, 0]):
            continue
        time_s = time_ns[ping] * 1e-9
        state[3, 0] = state[3, 0] * np.exp(min(0.0, state[3, 1] - time_s) / memory_s) + 1
        state[3, 1] = time_s
        for i in range(3):
            for j in range(3):
                state[i, j] += (rotation[ping, i, j] - state[i, j]) / state[3, 0]
        # A mean of rotations is no rotation: keep its direction of up, and square the rest to that.
        up = state[2] / np.sqrt((state[2] ** 2).sum())
        east = state[0] - (state[0] * up).sum() * up
        east /= np.sqrt((east**2).sum())
        for j in range(3):
            attitude[ping, 0, j], attitude[ping, 2, j] = east[j], up[j]
            attitude[ping, 1, j] = up[(j + 1) % 3] * east[(j + 2) % 3] - up[(j + 2) % 3] * east[(j + 1) % 3]
    return attitude
