"""The checks of a site file that involve more than one key."""

import math
from collections.abc import Collection
from itertools import pairwise

from monitor.config.fatigue import Fatigue
from monitor.config.load_checks import check_loads
from monitor.config.loads import Load
from monitor.config.site import Instrument, Rotor, Site
from monitor.config.values import MAX_HOPS_PER_WINDOW
from monitor.errors import InputError, nearest


def check_site(site: Site) -> None:
    """Raise `InputError` if the site's keys contradict each other."""
    if not site.instruments and not site.loads:
        raise InputError("there is no instrument: add [instruments.NAME] with a source")
    _check_groups(site)
    _check_rotors(site)
    for name, instrument in site.instruments.items():
        matrix = instrument.beam_matrix
        if matrix is not None and (
            len(matrix) not in (3, 4) or any(len(row) != len(matrix) for row in matrix)
        ):
            raise InputError(f"the beam_matrix of {name} is not square: give 3 rows of 3 numbers, or 4 of 4")
        _check_head_rotation(name, instrument)
        if instrument.window and instrument.hop and instrument.hop > instrument.window:
            raise InputError(
                f"the hop of {name} ({instrument.hop:g} s) is longer than its window ({instrument.window:g} s),"
                " which would leave pings out: shorten the hop"
            )
    windowed: list[tuple[str, Instrument | Load]] = [*site.instruments.items(), *site.loads.items()]
    for name, each in windowed:
        if each.window and each.hop and each.window > MAX_HOPS_PER_WINDOW * each.hop > 0:
            raise InputError(
                f"the window of {name} is over the limit of {MAX_HOPS_PER_WINDOW} hops:"
                f" set hop to {math.ceil(10 * each.window / MAX_HOPS_PER_WINDOW) / 10:g} s or more"
            )
    check_loads(site)


def _check_head_rotation(name: str, instrument: Instrument) -> None:
    if instrument.head_rotation is None:
        return
    x, y, z = instrument.head_rotation
    crossed = [x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2] for i in range(3)]
    errors = (math.hypot(*x) - 1, math.hypot(*y) - 1, math.hypot(*z) - 1, math.dist(crossed, z))
    if max(map(abs, errors)) > 0.02:
        raise InputError(
            f"the head_rotation of {name} is no rotation: give three unit vectors at right angles, with Z = X × Y"
        )


def _check_groups(site: Site) -> None:
    members = [member for group in site.groups.values() for member in group.members]
    for name, group in site.groups.items():
        if name in site.instruments:
            raise InputError(f"the group {name} has an instrument's name: rename one")
        if len(group.members) != 2:
            raise InputError(f"the group {name} has {len(group.members)} members: name two coupled heads")
        for member in group.members:
            _check_known(member, site.instruments, f"the group {name}")
            if members.count(member) > 1:
                raise InputError(f"{member} is a member twice: keep it in one group, once")


def rotors_by_table(site: Site) -> dict[str, Rotor]:
    """Each rotor under the name of its table in the site file."""
    named = {f"rotors.{name}": each for name, each in site.rotors.items()}
    return ({"rotor": site.rotor} if site.rotor else {}) | named


def _check_rotors(site: Site) -> None:
    for where, rotor in rotors_by_table(site).items():
        hubs = [hub for hub in (rotor.hub_height, rotor.hub_depth) if hub is not None]
        if len(hubs) != 1:
            raise InputError(f"[{where}] needs one of hub_height and hub_depth: give exactly one")
        if hubs[0] < rotor.diameter / 2:
            raise InputError(
                f"the disk of [{where}] is not all in the water: check its hub and diameter, in m"
            )
        for name in rotor.instruments:
            _check_known(name, [*site.instruments, *site.groups], f"[{where}]")
        if rotor.moves_with is not None:
            _check_known(rotor.moves_with, site.instruments, f"{where}.moves_with")
            if rotor.instruments and rotor.moves_with not in rotor.instruments:
                raise InputError(f"[{where}] moves with {rotor.moves_with}, so add that to its instruments")
        _check_rotor_loads(rotor, where, site.density)


def _check_rotor_loads(rotor: Rotor, where: str, density_kg_m3: float) -> None:
    curve = rotor.thrust_coefficient
    if isinstance(curve, tuple):
        if not curve:
            raise InputError(
                f"{where}.thrust_coefficient is empty: give a number, or [speed, coefficient] pairs"
            )
        for (before, _), (speed, _) in pairwise(curve):
            if speed <= before:
                raise InputError(
                    f"{where}.thrust_coefficient has {speed:g} m/s after {before:g}: put the speeds in rising order"
                )
    if rotor.cut_out is not None and rotor.cut_out <= rotor.cut_in:
        raise InputError(f"[{where}] would never run: put cut_out above cut_in")
    if curve is None and rotor.thrust_fatigue != Fatigue():
        raise InputError(
            f"[{where}.thrust_fatigue] has no thrust to count: add thrust_coefficient to [{where}]"
        )
    if rotor.blades is None and rotor.root_moment_fatigue != Fatigue():
        raise InputError(f"[{where}.root_moment_fatigue] has no moment to count: add [{where}.blades]")
    if rotor.blades:
        # Imported late because it loads numba, which a site without blades can be checked without.
        from monitor.config.blades.build import blade_model

        try:
            blade_model(rotor.blades, rotor.diameter, density_kg_m3)
        except InputError as error:
            raise InputError(f"[{where}.blades]: {error}") from None


def _check_known(name: str, known: Collection[str], where: str) -> None:
    if name not in known:
        raise InputError(f"{where} names no instrument {name!r}: {nearest(name, known)}")
