"""Tests that judge each sample by its own ping, as it arrives."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Integers, Samples, kernel, ping_kernel

Verdicts = NDArray[np.uint8]

# A real echo fades with range. A profile this level and this weak is the receiver's own noise.
_FLAT_DB, _FLAT_UNDER_DB, _FLAT_MIN_CELLS = 4.0, 35.0, 8
_ABSENT = np.empty((0, 0, 0), np.float32)
_ALL_CLEAR = np.empty((0, 0), np.int64)


class Verdict(IntEnum):
    """Why a sample failed: the boundary, else the maker's mark, else the first other test."""

    GOOD = 0
    MARKED_BAD = 1
    CORRELATION = 2
    AMPLITUDE = 3
    SNR = 4
    SPEED = 5
    BOUNDARY = 6
    # These two come from the tests between samples, not from `screen`.
    FALSE_TARGET = 7
    BAD_BEAM = 8


_VERDICTS = len(Verdict)


@dataclass(frozen=True)
class Thresholds:
    """The defaults reject nothing."""

    min_correlation_pct: float = -np.inf
    min_amplitude_db: float = -np.inf
    min_snr_db: float = -np.inf
    max_speed_m_s: float = np.inf
    # For pings without correlation, where only the amplitude tells an echo from noise.
    noise_floor_db: float = -np.inf
    # False: give the verdicts, but keep every sample that the instrument did not mark bad.
    rejects: bool = True


def screen(
    channels_m_s: Samples,
    correlation_pct: Samples | None,
    amplitude_db: Samples | None,
    snr_db: Samples | None,
    thresholds: Thresholds,
    channels_are_beams: bool,
    clear_cells: Integers | None = None,
) -> tuple[Samples, Verdicts]:
    """A copy of [ping, channel, cell] with NaN for what fails, and the verdict on each sample.

    Where channels are axes, each is a sum of beams, so one failing beam fails them all.
    `clear_cells` [ping, channel] counts the cells that lie short of the surface or the bed.
    """
    return _screen(
        np.ascontiguousarray(channels_m_s),
        _ABSENT if correlation_pct is None else np.ascontiguousarray(correlation_pct),
        _ABSENT if amplitude_db is None else np.ascontiguousarray(amplitude_db),
        _ABSENT if snr_db is None else np.ascontiguousarray(snr_db),
        _ALL_CLEAR if clear_cells is None else clear_cells,
        float(thresholds.min_correlation_pct),
        float(thresholds.min_amplitude_db),
        float(thresholds.min_snr_db),
        float(thresholds.max_speed_m_s),
        float(thresholds.noise_floor_db) if correlation_pct is None else -np.inf,
        channels_are_beams,
        thresholds.rejects,
    )


@ping_kernel
def _screen(
    channels_m_s: Samples,
    correlation_pct: Samples,
    amplitude_db: Samples,
    snr_db: Samples,
    clear_cells: Integers,
    min_correlation_pct: float,
    min_amplitude_db: float,
    min_snr_db: float,
    max_speed_m_s: float,
    noise_floor_db: float,
    channels_are_beams: bool,
    rejects: bool,
) -> tuple[Samples, Verdicts]:
    pings, channels, cells = channels_m_s.shape
    screened = np.empty((pings, channels, cells), np.float32)
    verdicts = np.empty((pings, channels, cells), np.uint8)
    beams = max(correlation_pct.shape[1], amplitude_db.shape[1], snr_db.shape[1])
    echo = np.empty(cells, np.uint8)
    for ping in range(pings):
        for channel in range(channels):
            if channels_are_beams or channel == 0:
                first, stop = (channel, channel + 1) if channels_are_beams else (0, beams)
                for cell in range(cells):
                    echo[cell] = 0
                for beam in range(first, min(stop, snr_db.shape[1])):
                    for cell in range(cells):
                        if snr_db[ping, beam, cell] < min_snr_db:
                            echo[cell] = Verdict.SNR.value
                for beam in range(first, min(stop, amplitude_db.shape[1])):
                    least_db = max(min_amplitude_db, noise_floor_db)
                    if noise_floor_db > -np.inf and cells > 1:
                        # The first cell hears the transducer ring, even in air, so judge it by the second.
                        if amplitude_db[ping, beam, 1] < noise_floor_db:
                            echo[0] = Verdict.AMPLITUDE.value
                        low_db, high_db = np.inf, -np.inf
                        for cell in range(1, cells):
                            low_db = min(low_db, amplitude_db[ping, beam, cell])
                            high_db = max(high_db, amplitude_db[ping, beam, cell])
                        if cells >= _FLAT_MIN_CELLS and high_db < min(low_db + _FLAT_DB, _FLAT_UNDER_DB):
                            least_db = np.inf
                    for cell in range(cells):
                        if amplitude_db[ping, beam, cell] < least_db:
                            echo[cell] = Verdict.AMPLITUDE.value
                for beam in range(first, min(stop, correlation_pct.shape[1])):
                    for cell in range(cells):
                        if correlation_pct[ping, beam, cell] < min_correlation_pct:
                            echo[cell] = Verdict.CORRELATION.value
            clear = clear_cells[ping, channel] if len(clear_cells) else cells
            for cell in range(cells):
                value, verdict = channels_m_s[ping, channel, cell], int(echo[cell])
                if abs(value) > max_speed_m_s and verdict == 0:
                    verdict = Verdict.SPEED.value
                if not abs(value) < np.inf:
                    value, verdict = np.float32(np.nan), Verdict.MARKED_BAD.value
                # With no cell clear the head is at the surface or in air, so keep a no-echo verdict.
                if cell >= clear and (clear > 0 or echo[cell] == 0):
                    verdict = Verdict.BOUNDARY.value
                screened[ping, channel, cell] = np.float32(np.nan) if verdict and rejects else value
                verdicts[ping, channel, cell] = verdict
    return screened, verdicts


def verdict_shares(verdicts: Verdicts) -> Floats:
    """[verdict, channel, cell]: the share of the pings that got each."""
    counts = _count_verdicts(verdicts.reshape(len(verdicts), -1))
    return counts.reshape(-1, *verdicts.shape[1:]) / len(verdicts)


@kernel
def _count_verdicts(verdicts: Verdicts) -> Integers:
    counts = np.zeros((_VERDICTS, verdicts.shape[1]), np.int64)
    for ping in range(len(verdicts)):
        for series in range(verdicts.shape[1]):
            counts[verdicts[ping, series], series] += 1
    return counts
