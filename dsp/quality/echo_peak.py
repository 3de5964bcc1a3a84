"""Finds the surface or the bed in a profiler's echo, ping by ping.

The echo from the water fades with range. A boundary shows as a steep rise, and past it the echo falls under that of
the water. A receiver that is near saturation shows little of the rise, so the fall counts too.
"""

import numpy as np

from dsp.compiled import Floats, Integers, Samples, ping_kernel

# The rows of what `EchoPeak.push` returns.
MIDDLE, NEAREST, RISE_AT_EXPECTED = range(3)
# The echo is a running mean over this long, of pings this far apart at least, and is searched this often.
_MEAN_OF_S, _MIN_STEP_S, _SEARCH_EVERY_S = 4.0, 0.45, 2.0
# A boundary rises by the first within `_STEEP_CELLS`, or by the first two together within a quarter of its range.
# Scattering layers were seen to rise by up to 12 dB.
_RISE_DB, _GRADUAL_DB, _STEEP_CELLS = 15.0, 5.0, 3
# A smaller rise also counts if it passes the first, and its rise and fall together pass the second.
_MIN_RISE_DB, _RISE_AND_FALL_DB = 2.0, 18.0
# A peak nearer than this share of the beams' median distance is not the boundary, and `NEAREST` ignores it.
_NEAREST_SHARE = 0.7
# A peak lies where it was expected if within this many cells, or this share of the distance.
NEAR_CELLS, NEAR_SHARE = 1.5, 0.05


class EchoPeak:
    def __init__(self, range_m: Floats, cell_size_m: float) -> None:
        self._range_m, self._cell_size_m = range_m, float(cell_size_m)
        self._echo_db: Floats = np.empty((0, 0))
        # The times of the last ping used and of the last search, and the pings used.
        self._times = np.zeros(3, np.int64)
        self._found = np.full(3, np.nan)

    def push(self, time_ns: Integers, amplitude_db: Samples, expected_m: Floats) -> Floats:
        """Return [row, ping] for [ping, beam, cell]. Distances are axial; NaN unless half the beams show one.

        `MIDDLE` is the beams' median and `NEAREST` their least. `RISE_AT_EXPECTED` is how far the echo rises
        about `expected_m` [ping], in dB; NaN where the cells do not reach that far.
        """
        if self._echo_db.shape != amplitude_db.shape[1:]:
            self._echo_db, self._times[2] = np.zeros(amplitude_db.shape[1:]), 0
        return _push(
            np.ascontiguousarray(time_ns),
            np.ascontiguousarray(amplitude_db),
            expected_m,
            self._range_m,
            self._cell_size_m,
            self._echo_db,
            self._times,
            self._found,
        )


@ping_kernel
def _push(
    time_ns: Integers,
    amplitude_db: Samples,
    expected_m: Floats,
    range_m: Floats,
    cell_size_m: float,
    echo_db: Floats,
    times: Integers,
    found: Floats,
) -> Floats:
    pings, beams, cells = amplitude_db.shape
    rows = np.empty((3, pings))
    for ping in range(pings):
        step_s, is_first = (time_ns[ping] - times[0]) / 1e9, times[2] == 0
        if is_first or step_s >= _MIN_STEP_S:
            times[0], times[2] = time_ns[ping], times[2] + 1
            weight = min(1.0, max(1 / times[2], step_s / _MEAN_OF_S))
            for beam in range(beams):
                for cell in range(cells):
                    value, mean = amplitude_db[ping, beam, cell], echo_db[beam, cell]
                    echo_db[beam, cell] = value if np.isnan(mean) else mean + weight * (value - mean)
            if is_first or time_ns[ping] - times[1] >= _SEARCH_EVERY_S * 1e9:
                times[1] = time_ns[ping]
                _search(echo_db, range_m, cell_size_m, expected_m[ping], found)
        for row in range(3):
            rows[row, ping] = found[row]
    return rows


@ping_kernel
def _search(echo_db: Floats, range_m: Floats, cell_size_m: float, expected_m: float, found: Floats) -> None:
    beams, cells = echo_db.shape
    near_m = max(NEAR_CELLS * cell_size_m, NEAR_SHARE * expected_m)
    peaks_m, count, at_expected_db = np.empty(beams), 0, 0.0
    for beam in range(beams):
        best_db, best_m, expected_db = 0.0, np.nan, 0.0
        # The first cell hears the transducer ring, so a rise is counted from the second at the earliest.
        for cell in range(2, cells):
            top_db = echo_db[beam, cell]
            if not (top_db > echo_db[beam, cell - 1] and top_db >= echo_db[beam, min(cell + 1, cells - 1)]):
                continue
            span = max(_STEEP_CELLS + 1, int(range_m[cell] / cell_size_m / 4))
            water_db = steep_db = past_db = top_db
            first, last = max(cell - span, 0), min(cell + span, cells - 1)
            for other in range(first, cell):
                water_db = min(water_db, echo_db[beam, other])
                steep_db = min(steep_db, echo_db[beam, other]) if cell - other <= _STEEP_CELLS else steep_db
            rise_db = max(top_db - steep_db, top_db - water_db - _GRADUAL_DB)
            if abs(range_m[cell] - expected_m) <= near_m:
                expected_db = max(expected_db, top_db - water_db)
            if rise_db < _MIN_RISE_DB:
                continue
            for other in range(cell, last + 1):
                past_db = min(past_db, echo_db[beam, other])
            # Subtract the loss that spherical spreading alone would cause.
            fall_db = max(water_db - past_db - 20 * np.log10(range_m[last] / range_m[cell - 1]), 0.0)
            is_boundary = rise_db >= _RISE_DB or rise_db + fall_db >= _RISE_AND_FALL_DB
            if is_boundary and rise_db + fall_db > best_db:
                best_db, best_m = rise_db + fall_db, range_m[cell]
        at_expected_db += expected_db / beams
        if best_db > 0:
            place = count
            while place and peaks_m[place - 1] > best_m:
                peaks_m[place], place = peaks_m[place - 1], place - 1
            peaks_m[place], count = best_m, count + 1
    found[RISE_AT_EXPECTED] = at_expected_db if expected_m + near_m <= range_m[-1] else np.nan
    found[MIDDLE] = found[NEAREST] = np.nan
    if 2 * count > beams or (count >= 2 and 2 * count == beams):
        found[MIDDLE] = (peaks_m[(count - 1) // 2] + peaks_m[count // 2]) / 2
        for place in range(count - 1, -1, -1):
            if peaks_m[place] >= _NEAREST_SHARE * found[MIDDLE]:
                found[NEAREST] = peaks_m[place]
