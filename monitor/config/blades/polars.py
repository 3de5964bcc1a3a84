"""Lift and drag by angle of attack."""

import math
from pathlib import Path

import numpy as np

from dsp.fatigue.blades import Polar
from monitor.config.blades.aerodyn import airfoil_sheet
from monitor.config.blades.sheet import find_sheet, read_lines

DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
_NAMES = {
    "angle": r"alpha|alfa|α|aoa|angle(?:[ _]of[ _]attack)?",
    "lift": r"c_?l|lift(?:[ _]coeff?(?:icient)?)?",
    "drag": r"c_?d|drag(?:[ _]coeff?(?:icient)?)?",
}
# A polar must cover the angles at which a blade works, in steps small enough to follow the lift.
_WORKING_DEG, _WIDEST_STEP_DEG = (0.0, 10.0), 10.0


def read_polar(path: Path) -> Polar:
    lines = read_lines(path)
    sheet = airfoil_sheet(path, lines) or find_sheet(path, lines, _NAMES, _NAMES)
    angle, lift, drag = sheet.numbers("angle", DEGREES), sheet.numbers("lift"), sheet.numbers("drag")
    least, most = _WORKING_DEG
    for row in range(len(angle)):
        if abs(angle[row]) > 180.5:
            raise sheet.error(row, f"the angle {angle[row]:g}° is past half a turn: use -180° to 180°")
        if abs(lift[row]) > 10 or not 0 <= drag[row] <= 10:
            raise sheet.error(
                row, f"no foil has lift {lift[row]:g} and drag {drag[row]:g}: check the columns"
            )
    for row in range(1, len(angle)):
        before, after = angle[row - 1 : row + 1]
        is_repeat = after == before and lift[row] == lift[row - 1] and drag[row] == drag[row - 1]
        if after <= before and not is_repeat:
            raise sheet.error(
                row, f"the angle {after:g}° follows {before:g}°: sort by rising angle, each once"
            )
        # Allow wide steps if the lift is constant, as for a round root.
        if (
            after - before > _WIDEST_STEP_DEG + 0.01
            and before < most
            and after > least
            and np.ptp(lift) > 0.01
        ):
            raise sheet.error(row, f"the angles between {before:g}° and {after:g}° are missing: add rows")
    if angle[0] > least or angle[-1] < most:
        raise sheet.error(
            0 if angle[0] > least else -1,
            f"the angles run only from {angle[0]:g}° to {angle[-1]:g}°: cover at least {least:g}° to {most:g}°,"
            " or write (rad) in the header",
        )
    angle, rows = np.unique(angle, return_index=True)
    return Polar(angle, lift[rows], drag[rows])
