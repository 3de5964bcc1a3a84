"""Estimates the flow that a rotor met during a window, from the beams and the model of the eddies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.eddies import mann, rotor
from dsp.fatigue.reshape import Spectrum, band_gains, delayed_sum, extract_gusts, filtered, trend_gain
from dsp.motion.sweep import Sweep
from dsp.turbulence.series import detrend

# The cosines of a blade's angle from upright at which its view of the profile is sampled.
_BLADE_COSINES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
# A real blade also cuts through eddies sideways, so the same variance makes more and larger cycles than in a
# profile. The gain that makes up for that was fitted on simulated flow.
_SIDEWAYS_GAIN = 1.08
_MIN_SLOTS, _MIN_CELLS = 8, 4
# Eddies seldom give the whole disk more than this many times the variance that its two halves' difference shows.
_MAX_OVER_HALVES = 4.0
# Weights are rounded to this share of an even one, so that windows share their tables.
_WEIGHT_STEP = 0.05
# The delays may take up at most this share of a record.
_MAX_DELAY_SHARE = 0.2
_SLOWEST_M_S = 0.02
# Gusts are sought only if the water travels at least this many rotor radii during the record.
_MIN_GUST_RADII = 12


@dataclass(frozen=True, eq=False)
class DiskCells:
    """The cells that serve one rotor, in the frame of the mean flow over its disk."""

    # [channel, 3] and [channel, cell, 3]: what each channel measures, and where.
    vectors: Floats
    position_m: Floats
    cell_m: float
    width_rad: float
    # [cell]: the share of the disk; the height over the hub, or None where the cells stand for all heights;
    # the variance of the noise in u. A cell with no data has no share.
    shares: Floats
    above_hub_m: Floats | None
    noise_variance: Floats
    radius_m: float


@dataclass(frozen=True, eq=False)
class DiskEddies:
    unit_m: float
    # [shape], and ε^(2/3) if it is known.
    blend: Floats
    level: float
    # The factor by which the beams overstate the waves' u, by frequency. None if no waves reach the disk.
    wave_gain: Callable[[Floats], Floats] | None
    # As in `Spectrum`.
    sweep: Sweep | None = None
    waves_below: Callable[[Floats], Floats] | None = None


class RotorFlow:
    """A rotor's inflow over one unbroken record `channels_m_s` [channel, cell, slot], NaN where missing."""

    def __init__(
        self, channels_m_s: Samples, rate_hz: float, cells: DiskCells, eddies: DiskEddies, cutoff_hz: float
    ) -> None:
        self._rate_hz, self._cells, self._eddies, self._cutoff_hz = rate_hz, cells, eddies, cutoff_hz
        shares = rotor.shares_of_u(cells.vectors)
        residuals = _bridged(channels_m_s)
        ends_m_s = residuals[..., [0, -1]]
        detrend(residuals)
        # [cell, 2]: u's straight line, at the record's ends.
        self._ends_m_s = np.tensordot(shares, ends_m_s - residuals[..., [0, -1]], 1)
        self._is_known = np.isfinite(self._ends_m_s[:, 0])
        self._shares = cells.shares * self._is_known / max(float(cells.shares @ self._is_known), 1e-30)
        self._speed_m_s = max(float(self._shares @ np.nan_to_num(self._ends_m_s).mean(axis=1)), _SLOWEST_M_S)

        # An upstream beam is delayed until its water has reached the last, so that both see the same w.
        # Skip the delay where there are waves: they outrun the water, and it would scramble them.
        along_m, self._slots = cells.position_m[..., 0], residuals.shape[-1]
        delay_slots = (along_m.max() - along_m) / self._speed_m_s * rate_hz
        residuals = np.nan_to_num(residuals)
        u_m_s, self._is_delayed = np.tensordot(shares.astype(np.float32), residuals, 1), False
        if eddies.wave_gain is None and 0 < delay_slots.max() < _MAX_DELAY_SHARE * self._slots:
            delayed_m_s = delayed_sum(residuals, shares, delay_slots)
            if not self._is_flattened(u_m_s, delayed_m_s):
                u_m_s, self._is_delayed = delayed_m_s, True
        self._gusts_m_s = self._gusts(u_m_s)
        self._u_m_s = u_m_s - self._gusts_m_s

    def _is_flattened(self, direct_m_s: Samples, delayed_m_s: Samples) -> bool:
        """Whether the delay took away a gust or a surge, which reaches all beams at once."""
        if np.abs(self._gusts(direct_m_s)).max() > np.abs(self._gusts(delayed_m_s)).max():
            return True
        lost = (self._shares @ direct_m_s).var() - (self._shares @ delayed_m_s).var()
        return self._halves is not None and bool(lost > _MAX_OVER_HALVES * (self._halves @ direct_m_s).var())

    @cached_property
    def _halves(self) -> Floats | None:
        """[cell]: weights for the upper half of the disk less the lower.

        That difference holds eddies and noise, and nothing that moves the whole disk.
        """
        shares = self._shares
        if self._cells.above_hub_m is None or np.count_nonzero(shares) < _MIN_CELLS:
            return None
        side = np.where(np.cumsum(shares) - shares / 2 < 0.5, 1.0, -1.0)
        return np.asarray(shares * (side - shares @ side))

    def _gusts(self, u_m_s: Samples) -> Samples:
        """Return the gusts [slot]; zeros if the record is too short to show what the eddies usually do."""
        if self._slots / self._rate_hz * self._speed_m_s < _MIN_GUST_RADII * self._cells.radius_m:
            return np.zeros(self._slots, np.float32)
        return extract_gusts(self._shares.astype(np.float32) @ u_m_s, self._eddies.sweep is not None)

    def disk_speed_m_s(self) -> Floats:
        """Return the speed averaged over the disk, as [slot]."""
        ends_m_s = np.cbrt(self._shares @ np.nan_to_num(self._ends_m_s) ** 3)[None]
        line_m_s = self._shares[None].astype(np.float32) @ self._u_m_s
        return np.abs(self._reshaped(ends_m_s, line_m_s, self._shares[None], is_swept=False)[:, 0])

    def profile_m_s(self) -> Floats:
        """Return u [slot, cell] for a blade to sweep. It has one cell if the cells stand for all heights."""
        above_m, known, weights = self._cells.above_hub_m, self._is_known, self._shares[None]
        if above_m is None or not weights.any():
            line_m_s = weights.astype(np.float32) @ self._u_m_s
            ends_m_s = weights @ np.nan_to_num(self._ends_m_s)
            swept_m_s = self._reshaped(ends_m_s, line_m_s, weights, is_swept=True)
            return swept_m_s if above_m is None else swept_m_s + 0 * above_m
        met_m = np.outer(_BLADE_COSINES, rotor.SPAN * self._cells.radius_m)
        order = np.flatnonzero(known)[np.argsort(above_m[known])]
        hats = [np.interp(met_m, above_m[order], row[order]) for row in np.eye(len(known))]
        weights = (np.array(hats) @ rotor.SPAN_SHARES).T
        return self._reshaped(self._ends_m_s, self._u_m_s, weights, is_swept=True)

    def _reshaped(self, ends_m_s: Floats, swings_m_s: Samples, weights: Floats, is_swept: bool) -> Floats:
        """[slot, series] from each series' straight line [series, 2] and its swings about it [series, slot].

        They are filtered so that the sums of the cells by `weights` [sum, cell] get the spectrum that the disk
        meets, or that a blade does. NaN if no cell has data.
        """
        mean_m_s, change_m_s = ends_m_s.mean(axis=1), np.diff(ends_m_s)[:, 0]
        if self._slots < _MIN_SLOTS or not weights.any():
            return np.tile(mean_m_s if weights.any() else mean_m_s * np.nan, (self._slots, 1))
        expected = self._expected(weights, is_swept)
        sums_m_s = weights.astype(np.float32) @ self._u_m_s
        frequency_hz, of_eddies, of_rest = band_gains(sums_m_s, self._rate_hz, expected, self._cutoff_hz)
        if self._eddies.wave_gain:
            of_rest = of_rest / self._eddies.wave_gain(frequency_hz) ** 2
        swings_m_s = filtered(swings_m_s, self._rate_hz, frequency_hz, of_eddies + of_rest)
        of_sums_m_s = np.sqrt(np.mean((weights @ np.nan_to_num(np.diff(self._ends_m_s))) ** 2))
        change_m_s *= trend_gain(float(of_sums_m_s), self._slots / self._rate_hz, expected)
        line_m_s = mean_m_s + np.outer(np.linspace(-0.5, 0.5, self._slots), change_m_s)
        line_m_s += self._gusts_m_s[:, None]
        return np.asarray(line_m_s + (_SIDEWAYS_GAIN if is_swept else 1.0) * swings_m_s.T)

    def _expected(self, weights: Floats, is_swept: bool) -> Spectrum:
        eddies, (level, by_cell) = self._eddies, self._level_and_noise
        noise_variance = float((weights**2).mean(axis=0) @ by_cell)
        is_fitted = bool(np.isfinite(level + noise_variance))
        true = eddies.blend @ rotor.true_spectra(eddies.unit_m, self._cells.radius_m)[is_swept]
        return Spectrum(
            true=true * (level if is_fitted else 1.0),
            seen=self._seen(weights) * (level if is_fitted else 1.0),
            per_hz=self._per_hz,
            noise_variance=noise_variance,
            is_fitted=is_fitted,
            was_interpolated=self._is_delayed,
            will_be_interpolated=is_swept,
            sweep=eddies.sweep,
            waves_below=eddies.waves_below,
        )

    def _seen(self, weights: Floats) -> Floats:
        """Return the model's spectrum [wavenumber] of the cells' sums by `weights`, for ε = 1."""
        rounded = _rounded(weights, _WEIGHT_STEP / weights.shape[1])
        seen = self._eddies.blend @ rotor.seen_spectra(self._eddies.unit_m, self._layout, rounded)
        # Undo the change of level that rounding the weights made.
        return np.asarray(seen * (np.abs(weights).sum() / np.abs(rounded).sum()) ** 2)

    @property
    def _per_hz(self) -> float:
        return 2 * np.pi * self._eddies.unit_m / self._speed_m_s

    @cached_property
    def _level_and_noise(self) -> tuple[float, Floats]:
        """The fitted ε^(2/3) and noise [cell], checked against the difference between the disk's halves.

        That difference caps a level that other motion has inflated, and gives both values where there is no
        fit.
        """
        level, noise_variance, weights = self._eddies.level, self._cells.noise_variance, self._halves
        if weights is None:
            return level, noise_variance
        difference_m_s = weights.astype(np.float32) @ self._u_m_s
        if not np.isfinite(noise_variance).all():
            noise_variance = np.full(len(weights), np.diff(difference_m_s).var() / 2 / (weights @ weights))
        slower = mann.below(np.array(self._per_hz * self._rate_hz / self._slots))
        expected = float((mann.whole() - slower) @ self._seen(weights[None]))
        shown = max(float(difference_m_s.var() - weights**2 @ noise_variance), 0.0) / max(expected, 1e-30)
        return (min(level, _MAX_OVER_HALVES * shown) if np.isfinite(level) else shown), noise_variance

    @cached_property
    def _layout(self) -> rotor.CellLayout:
        """The cells' layout, rounded and turned to a multiple of 5° to the flow so that tables are shared."""
        cells = self._cells
        angle = np.arctan2(cells.vectors[0, 1], cells.vectors[0, 0])
        angle = np.radians(5) * np.rint(angle / np.radians(5)) - angle
        turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        first_m, last_m = (cells.position_m[:, end] @ turn for end in (0, -1))
        step_m = (last_m - first_m) / max(1, cells.position_m.shape[1] - 1)
        unit_m = self._eddies.unit_m
        return rotor.CellLayout(
            _rounded(cells.vectors @ turn, 0.01),
            _rounded(first_m, unit_m / 2),
            _rounded(step_m, unit_m / 32),
            round(cells.cell_m, 3),
            cells.width_rad,
            self._is_delayed,
        )


def _bridged(channels_m_s: Samples) -> Samples:
    """A copy with gaps filled by straight lines. A series that lacks over half of its samples is all NaN."""
    filled, slots = channels_m_s.copy(), np.arange(channels_m_s.shape[-1])
    rows = filled.reshape(-1, len(slots))
    gaps = np.isnan(rows)
    for row in np.flatnonzero(gaps.any(axis=1)).tolist():
        values, gap = rows[row], gaps[row]
        values[:] = np.nan if 2 * gap.sum() > len(slots) else np.interp(slots, slots[~gap], values[~gap])
    return filled


def _rounded(values: Floats, step: float) -> tuple:  # type: ignore[type-arg]
    return tuple(map(tuple, (np.rint(values / step) * step + 0.0).tolist()))
