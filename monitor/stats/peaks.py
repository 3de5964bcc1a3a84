"""Narrow spectral peaks as `stats` reports them, and a velocimeter's values without them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp.compiled import Floats
from dsp.flags import Flag
from dsp.waves.vibration import Peak
from monitor.stats.analysis import Analysis, Section
from monitor.stats.waves import Disturbances


def peaks_section(analysis: Analysis, disturbances: Disturbances) -> Section:
    tone, peak = next(iter(disturbances.tones), None), next(iter(disturbances.peaks), None)
    is_removed = peak.frequency_hz in disturbances.removed_hz if peak else None
    body = {"vibration": _described(tone), "peak": _described(peak) | {"removed": is_removed}}
    if analysis.window.plan.setup.kind == "velocimeter":
        left_in = variance_in(analysis, disturbances.peaks) - variance_removed(analysis, disturbances)
        variances = analysis.tensor.stresses[:3] - left_in
        uu, vv, ww = np.where(variances >= 0, variances, np.nan)
        cells = {"uu": uu, "vv": vv, "ww": ww, "tke": (uu + vv + ww) / 2, "ti_u": analysis.mean.intensity(uu)}
        body["cells"] = {f"{name}_no_peaks": values for name, values in cells.items()}
    return Section(body, Flag.VIBRATION * bool(tone))


def variance_in(analysis: Analysis, peaks: Sequence[Peak]) -> Floats:
    """[uu/vv/ww, cell]: what each cell's own spectra hold in these peaks, above the background."""
    if not peaks:
        return np.zeros((3, len(analysis.tensor.weights)))
    covariance = analysis.variation.cospectra @ np.sum([peak.weights for peak in peaks], axis=0)
    # Clip at zero, or scatter in the background would add variance to a component without the peak.
    return np.maximum(_variances(analysis, covariance), 0)


def variance_removed(analysis: Analysis, disturbances: Disturbances) -> Floats:
    """[uu/vv/ww, cell]: what was taken out of the stresses as vibration."""
    if disturbances.vibration_covariance is None:
        return np.zeros((3, len(analysis.tensor.weights)))
    return _variances(analysis, disturbances.vibration_covariance)


def _variances(analysis: Analysis, covariance: Floats) -> Floats:
    return np.asarray(np.einsum("ctab,cab->tc", analysis.tensor.weights[:, :3], covariance))


def _described(peak: Peak | None) -> dict[str, Any]:
    return {"frequency": peak.frequency_hz if peak else np.nan, "variance": peak.variance if peak else np.nan}
