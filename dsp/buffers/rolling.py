"""A ring of pings with rolling detrended moments, at a cost per ping that does not depend on the window.

Each ping is added to running sums and later subtracted. Rounding errors cannot pile up: in turn, each
cell's sums are rebuilt from the ring about once a window, and at once when an outlier leaves.

Noise comes from running sums too, so that nothing here waits for a spectrum. The mean square of the
second difference at lag k is 6σ² + K·c(k) for S(f) = K·f^(−5/3) + N, and lags 1 and 2 give σ².
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Samples, inlined, ping_kernel
from dsp.geometry import Geometry
from dsp.turbulence.noise_bounds import DISPUTED_RATIO, DISPUTED_SHARE
from dsp.turbulence.stress import solver_for

# Sums of one channel over its valid samples: 1, t, t², x, t·x, x², then 1 and d² for each lag.
_N, _T, _TT, _X, _TX, _XX, _LAGS = range(7)
_CHANNEL_SUMS = _LAGS + 4
# The ring's state.
_HEAD, _COUNT, _CURSOR, _CREDIT = range(4)
# A cell is rebuilt when one leaving sample held this many times the squares of all the rest.
_OUTLIER_RATIO = 1e4
# A variance of Z1 − Z2 under this means that Z2 was rebuilt from Z1. It is far below the data's resolution.
_NO_MISFIT_M2_S2 = 1e-11


def _lag_ratio() -> float:
    """Return c(2) / c(1) of the module's equation, by integrating the −5/3 spectrum."""
    cycles = (np.arange(4096) + 0.5) / 8192
    first, second = ((cycles ** (-5 / 3) * np.sin(np.pi * cycles * lag) ** 4).sum() for lag in (1, 2))
    return float(second / first)


_LAG_RATIO = _lag_ratio()


@dataclass(frozen=True, eq=False)
class RollingFlow:
    """Statistics of the window that ends at each requested ping, as [ping, cell]. NaN with too few data."""

    speed_m_s: Floats
    # Noise-free variance along the mean flow. It can be negative, so that averages stay unbiased.
    uu_m2_s2: Floats
    uu_raw_m2_s2: Floats


class RollingMoments:
    """Holds the pings in (t − window, t], where t is the time of the latest."""

    def __init__(
        self,
        geometry: Geometry,
        cells: int,
        window_s: float,
        min_samples: int = 3,
        min_share: float = 0.0,
        rate_hz: float = 0.0,
    ) -> None:
        """Give `rate_hz` to size the ring in advance, since growing it would delay a ping."""
        channels, joint = geometry.channels, geometry.joint
        self._window_ns = round(window_s * 1e9)
        self._limits = (float(min_samples), float(min_share))
        # The cell axis comes first, because a rebuild walks through one cell's samples.
        capacity = max(64, 1 << round(window_s * rate_hz).bit_length())
        self._ring = np.empty((cells, capacity, channels), np.float32)
        self._ring_ns = np.empty(capacity, np.int64)
        self._state = np.zeros(4, np.int64)
        self._origin_ns = np.zeros(cells, np.int64)
        self._offsets = np.full((cells, channels), np.nan)
        self._sums = np.zeros((cells, channels, _CHANNEL_SUMS))
        # Products of (1, t, x₁ … x_joint) over the pings where all joint channels are valid.
        self._products = np.zeros((cells, joint + 2, joint + 2))
        # Two solvers: one with every channel, and one without the vertical beam.
        solvers = [solver_for(geometry, 2**count - 1) for count in (channels, joint)]
        self._from_covariance = np.stack([solver.from_covariance for solver in solvers])
        self._from_variance = np.stack([solver.from_variance for solver in solvers])
        self._inverse = np.ascontiguousarray(geometry.inverses[-1])
        self._noise_correlation = geometry.noise_correlation
        receivers = geometry.receivers(cells)
        self._noise_gains = receivers.noise_gains if receivers else np.empty((0, 0))

    def __len__(self) -> int:
        return int(self._state[_COUNT])

    def push(
        self, time_ns: Integers, channels_m_s: Samples, rotation: Samples, asked: Integers
    ) -> RollingFlow:
        """Add pings [ping, channel, cell] with rising times; answer for those whose indices are `asked`."""
        answers = np.empty((3, len(asked), len(self._ring)))
        done = 0
        while True:
            done = _push(
                time_ns, channels_m_s, rotation, asked, done, answers, self._window_ns, self._limits,
                self._ring, self._ring_ns, self._state, self._origin_ns, self._offsets, self._sums,
                self._products, self._from_covariance, self._from_variance, self._inverse,
                self._noise_correlation, self._noise_gains,
            )  # fmt: skip
            if done == len(time_ns):
                return RollingFlow(*answers)
            self._grow()

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Mean, variance about the straight line, and noise variance, each [channel, cell]."""
        moments = np.empty((len(self._sums), 3, self._sums.shape[1]))
        for cell, into in enumerate(moments):
            _channel_moments(self._sums[cell], self._offsets[cell], into)
        return moments[:, 0].T, moments[:, 1].T, moments[:, 2].T

    def _grow(self) -> None:
        order = (self._state[_HEAD] + np.arange(2 * len(self))) % len(self)
        self._ring = self._ring.take(order, axis=1)
        self._ring_ns = self._ring_ns[order]
        self._state[_HEAD] = 0


@ping_kernel
def _push(
    time_ns: Integers, channels_m_s: Samples, rotation: Samples, asked: Integers, done: int, answers: Floats,
    window_ns: int, limits: tuple[float, float], ring: Samples, ring_ns: Integers, state: Integers,
    origin_ns: Integers, offsets: Floats, sums: Floats, products: Floats, from_covariance: Floats,
    from_variance: Floats, inverse: Floats, noise_correlation: Floats, noise_gains: Floats,
) -> int:  # fmt: skip
    """Returns the number of pings taken: fewer than all when the ring, a power of two long, is full."""
    cells, capacity, channels = ring.shape
    joint = inverse.shape[1]
    wrap = capacity - 1
    terms, moments, covariance = np.empty(channels + 2), np.empty((3, channels)), np.empty((joint, joint))
    head, count = state[_HEAD], state[_COUNT]
    answered = 0
    while answered < len(asked) and asked[answered] < done:
        answered += 1
    while done < len(time_ns):
        leaving = 0
        while leaving < count and ring_ns[(head + leaving) & wrap] <= time_ns[done] - window_ns:
            leaving += 1
        if count - leaving == capacity:
            break
        old_head, old_count = head, count
        head, count = (head + leaving) & wrap, count - leaving + 1
        newest = (head + count - 1) & wrap
        # Spread the rebuilds over the pings: each adds one credit per cell, and a rebuild costs `count`.
        state[_CREDIT] += cells
        due = min(cells, state[_CREDIT] // count)
        state[_CREDIT] %= count
        stale = np.zeros(cells, np.bool_)
        for _ in range(due):
            stale[state[_CURSOR]] = True
            state[_CURSOR] = (state[_CURSOR] + 1) % cells
        for cell in range(cells):
            for i in range(leaving):
                at = (old_head + i) & wrap
                stale[cell] |= _accumulate(
                    ring,
                    ring_ns,
                    cell,
                    at,
                    1,
                    old_count - 1 - i,
                    -1.0,
                    origin_ns,
                    offsets,
                    sums,
                    products,
                    terms,
                )
        ring_ns[newest] = time_ns[done]
        for cell in range(cells):
            for channel in range(channels):
                ring[cell, newest, channel] = channels_m_s[done, channel, cell]
            first = count - 1
            if stale[cell] or count == 1:
                first = 0
                _reset(ring, cell, head, count, offsets, sums, products)
                origin_ns[cell] = time_ns[done]
            for i in range(first, count):
                at = (head + i) & wrap
                _accumulate(ring, ring_ns, cell, at, -1, i, 1.0, origin_ns, offsets, sums, products, terms)
        if answered < len(asked) and asked[answered] == done:
            min_count = max(limits[0], limits[1] * count)
            for cell in range(cells):
                speed = uu = raw = np.nan
                if products[cell, 0, 0] >= min_count:
                    _channel_moments(sums[cell], offsets[cell], moments)
                    _joint_covariance(products[cell], covariance)
                    if len(noise_gains):
                        _bound_noise(moments, covariance, noise_gains[cell])
                    way = 0 if sums[cell, channels - 1, _N] >= min_count else 1
                    speed, uu, raw = _streamwise(
                        moments, covariance, from_covariance[way], from_variance[way], inverse,
                        noise_correlation, rotation[done, 2],
                    )  # fmt: skip
                answers[0, answered, cell] = speed
                answers[1, answered, cell] = uu
                answers[2, answered, cell] = raw
            answered += 1
        done += 1
    state[_HEAD], state[_COUNT] = head, count
    return done


@ping_kernel
def _reset(
    ring: Samples, cell: int, head: int, count: int, offsets: Floats, sums: Floats, products: Floats
) -> None:
    """Empty a cell's sums, and count its values from their mean, so that squares stay small."""
    wrap = ring.shape[1] - 1
    sums[cell] = 0.0
    products[cell] = 0.0
    for channel in range(ring.shape[2]):
        total = valid = 0.0
        for i in range(count):
            value = ring[cell, (head + i) & wrap, channel]
            if not np.isnan(value):
                total += value
                valid += 1
        offsets[cell, channel] = total / valid


@inlined
def _accumulate(
    ring: Samples, ring_ns: Integers, cell: int, at: int, toward: int, neighbours: int, sign: float,
    origin_ns: Integers, offsets: Floats, sums: Floats, products: Floats, terms: Floats,
) -> bool:  # fmt: skip
    """Add (`sign` 1) or subtract (−1) one ping of one cell, and its second differences with `neighbours`.

    Returns True if subtracting an outlier has cost the sums their precision, so that they need a rebuild.
    """
    wrap = ring.shape[1] - 1
    joint = products.shape[1] - 2
    t = (ring_ns[at] - origin_ns[cell]) * 1e-9
    terms[0], terms[1] = 1.0, t
    whole, lost_precision = True, False
    for channel in range(ring.shape[2]):
        value = np.float64(ring[cell, at, channel])
        if np.isnan(value):
            whole = whole and channel >= joint
            continue
        if np.isnan(offsets[cell, channel]):
            offsets[cell, channel] = value
        x = terms[channel + 2] = value - offsets[cell, channel]
        sums[cell, channel, _N] += sign
        sums[cell, channel, _T] += sign * t
        sums[cell, channel, _TT] += sign * t * t
        sums[cell, channel, _X] += sign * x
        sums[cell, channel, _TX] += sign * t * x
        sums[cell, channel, _XX] += sign * x * x
        if sign < 0 and sums[cell, channel, _N] > 2:
            spread = sums[cell, channel, _XX] * sums[cell, channel, _N] - sums[cell, channel, _X] ** 2
            lost_precision |= x * x * sums[cell, channel, _N] > _OUTLIER_RATIO * spread and x * x > 1e-6
        for lag in (1, 2):
            if neighbours >= 2 * lag:
                near = np.float64(ring[cell, (at + toward * lag) & wrap, channel])
                second_diff = value - 2 * near + ring[cell, (at + toward * 2 * lag) & wrap, channel]
                if not np.isnan(second_diff):
                    sums[cell, channel, _LAGS + 2 * lag - 2] += sign
                    sums[cell, channel, _LAGS + 2 * lag - 1] += sign * second_diff * second_diff
    if whole:
        for a in range(joint + 2):
            for b in range(a + 1):
                products[cell, a, b] += sign * terms[a] * terms[b]
    return lost_precision


@inlined
def _channel_moments(sums: Floats, offsets: Floats, moments: Floats) -> None:
    """Fill `moments` [mean/detrended variance/noise variance, channel] from one cell's sums."""
    for channel in range(len(sums)):
        n, t, x = sums[channel, _N], sums[channel, _T], sums[channel, _X]
        mean = x / n
        with_time = sums[channel, _TX] - t * mean
        squares = sums[channel, _XX] - x * mean - with_time**2 / (sums[channel, _TT] - t * t / n)
        first = sums[channel, _LAGS + 1] / sums[channel, _LAGS]
        second = sums[channel, _LAGS + 3] / sums[channel, _LAGS + 2]
        enough = n > 2 and min(sums[channel, _LAGS], sums[channel, _LAGS + 2]) > 0
        moments[0, channel] = offsets[channel] + mean if n > 0 else np.nan
        moments[1, channel] = squares / (n - 1) if n > 2 else np.nan
        moments[2, channel] = (_LAG_RATIO * first - second) / (6 * (_LAG_RATIO - 1)) if enough else np.nan


@inlined
def _joint_covariance(products: Floats, covariance: Floats) -> None:
    per_sample, t = 1 / products[0, 0], products[1, 0]
    per_time = 1 / (products[1, 1] - t * t * per_sample)
    per_freedom = 1 / (products[0, 0] - 1)
    for a in range(len(covariance)):
        trend_a = products[a + 2, 1] - products[a + 2, 0] * t * per_sample
        for b in range(a + 1):
            trend_b = products[b + 2, 1] - products[b + 2, 0] * t * per_sample
            about_mean = products[a + 2, b + 2] - products[a + 2, 0] * products[b + 2, 0] * per_sample
            covariance[a, b] = covariance[b, a] = (about_mean - trend_a * trend_b * per_time) * per_freedom


@inlined
def _bound_noise(moments: Floats, covariance: Floats, gains: Floats) -> None:
    """Hold a velocimeter's noise to what its receivers allow, by the rules of `dsp.turbulence.noise_bounds`."""
    if len(covariance) == 4:
        misfit = covariance[2, 2] + covariance[3, 3] - 2 * covariance[2, 3]
        if misfit > _NO_MISFIT_M2_S2:
            implied = (moments[2, 0] / gains[0] + moments[2, 1] / gains[1]) / 2 * gains[4]
            for axis in range(2):
                moments[2, axis] *= misfit / max(implied, misfit)
                moments[2, axis + 2] = min(moments[2, axis + 2], misfit / 2)
        return
    quiet, loudest, receiver = 0, 0.0, np.inf
    for axis in range(3):
        quiet = axis if gains[axis] < gains[quiet] else quiet
    for axis in range(3):
        if axis != quiet:
            loudest = max(loudest, moments[2, axis] / gains[axis])
            above = max(moments[2, axis] - moments[2, quiet], 0)
            receiver = min(receiver, above / (gains[axis] - gains[quiet]))
    is_disputed = False
    for axis in range(3):
        excess = moments[2, axis] - gains[axis] * receiver
        is_disputed |= axis != quiet and excess > DISPUTED_SHARE * moments[1, axis]
    if is_disputed and moments[2, quiet] > DISPUTED_RATIO * gains[quiet] * loudest:
        for axis in range(3):
            moments[2, axis] = min(moments[2, axis], gains[axis] * receiver)


@inlined
def _streamwise(
    moments: Floats, covariance: Floats, from_covariance: Floats, from_variance: Floats, inverse: Floats,
    noise_correlation: Floats, up: Samples,
) -> tuple[float, float, float]:  # fmt: skip
    """Mean horizontal speed, and the variance along it without and with noise."""
    joint = len(covariance)
    x = y = z = 0.0
    for a in range(joint):
        x += inverse[0, a] * moments[0, a]
        y += inverse[1, a] * moments[0, a]
        z += inverse[2, a] * moments[0, a]
    rise = x * up[0] + y * up[1] + z * up[2]
    x, y, z = x - rise * up[0], y - rise * up[1], z - rise * up[2]
    squared_speed = x * x + y * y + z * z
    # The tensor is symmetric, so the off-diagonal terms count twice.
    along = (x * x, 2 * x * y, 2 * x * z, y * y, 2 * y * z, z * z)
    flat = (0, 1, 2, 4, 5, 8)
    raw = noise = 0.0
    for a in range(moments.shape[1]):
        weight = 0.0
        for term in range(6):
            weight += along[term] * from_variance[flat[term], a]
        if weight != 0:
            raw += weight * moments[1, a]
            noise += weight * moments[2, a]
        for b in range(joint if a < joint else 0):
            weight = 0.0
            for term in range(6):
                weight += along[term] * from_covariance[flat[term], a, b]
            raw += weight * covariance[a, b]
            if a == b:
                noise += weight * moments[2, a]
            elif noise_correlation[a, b] != 0:
                noise += weight * noise_correlation[a, b] * np.sqrt(max(0.0, moments[2, a] * moments[2, b]))
    return np.sqrt(squared_speed), (raw - noise) / squared_speed, raw / squared_speed
