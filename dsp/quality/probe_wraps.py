"""Unwraps a velocimeter's window. A wrap's size is found from the data, unless it fits the stated range.

A probe that pings with two lags wraps by more than one amount, and often by none that its range implies. But
a wrap has a signature: from one sample to the next a beam jumps by far more than usual, either alone or from
one end of its range to the other. Eddies move all beams together. With a spare receiver, a wrap also shows in
Z1 − Z2.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.quality.spikes import MAD_TO_DEVIATION, MIN_SAMPLES
from dsp.quality.wraps import MAX_WRAPPED_SHARE, Wraps
from dsp.receivers import Receivers

# The jump threshold, in standard deviations of a beam's change from sample to sample.
_JUMP_AT = 5.0
# No wrap is smaller than this share of the stated limit; or, where none is stated, than this.
_MIN_OF_LIMIT, _MIN_JUMP_M_S = 0.3, 0.05
# A beam jumps alone if the others change by less than this share of its jump.
ALONE_SHARE = 0.35
# The most that Z1 and Z2 may differ. Poor calibration gives only a few per cent of the speed.
MAX_MISFIT_M_S, MAX_MISFIT_SHARE = 0.02, 0.12
# To set a wrap's size, a jump must be so many times the usual change. It must also be large beside the
# flow's slower changes: so many of the beam's robust deviations, or this share of all that it spans.
_MIN_SIZE, _MIN_DEVIATIONS, _MIN_SPAN = 9.0, 8.0, 0.65
# A jump lasts if it moves the median of so many samples. It is a step if it moves that of many more, by so
# many of their robust deviations.
_LASTING_SAMPLES, _STEP_SAMPLES, _STEP_AT = 5, 25, 5.0
# The relative error of a stated range, which rests on an assumed speed of sound.
_STATED_ERROR = 0.02
# Spikes may put this share of the samples past the limit.
_PAST_LIMIT_SHARE = 0.005
# Jumps of one or two samples are left to the despiker, unless this many have one size.
_MIN_BRIEF_JUMPS = 6
_LONGEST_STEP_SLOTS, _SMOOTHED_SAMPLES, _SIZES_TRIED, _SCALE_FROM = 4, 5, 4, 1024
# Z1 − Z2 is an outlier past the first, in robust deviations. With over the second share, the rest are biased.
_MISFIT_AT, _MAX_MISFIT_SAMPLES = 10.0, 0.1


@dataclass(frozen=True, eq=False)
class _Jumps:
    """The jumps that look like wraps. Each array has one entry per jump."""

    beam: Integers
    size_m_s: Floats
    # The larger magnitude of the velocities before and after the jump.
    reach_m_s: Floats
    # The beam's usual change, which is also the error of the size.
    usual_m_s: Floats
    lasts: Mask
    # Whether the jump is large enough to be taken for the size of a wrap.
    is_large: Mask
    is_step: Mask


def min_jump_m_s(limit_m_s: float | None) -> float:
    return _MIN_OF_LIMIT * limit_m_s if limit_m_s else _MIN_JUMP_M_S


def unwrap_probe(channels_m_s: Samples, receivers: Receivers, limit_m_s: float | None) -> Wraps:
    """Unwrap [channel, cell, slot] in place. A wrap in one beam counts for every channel."""
    channels, cells, _ = channels_m_s.shape
    count, ambiguous = np.zeros(cells, np.int64), np.zeros(cells, np.bool_)
    for cell in range(cells):
        slots = np.flatnonzero(~np.isnan(channels_m_s[:, cell].sum(axis=0)))
        if len(slots) < MIN_SAMPLES:
            continue
        beams_m_s = receivers.to_beams[cell] @ channels_m_s[:, cell].take(slots, axis=1)
        moved_m_s = np.zeros_like(beams_m_s)
        for _ in range(_SIZES_TRIED):
            jumps = _find_jumps(beams_m_s, slots, min_jump_m_s(limit_m_s))
            shift_m_s = _unwrap(beams_m_s, jumps, receivers.from_beams[cell], limit_m_s)
            # No flow moves one beam to a new level at once, so a step that is left is a wrap that was not undone.
            ambiguous[cell] = shift_m_s is None or jumps.is_step.any()
            if shift_m_s is None or not shift_m_s.any():
                break
            beams_m_s += shift_m_s
            moved_m_s += shift_m_s
        count[cell] = np.count_nonzero(moved_m_s.any(axis=0))
        if count[cell]:
            channels_m_s[:, cell, slots] += receivers.from_beams[cell] @ moved_m_s
    return Wraps(np.tile(count, (channels, 1)), np.tile(ambiguous, (channels, 1)))


def drop_misfits(channels_m_s: Samples) -> Wraps:
    """Make gaps, in [X/Y/Z1/Z2, cell, slot], of the samples in which the two verticals cannot both be right.

    After unwrapping and despiking, these are the wraps that were missed. A beam that is wrapped throughout
    never jumps, and shows only here.
    """
    channels, cells, _ = channels_m_s.shape
    count, ambiguous = np.zeros(cells, np.int64), np.zeros(cells, np.bool_)
    for cell in range(cells):
        misfit = channels_m_s[2, cell] - channels_m_s[3, cell]
        known = np.flatnonzero(~np.isnan(misfit + channels_m_s[0, cell] + channels_m_s[1, cell]))
        if len(known) < MIN_SAMPLES:
            continue
        some = known[:: -(-len(known) // _SCALE_FROM)]
        centre = float(np.median(misfit[some]))
        deviation = MAD_TO_DEVIATION * float(np.median(np.abs(misfit[some] - centre)))
        speed_m_s = float(np.median(np.linalg.norm(channels_m_s[:3, cell, some], axis=0)))
        wrong = np.abs(misfit - centre) > max(_MISFIT_AT * deviation, MAX_MISFIT_M_S)
        count[cell] = np.count_nonzero(wrong)
        allowed_m_s = MAX_MISFIT_M_S + MAX_MISFIT_SHARE * speed_m_s + 4 * deviation / np.sqrt(len(some))
        ambiguous[cell] = abs(centre) > allowed_m_s or count[cell] > _MAX_MISFIT_SAMPLES * len(known)
        channels_m_s[:, cell, wrong] = np.nan
    return Wraps(np.tile(count, (channels, 1)), np.tile(ambiguous, (channels, 1)))


def _unwrap(beams_m_s: Floats, jumps: _Jumps, from_beams: Floats, limit_m_s: float | None) -> Floats | None:
    """What to add to [beam, sample] for the commonest size of wrap. None if the true side cannot be told."""
    size_m_s, is_of_size, is_stated = _commonest_size(jumps, limit_m_s)
    turns = np.zeros_like(beams_m_s)
    for beam in set(jumps.beam[is_of_size].tolist()):
        turns[beam] = _turns(beams_m_s[beam], size_m_s)
    if not turns.any():
        return turns
    # What a unit on each beam adds to Z1 − Z2. It is zero without a spare, or where that was used up.
    in_misfit = from_beams[2] - from_beams[-1]
    in_misfit *= np.abs(in_misfit @ beams_m_s).max() > 1e-5
    sides = _true_sides(beams_m_s, turns, size_m_s, in_misfit)
    if sides is None:
        return None
    turns += sides[:, None]
    error_m_s = _STATED_ERROR * size_m_s if is_stated else float(jumps.usual_m_s[is_of_size].mean())
    # Jumps fall short of a wrap's size, since the flow is moving toward the limit. So if almost no sample
    # lies further out than the jumps' ends, take those ends as the limit.
    reach_m_s = float(jumps.reach_m_s[is_of_size].max())
    is_limit = np.mean(np.abs(beams_m_s[turns.any(axis=1)]) > reach_m_s) < _PAST_LIMIT_SHARE
    if not is_stated and is_limit and 0 < 2 * reach_m_s - size_m_s < 3 * error_m_s:
        size_m_s = 2 * reach_m_s
    return turns * _refined_size(size_m_s, error_m_s, in_misfit @ beams_m_s, in_misfit @ turns)


def _find_jumps(beams_m_s: Floats, slots: Integers, min_m_s: float) -> _Jumps:
    change = np.diff(beams_m_s)
    size = np.abs(change)
    usual = MAD_TO_DEVIATION * np.median(size[:, :: -(-size.shape[1] // _SCALE_FROM)], axis=1)
    beam, at = np.nonzero(size > np.maximum(_JUMP_AT * usual, min_m_s)[:, None])
    own, of_all = change[beam, at], change[:, at]
    is_alone = (np.abs(of_all) > ALONE_SHARE * np.abs(own)).sum(axis=0) == 1
    is_shared = (of_all * np.sign(own) > ALONE_SHARE * np.abs(own)).all(axis=0)
    crosses = np.abs(beams_m_s[beam, at] + beams_m_s[beam, at + 1]) < np.abs(own) / 2
    kept = (is_alone | crosses & ~is_shared) & (slots[at + 1] - slots[at] <= _LONGEST_STEP_SLOTS)
    beam, at, own = beam[kept], at[kept], own[kept]
    lasts, is_large, is_step = np.zeros((3, len(beam)), np.bool_)
    if len(beam):
        some = beams_m_s[:, :: -(-len(slots) // (4 * _SCALE_FROM))]
        low, centre, high = np.percentile(some, [0.5, 50, 99.5], axis=1)
        deviation = MAD_TO_DEVIATION * np.median(np.abs(some - centre[:, None]), axis=1)
        large_m_s = np.minimum(_MIN_DEVIATIONS * deviation, _MIN_SPAN * (high - low))
        is_large = np.abs(own) > np.maximum(_MIN_SIZE * usual, large_m_s)[beam]
        lasts = _change_of_level(beams_m_s, beam, at, _LASTING_SAMPLES)[0] / own > 0.6
        level_m_s, scatter_m_s = _change_of_level(beams_m_s, beam, at, _STEP_SAMPLES)
        is_step = lasts & (np.abs(level_m_s / own - 1) < 0.4) & (np.abs(level_m_s) > _STEP_AT * scatter_m_s)
        is_step &= (at >= _STEP_SAMPLES) & (at < len(slots) - _STEP_SAMPLES)
    reach_m_s = np.maximum(np.abs(beams_m_s[beam, at]), np.abs(beams_m_s[beam, at + 1]))
    return _Jumps(beam, np.abs(own), reach_m_s, usual[beam], lasts, is_large | is_step, is_step)


def _change_of_level(beams_m_s: Floats, beam: Integers, at: Integers, samples: int) -> tuple[Floats, Floats]:
    """The change in the median of `samples` either side of each jump, and the robust deviation about them."""
    around = np.clip(at[:, None] + np.arange(1 - samples, samples + 1), 0, beams_m_s.shape[1] - 1)
    sides = beams_m_s[beam[:, None], around].reshape(-1, 2, samples)
    levels = np.median(sides, axis=2, keepdims=True)
    scatter = MAD_TO_DEVIATION * np.median(np.abs(sides - levels), axis=2).max(axis=1)
    return levels[:, 1, 0] - levels[:, 0, 0], scatter


def _commonest_size(jumps: _Jumps, limit_m_s: float | None) -> tuple[float, Mask, bool]:
    """The commonest size of wrap, which jumps have it (maybe none), and whether it is the stated 2V."""

    def have(size_m_s: Floats | float) -> Mask:
        return np.asarray(np.abs(jumps.size_m_s - size_m_s) < 3 * jumps.usual_m_s + 0.05 * size_m_s)

    if limit_m_s and (is_stated := have(2 * limit_m_s)).any():
        error_m_s = 3 * jumps.usual_m_s.mean() / np.sqrt(is_stated.sum()) + 0.1 * limit_m_s
        if abs(jumps.size_m_s[is_stated].mean() - 2 * limit_m_s) < error_m_s:
            return 2 * limit_m_s, is_stated, True
    tried = np.flatnonzero(jumps.is_large)
    alike = have(jumps.size_m_s[tried[:: len(tried) // 64 + 1], None])
    is_common = alike.sum(axis=1) >= max(_MIN_BRIEF_JUMPS, len(tried) / 2)
    alike = alike[is_common | (alike & jumps.lasts).any(axis=1)]
    if not len(alike):
        return np.nan, np.zeros(len(jumps.beam), np.bool_), False
    is_of_size = have(float(np.median(jumps.size_m_s[alike[alike.sum(axis=1).argmax()]])))
    return float(jumps.size_m_s[is_of_size].mean()), is_of_size, False


def _turns(beam_m_s: Floats, size_m_s: float) -> Floats:
    """How many wraps each sample lies under the side that most are on.

    Wrapping does not change the phase, which is smoothed before unwrapping so that a spike cannot add a wrap.
    """
    phase = np.convolve(np.exp(2j * np.pi * beam_m_s / size_m_s), np.ones(_SMOOTHED_SAMPLES), "same")
    turns = np.rint(np.unwrap(np.angle(phase)) / (2 * np.pi) - beam_m_s / size_m_s)
    values, counts = np.unique(turns, return_counts=True)
    turns -= values[counts.argmax()]
    # Ignore a stretch whose mean is near that of the rest: a jump that fades, as from a fish, is no wrap.
    starts = np.flatnonzero(np.diff(turns, prepend=np.inf))
    lengths = np.diff(starts, append=len(turns))
    under_m_s = beam_m_s[turns == 0].mean() - np.add.reduceat(beam_m_s, starts) / lengths
    is_wrapped = under_m_s * np.sign(turns[starts]) > size_m_s * (np.abs(turns[starts]) - 0.75)
    return np.asarray(turns * is_wrapped.repeat(lengths))


def _true_sides(beams_m_s: Floats, turns: Floats, size_m_s: float, in_misfit: Floats) -> Floats | None:
    """Wraps [beam] to add throughout, so that Z1 and Z2 agree. None unless one choice is clearly best."""
    centres = np.median(beams_m_s + size_m_s * turns, axis=1) / size_m_s
    choices = []
    for own, centre in zip(turns, centres, strict=True):
        sides = {0.0, *(-np.sign(own[own != 0])).tolist()}
        # A beam at the end of its range may have wrapped in every sample.
        sides |= {float(-np.sign(centre))} if in_misfit.any() and 0.3 < abs(centre) < 0.7 else set()
        choices.append([(side, float(np.mean(own != -side))) for side in sorted(sides)])
    sides, moved = np.array(list(product(*choices))).transpose(2, 0, 1)
    agree = np.abs((centres + sides) @ in_misfit) <= 0.5 * np.abs(in_misfit).max()
    cost = np.where(agree, moved.sum(axis=1), np.inf)
    best, second = np.argsort(cost)[:2]
    is_clear = cost[best] * (1 - MAX_WRAPPED_SHARE) <= cost[second] * MAX_WRAPPED_SHARE
    return sides[best] if agree.any() and is_clear else None


def _refined_size(size_m_s: float, error_m_s: float, misfit_m_s: Floats, per_size: Floats) -> float:
    """Refine the jumps' rough size of a wrap by least squares, so that Z1 − Z2 shows no step at the wraps."""
    per_size, misfit_m_s = per_size - per_size.mean(), misfit_m_s - misfit_m_s.mean()
    left = misfit_m_s + size_m_s * per_size
    weight = error_m_s**2 / max(float(left.var()), 1e-12)
    return float(size_m_s - weight * (left @ per_size) / (1 + weight * (per_size @ per_size)))
