"""How far above a profiler the surface is, and how far below it the bed, when the sources may disagree.

Surface: what the user gives; else the pressure, unless the echo or the altimeter shows it to be wrong; else the
altimeter; else the echo. Bed: bottom track or the altimeter; else what the user gives; else the echo.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Samples, ping_kernel
from dsp.quality.echo_peak import MIDDLE, NEAR_CELLS, NEAR_SHARE, NEAREST, RISE_AT_EXPECTED, EchoPeak
from dsp.waves.linear import ATMOSPHERE_DBAR, MIN_SUBMERSION_M, pressure_depth_m

# The columns of what `Sounder.push` returns. Distances are vertical, from the transducer, and NaN if unknown.
# `ABOVE` and `BELOW` are the best estimates. Cells are masked by the `CLEAR` ones, which are no greater.
# `CONFLICT` is 1 where a source was overruled.
ABOVE, BELOW, CLEAR_ABOVE, CLEAR_BELOW, CONFLICT = range(5)
# A beam within 20° of level is taken not to face the surface or the bed.
STEEP_RISE = float(np.sin(np.radians(20)))

_METRES_PER_DBAR = float(pressure_depth_m(np.array(1.0)))
_ATMOSPHERE_M = ATMOSPHERE_DBAR * _METRES_PER_DBAR
# An altimeter that differs from the pressure by more than this share has found a fish, bubbles or nothing.
_ALTIMETER_TOLERANCE = 0.3
# An echo that rises by this much where the pressure puts the surface confirms the pressure.
_CONFIRMING_DB = 6.0
# A peak in the last cell may be the side lobes of a boundary this many times as far.
_PAST_THE_END = 1.25
# A given depth may differ from the measured one by the tide: by the greater of these.
_TIDE_M, _TIDE_SHARE = 3.0, 0.15
# The last distance to the bed is used for this long after it was measured.
_BED_TIMEOUT_NS = 10 * 10**9
_ABSENT, _NO_TRACK = np.empty(0, np.float32), np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Given:
    """Values from the site file. NaN means not given."""

    depth_m: float = np.nan
    height_m: float = np.nan
    # What the pressure sensor reads in air.
    air_dbar: float = 0.0


class Sounder:
    def __init__(self, axis: Floats, range_m: Floats, cell_size_m: float, given: Given) -> None:
        self._axis, self._given = axis, given
        self._cells_m = float(range_m[-1]), float(cell_size_m)
        self._echo = EchoPeak(range_m, cell_size_m)
        # The bed's last distances, and when it was found.
        self._bed_m, self._bed_ns = np.full(2, np.nan), np.zeros(1, np.int64)

    def push(
        self,
        time_ns: Integers,
        rotation: Samples,
        pressure_dbar: Samples | None = None,
        amplitude_db: Samples | None = None,
        altimeter_m: Samples | None = None,
        track_m: Samples | None = None,
    ) -> Samples:
        """[ping, column]. `altimeter_m` [ping] and `track_m` [ping, beam] are along the axis."""
        given = self._given
        rise, depth_m, expected_m = _by_pressure(
            np.ascontiguousarray(rotation),
            _ABSENT if pressure_dbar is None else np.ascontiguousarray(pressure_dbar),
            self._axis,
            float(given.air_dbar),
        )
        echo = (
            np.full((3, len(rise)), np.nan)
            if amplitude_db is None
            else self._echo.push(time_ns, amplitude_db, expected_m)
        )
        return _choose(
            np.ascontiguousarray(time_ns),
            rise,
            depth_m,
            echo,
            _ABSENT if altimeter_m is None else np.ascontiguousarray(altimeter_m),
            _NO_TRACK if track_m is None else np.ascontiguousarray(track_m),
            *self._cells_m,
            float(given.depth_m),
            float(given.height_m),
            self._bed_m,
            self._bed_ns,
        )


@ping_kernel
def _by_pressure(rotation: Samples, pressure_dbar: Samples, axis: Floats, air_dbar: float) -> Floats:
    """[row, ping]: the axis's rise, the transducer's depth, and where along the axis that puts the surface."""
    rows = np.empty((3, len(rotation)))
    for ping in range(len(rotation)):
        rise = (
            rotation[ping, 2, 0] * axis[0] + rotation[ping, 2, 1] * axis[1] + rotation[ping, 2, 2] * axis[2]
        )
        depth_m = (pressure_dbar[ping] - air_dbar) * _METRES_PER_DBAR if len(pressure_dbar) else np.nan
        rows[0, ping], rows[1, ping] = rise, depth_m
        rows[2, ping] = depth_m / rise if rise > STEEP_RISE else np.nan
    return rows


@ping_kernel
def _choose(
    time_ns: Integers,
    rise: Floats,
    depth_m: Floats,
    echo: Floats,
    altimeter_m: Samples,
    track_m: Samples,
    last_range_m: float,
    cell_size_m: float,
    given_depth_m: float,
    given_height_m: float,
    bed_m: Floats,
    bed_ns: Integers,
) -> Samples:
    found = np.empty((len(rise), 5), np.float32)
    for ping in range(len(rise)):
        steep = abs(rise[ping]) if abs(rise[ping]) > STEEP_RISE else np.nan
        sounded_m = altimeter_m[ping] * steep if len(altimeter_m) and altimeter_m[ping] > 0 else np.nan
        echo_m, nearest_m = echo[MIDDLE, ping] * steep, echo[NEAREST, ping] * steep
        looks_down = rise[ping] < -STEEP_RISE

        above_m = clear_above_m = depth_m[ping] if depth_m[ping] > MIN_SUBMERSION_M else np.nan
        is_confirmed = conflict = False
        if rise[ping] > STEEP_RISE:
            above_m, clear_above_m, is_confirmed, conflict = _surface(
                depth_m[ping],
                sounded_m,
                echo_m,
                echo[RISE_AT_EXPECTED, ping],
                echo[MIDDLE, ping] >= last_range_m,
                cell_size_m,
            )
        has_height = not np.isnan(given_height_m)
        if not np.isnan(given_depth_m) and (has_height or not looks_down):
            measured_m, above_m = above_m, given_depth_m - (given_height_m if has_height else 0.0)
            conflict = abs(measured_m - above_m) > max(_TIDE_M, _TIDE_SHARE * above_m)
            # A given depth ignores the tide, so mask by a nearer surface if two sensors agree on it.
            clear_above_m = min(above_m, clear_above_m) if is_confirmed else above_m

        below_m = clear_below_m = given_height_m
        if looks_down:
            if not has_height:
                below_m = clear_below_m = given_depth_m - (above_m if above_m > 0 else 0.0)
            total_m, least_m, count = 0.0, np.inf, 0
            for beam in range(track_m.shape[1]):
                if track_m[ping, beam] > 0:
                    total_m, least_m = total_m + track_m[ping, beam], min(least_m, track_m[ping, beam])
                    count += 1
            if count:
                sounded_m, nearest_m = total_m / count * steep, least_m * steep
            elif not np.isnan(sounded_m):
                nearest_m = sounded_m
            elif np.isnan(below_m):
                sounded_m = echo_m
            if not np.isnan(sounded_m):
                bed_m[0], bed_m[1], bed_ns[0] = sounded_m, nearest_m, time_ns[ping]
            if time_ns[ping] - bed_ns[0] <= _BED_TIMEOUT_NS and not np.isnan(bed_m[0]):
                conflict |= abs(bed_m[0] - below_m) > max(_TIDE_M, _TIDE_SHARE * below_m)
                below_m, clear_below_m = bed_m[0] if np.isnan(below_m) else below_m, bed_m[1]
        found[ping, ABOVE], found[ping, CLEAR_ABOVE] = above_m, clear_above_m
        found[ping, BELOW], found[ping, CLEAR_BELOW] = below_m, clear_below_m
        found[ping, CONFLICT] = conflict
    return found


@ping_kernel
def _surface(
    depth_m: float, sounded_m: float, echo_m: float, rise_db: float, is_last_cell: bool, cell_size_m: float
) -> tuple[float, float, bool, bool]:
    """Return the distance, that for masking, whether two sensors agree, and whether pressure is overruled."""
    near_m = max(NEAR_CELLS * cell_size_m, NEAR_SHARE * echo_m, 1.0) if echo_m > 0 else 1.0
    sounders_agree = abs(sounded_m - echo_m) <= near_m
    if not depth_m > MIN_SUBMERSION_M:
        # An altimeter in air still reports a distance, so with a dry sensor it needs the echo's support.
        is_sound = sounders_agree or (np.isnan(depth_m) and not np.isnan(sounded_m))
        above_m = sounded_m if is_sound else echo_m
        return above_m, above_m, sounders_agree, False
    reach_m = echo_m * (_PAST_THE_END if is_last_cell else 1.0)
    by_echo = rise_db >= _CONFIRMING_DB or echo_m - near_m <= depth_m <= reach_m + near_m
    if not by_echo:
        # Try the pressure less one atmosphere, in case the sensor was never zeroed.
        gauge_m = depth_m - _ATMOSPHERE_M
        if abs(gauge_m - echo_m) <= near_m or abs(gauge_m - sounded_m) <= 1.0:
            clear_m = sounded_m if abs(gauge_m - sounded_m) <= near_m else gauge_m
            return gauge_m, clear_m, True, True
        # Trust the echo alone only if the cells reach the surface; else its peak may be a buoy or a layer.
        if sounders_agree or (echo_m > 0 and not np.isnan(rise_db)):
            above_m = sounded_m if sounders_agree else echo_m
            return above_m, above_m, sounders_agree, True
    by_altimeter = abs(sounded_m - depth_m) < _ALTIMETER_TOLERANCE * depth_m
    # Mask by the altimeter where it agrees: it follows short waves' troughs, which the pressure misses.
    return depth_m, sounded_m if by_altimeter else depth_m, by_echo or by_altimeter, False
