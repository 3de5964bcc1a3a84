"""Tests that judge each sample by itself, as it arrives."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Samples, kernel

Verdicts = NDArray[np.uint8]


class Verdict(IntEnum):
    """The first test that a sample failed."""

    GOOD = 0
    MARKED_BAD = 1
    CORRELATION = 2
    AMPLITUDE = 3
    SNR = 4
    SPEED = 5


@dataclass(frozen=True)
class Thresholds:
    """The defaults reject nothing."""

    min_correlation_pct: float = -np.inf
    min_amplitude_db: float = -np.inf
    min_snr_db: float = -np.inf
    max_speed_m_s: float = np.inf


def screen(
    channels_m_s: Samples,
    correlation_pct: Samples | None,
    amplitude_db: Samples | None,
    snr_db: Samples | None,
    thresholds: Thresholds,
    channels_are_beams: bool,
) -> tuple[Samples, Verdicts]:
    """A copy of [ping, channel, cell] with NaN for what fails, and the verdict on each sample.

    Where channels are axes, each is a sum of beams, so one failing beam fails them all.
    """
    screened, verdicts = _screen_speed(channels_m_s, thresholds.max_speed_m_s)
    for values, least, verdict in (
        (correlation_pct, thresholds.min_correlation_pct, Verdict.CORRELATION),
        (amplitude_db, thresholds.min_amplitude_db, Verdict.AMPLITUDE),
        (snr_db, thresholds.min_snr_db, Verdict.SNR),
    ):
        if values is not None and least > -np.inf:
            _screen_echo(screened, verdicts, values, least, verdict.value, channels_are_beams)
    return screened, verdicts


@kernel
def _screen_speed(channels_m_s: Samples, max_speed_m_s: float) -> tuple[Samples, Verdicts]:
    screened = channels_m_s.copy()
    verdicts = np.zeros(screened.shape, np.uint8)
    values, marks = screened.reshape(-1), verdicts.reshape(-1)
    for i in range(len(values)):
        if not np.isfinite(values[i]):
            values[i], marks[i] = np.nan, Verdict.MARKED_BAD.value
        elif abs(values[i]) > max_speed_m_s:
            values[i], marks[i] = np.nan, Verdict.SPEED.value
    return screened, verdicts


@kernel
def _screen_echo(
    screened: Samples, verdicts: Verdicts, echo: Samples, least: float, verdict: int, channels_are_beams: bool
) -> None:
    pings, channels, cells = screened.shape
    for ping in range(pings):
        for beam in range(echo.shape[1]):
            first, last = (beam, min(beam + 1, channels)) if channels_are_beams else (0, channels)
            for cell in range(cells):
                if echo[ping, beam, cell] < least:
                    for channel in range(first, last):
                        if verdicts[ping, channel, cell] == 0:
                            screened[ping, channel, cell], verdicts[ping, channel, cell] = np.nan, verdict
