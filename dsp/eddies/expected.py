"""The statistics that the model predicts for a window, for each shape of eddies and ε = 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.beams import Beams
from dsp.compiled import Floats, Integers, Samples
from dsp.eddies import mann, response
from dsp.eddies.observed import SLOW_GROUPS, Observed
from dsp.motion.sweep import Sweep
from dsp.scales.structure import CELLS_APART

# Eddies travel at speeds that scatter by this share of the flow's, so they change from beam to beam.
SPEED_SCATTER = 0.07
# Aliasing is computed up to this many times the ping rate; the rest of the spectrum folds back as white.
_ALIASES = 2


@dataclass(frozen=True, eq=False)
class Expectation:
    """The model's prediction for each cell's own blend of shapes, for ε = 1."""

    # [channel, cell, row]; [channel, cell, separation]
    variance: Floats
    structure: Floats
    # [cell, component, wavenumber] at a point; [channel, cell, wavenumber]: the share of it that a beam keeps.
    point: Floats
    transfer: Floats
    # [cell, component, wavenumber, separation]
    sideways: Samples


class Expected:
    """The tables of one set-up, and the weights that turn them into one window's statistics."""

    def __init__(self, observed: Observed, beams: Beams, unit_m: float, sweep: Sweep | None = None) -> None:
        self.observed, self.beams, self.unit_m, self.sweep = observed, beams, unit_m, sweep
        seen = observed.usable.any(axis=0)
        # [channel, 3]: the middle cell's vectors choose the tables, since the flow turns little with height.
        self.vectors = observed.vectors[int(np.median(np.flatnonzero(seen))) if seen.any() else 0]
        self.point = response.point_spectra(unit_m)
        width_m = beams.width_rad * beams.path_m
        # Rounded up, so that a small change of tilt needs no new table.
        widest_m = float(2 ** (np.ceil(2 * np.log2(max(width_m.max(), 1e-9))) / 2))
        self._by_width = _polynomial_weights(width_m / widest_m, response.WIDTHS)
        self._transfer, self._structure = self._responses(widest_m)
        cell_m, middle_m = (0.0, 0.0) if beams.are_points else (_rounded(beams.cell_m.max()), widest_m / 2)
        self._sideways = response.sideways_spectra(unit_m, cell_m, middle_m)

        # [cell]: converts a frequency in Hz to the tables' wavenumber, by Taylor's hypothesis.
        self._per_hz = 2 * np.pi * unit_m / np.where(seen, observed.speed_m_s, 1.0)
        # [cell, row, wavenumber]: the weights of each row, before the pings have aliased it and after.
        self.unaliased = np.diff(self.below(observed.edges_hz), axis=1)[:, 0]
        self.aliased = np.diff(self._aliased_below(observed.edges_hz), axis=1)[:, 0]

    def below(self, frequency_hz: Floats) -> Samples:
        """Weights [cell, ..., wavenumber] that integrate a table up to each of `frequency_hz`."""
        if self.sweep is None:
            return mann.below(np.multiply.outer(self._per_hz, frequency_hz))
        per_hz = self._per_hz.reshape(-1, *[1] * frequency_hz.ndim)
        return np.asarray(mann.below(per_hz * self.sweep.unswept_hz(frequency_hz)).mean(axis=0))

    def _aliased_below(self, frequency_hz: Floats) -> Samples:
        rate_hz = self.observed.rate_hz
        # Neighbouring rows share an edge.
        edges_hz, index = np.unique(frequency_hz, return_inverse=True)
        aliases_hz = rate_hz * np.arange(_ALIASES + 1)[:, None]
        folded = self.below(aliases_hz + edges_hz).sum(axis=1)
        folded -= self.below(aliases_hz[1:] - edges_hz).sum(axis=1)
        rest = mann.whole() - self.below(np.array([(_ALIASES + 0.5) * rate_hz]))
        folded += rest * (2 * edges_hz / rate_hz).astype(np.float32)[:, None]
        return np.asarray(folded[:, index.reshape(frequency_hz.shape)])

    def _responses(self, widest_m: float) -> tuple[Samples, Samples]:
        """Transfer [channel, width, shape, wavenumber] and structure function [..., separation] tables."""
        beams, shape = self.beams, (len(self.vectors), response.WIDTHS, mann.SHAPES)
        if beams.are_points:
            transfer = np.ones((*shape, len(mann.WAVENUMBERS)), np.float32)
            return transfer, np.zeros((*shape, len(CELLS_APART)), np.float32)
        tables = [
            response.beam_response(
                self.unit_m,
                response.rounded_direction(vector),
                _rounded(cell_m),
                widest_m,
                tuple(_rounded(step_m) * CELLS_APART),
            )
            for vector, cell_m, step_m in zip(self.vectors, beams.cell_m, beams.step_m, strict=True)
        ]
        return np.array([each.transfer for each in tables]), np.array([each.structure for each in tables])

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.triu_indices(len(self.vectors))
        return first, second

    @cached_property
    def by_separation(self) -> Samples:
        """[cell, pair, separation]: interpolates between the tables' sideways distances."""
        apart_m = self._apart_m
        # Treat any remaining difference in height as a sideways one: both decorrelate samples about alike.
        place = np.interp(
            np.hypot(apart_m[..., 1], apart_m[..., 2]) / self.unit_m,
            response.SEPARATIONS,
            np.arange(len(response.SEPARATIONS)),
        )
        away = np.abs(place[..., None] - np.arange(len(response.SEPARATIONS)))
        return np.asarray(np.maximum(1 - away, 0), np.float32)

    @cached_property
    def persistence(self) -> Samples:
        """[cell, pair, wavenumber]: the share of the covariance that survives from one beam to the other."""
        travel_m, observed = np.abs(self._apart_m[..., 0]), self.observed
        drift = travel_m * SPEED_SCATTER / self.unit_m
        phase_rad = np.multiply.outer(drift, mann.WAVENUMBERS).astype(np.float32)
        # Water that passed one beam before the window began, or the other after it, is in one record only.
        travel_share = travel_m * self._per_hz[:, None] / (2 * np.pi * self.unit_m * observed.duration_s)
        overlap = np.maximum(1 - travel_share, 0)
        return np.asarray(np.exp(-np.minimum(phase_rad**2 / 2, 20)) * overlap[..., None].astype(np.float32))

    @cached_property
    def _apart_m(self) -> Floats:
        """Offsets [cell, pair, 3] within the `pairs`, then of each channel from a probe at their centre."""
        (first, second), position_m = self.pairs, self.observed.position_m
        from_probe_m = position_m - position_m.mean(axis=1, keepdims=True)
        return np.concatenate([position_m[:, first] - position_m[:, second], from_probe_m], axis=1)

    @cached_property
    def _along_beams(self) -> Samples:
        """[channel, shape, wavenumber]: a point's spectrum along each channel."""
        parts = mann.products(self.vectors.T, self.vectors.T)[: mann.EVEN].astype(np.float32)
        return np.asarray((parts.T @ self.point).swapaxes(0, 1))

    def variances_by_shape(self, weights: Floats) -> Floats:
        """Variances [layer, shape, channel, row], summed by `weights` [layer, channel, cell, row]."""
        layers, channels, cells, rows = weights.shape
        spread = (weights[..., None] * self._by_width[:, :, None]).astype(np.float32)
        summed = spread.transpose(3, 1, 0, 4, 2).reshape(rows, -1, cells) @ self.aliased.swapaxes(0, 1)
        summed = summed.reshape(rows, channels, layers, -1).swapaxes(0, 1)
        spectra = self._transfer * self._along_beams[:, None]
        table = spectra.swapaxes(2, 3).reshape(channels, -1, mann.SHAPES)
        by_shape = summed.reshape(channels, rows * layers, -1) @ table
        return np.asarray(by_shape.reshape(channels, rows, layers, -1).transpose(2, 3, 0, 1), np.float64)

    def point_variances_by_shape(self, weights: Floats) -> Floats:
        """As `variances_by_shape`, but without averaging by cells and without aliasing."""
        summed = weights.astype(np.float32).transpose(3, 0, 1, 2) @ self.unaliased.swapaxes(0, 1)[:, None]
        by_shape = summed.transpose(1, 2, 0, 3) @ self._along_beams.swapaxes(1, 2)
        return np.asarray(by_shape.transpose(0, 3, 1, 2), np.float64)

    def structure_by_shape(self, weights: Floats) -> Floats:
        """Structure functions [layer, shape, channel, separation] for `weights` [layer, channel, cell]."""
        by_width = np.einsum("lac,acw->law", weights, self._by_width)
        return np.asarray(np.einsum("law,awsr->lsar", by_width, self._structure))

    def slow_coherence_by_shape(self, weights: Floats, shapes: Integers) -> Floats:
        """[layer, shape, group, channel, channel] for `weights` [layer, cell]: the correlations of the beams."""
        (first, second), layers = self.pairs, len(weights)
        cells, pairs = weights.shape[1], len(first)
        slow = self.persistence[:, :pairs, None] * self.unaliased[:, None, :SLOW_GROUPS]
        spread = weights.T.astype(np.float32)[:, None, :, None] * self.by_separation[:, :pairs, None]
        spread = spread.reshape(cells, pairs, -1).swapaxes(0, 1)
        summed = slow.reshape(cells, pairs, -1).transpose(1, 2, 0) @ spread
        summed = summed.reshape(pairs, SLOW_GROUPS, len(mann.WAVENUMBERS), layers, -1).swapaxes(2, 3)
        table = self._sideways[shapes].reshape(len(shapes) * mann.EVEN, -1)
        parts = (summed.reshape(-1, table.shape[1]) @ table.T).reshape(pairs, -1, mann.EVEN)
        along = mann.products(self.vectors[first].T, self.vectors[second].T)[: mann.EVEN].T
        by_pair = (parts @ along[..., None]).reshape(pairs, SLOW_GROUPS, layers, -1).transpose(2, 3, 1, 0)
        covariance = self.as_matrix(by_pair)
        deviation = np.sqrt(np.maximum(np.einsum("...aa->...a", covariance), 1e-30))
        return np.asarray(covariance / (deviation[..., None] * deviation[..., None, :]))

    def as_matrix(self, by_pair: Floats) -> Floats:
        """Expand [..., pair] to symmetric matrices [..., channel, channel]."""
        (first, second), channels = self.pairs, len(self.vectors)
        index = np.empty((channels, channels), np.int64)
        index[first, second] = index[second, first] = np.arange(len(first))
        return np.asarray(by_pair[..., index])

    def of_blend(self, blend: Floats) -> Expectation:
        """Return the prediction for cells that mix the shapes by the weights `blend` [cell, shape]."""
        mix, cells = blend.astype(np.float32), len(blend)
        point = (mix @ self.point.reshape(mann.SHAPES, -1)).reshape(cells, mann.EVEN, -1)
        by_width = self._by_width.astype(np.float32)
        transfer = np.maximum(np.einsum("acw,awck->ack", by_width, mix @ self._transfer), 0)
        along = mann.products(self.observed.vectors.T, self.observed.vectors.T)[: mann.EVEN].T @ point
        variance = (along * transfer.swapaxes(0, 1)) @ self.aliased.swapaxes(1, 2)
        sideways = mix @ self._sideways.reshape(mann.SHAPES, -1)
        return Expectation(
            variance=np.maximum(variance.swapaxes(0, 1), 0) * self.observed.eddy_share,
            structure=np.einsum("acw,awcr->acr", self._by_width, mix @ self._structure),
            point=point.astype(np.float64),
            transfer=transfer.astype(np.float64),
            sideways=sideways.reshape(cells, *self._sideways.shape[1:]),
        )

    def between(self, expectation: Expectation) -> Floats:
        """[cell, component, wavenumber, pair]: the cospectra of two channels that are shifted to the same water.

        The `pairs` are followed by each channel with a perfect probe.
        """
        (first, second), (cells, _, wavenumbers, separations) = self.pairs, expectation.sideways.shape
        sideways = expectation.sideways.reshape(cells, -1, separations) @ self.by_separation.swapaxes(1, 2)
        amplitude = np.sqrt(expectation.transfer).transpose(1, 2, 0)
        kept = np.concatenate([amplitude[..., first] * amplitude[..., second], amplitude], axis=-1)
        kept *= self.persistence.swapaxes(1, 2)
        return np.asarray(sideways.reshape(cells, mann.EVEN, wavenumbers, -1) * kept[:, None])

    def cospectra(self, expectation: Expectation, frequency_hz: Floats) -> Floats:
        """Cospectra [cell, frequency, channel, channel] with no shift. `frequency_hz` starts at bin 1."""
        (first, second), vectors, step_hz = self.pairs, self.observed.vectors, frequency_hz[0]
        along = mann.products(vectors[:, first].T, vectors[:, second].T)[: mann.EVEN]
        by_pair = np.einsum("cikp,ipc->ckp", self.between(expectation)[..., : len(first)], along)
        bins = np.diff(self.below(np.append(0, frequency_hz) + step_hz / 2), axis=1)
        travel = self._apart_m[:, None, : len(first), 0] / self.unit_m
        phase_rad = np.outer(self._per_hz, frequency_hz)[..., None] * travel
        return self.as_matrix(bins @ by_pair / step_hz * np.cos(phase_rad))


def _polynomial_weights(share: Floats, nodes: int) -> Floats:
    """Weights [..., node] for polynomial interpolation at `share` of the way through even nodes."""
    powers = np.arange(nodes)
    return np.asarray(share[..., None] ** powers @ np.linalg.inv(np.linspace(0, 1, nodes)[:, None] ** powers))


def _rounded(length_m: float) -> float:
    return float(f"{length_m:.3g}")
