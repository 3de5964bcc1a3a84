"""The rotor's loads, and the table that every counted load has."""

from monitor.catalogue.metric import Metric

_EXPONENTS, _USUAL_EXPONENT = range(3, 15), 10


def fatigue_metrics(prefix: str, unit: str) -> list[Metric]:
    """The keys of one load's table, which lies at `prefix`."""
    return [
        Metric(f"{prefix}.mean", unit, "Mean load in this window"),
        Metric(f"{prefix}.max", unit, "Highest load in this window"),
        *(
            Metric(
                f"{prefix}.del_m{m}",
                unit,
                f"Damage-equivalent range at 1 Hz in this window, m = {m}"
                + "; likewise for each exponent in `wohler`" * (m == _USUAL_EXPONENT),
                is_listed=m == _USUAL_EXPONENT,
            )
            for m in _EXPONENTS
        ),
        Metric(f"{prefix}.observed_s", "s", "Time in this window for which the load is known"),
        Metric(f"{prefix}.damage", "1", "Miner's sum of this window; null without an S-N curve"),
        Metric(f"{prefix}.total_del", unit, "Damage-equivalent range at 1 Hz of all that was counted"),
        Metric(f"{prefix}.total_damage", "1", "Miner's sum of all that was counted"),
        Metric(f"{prefix}.total_cycles", "1", "Cycles counted"),
        Metric(f"{prefix}.total_observed_s", "s", "Time counted"),
        Metric(f"{prefix}.total_unobserved_s", "s", "Time that the totals leave out"),
        Metric(f"{prefix}.since", "", "When the totals began, in RFC 3339", "text"),
    ]


def _rotor_table(load: str, unit: str) -> list[Metric]:
    prefix = f"stats.rotor.{load}_fatigue"
    method = "How the cycles were counted: 2. If absent or null, by method 1, which overstates them"
    return [*fatigue_metrics(prefix, unit), Metric(f"{prefix}.method", "1", method)]


METRICS = [
    Metric(
        "flow.rotor.thrust",
        "N",
        "Thrust at this ping, from the filtered disk speed. It swings more than the rotor's: take cycles from `stats`",
    ),
    Metric("flow.rotor.root_moment", "N m", "Flapwise moment at one blade's root, at this ping"),
    Metric("stats.rotor.thrust", "N", "Mean thrust"),
    Metric(
        "stats.rotor.thrust_del", "N", "Damage-equivalent range of the thrust on the whole disk, m = 10, 1 Hz"
    ),
    *_rotor_table("thrust", "N"),
    Metric("stats.rotor.root_moment", "N m", "Mean flapwise moment at a blade's root"),
    Metric("stats.rotor.root_moment_del", "N m", "Its damage-equivalent range, m = 10, 1 Hz"),
    *_rotor_table("root_moment", "N m"),
]

FLAGS = {
    "parked": "A rotor is below `cut_in` or above `cut_out`, at this ping or in this window. Its loads count as 0.",
    "blade_unconverged": "A blade element had no converged solution, so the root moment is doubtful or null.",
    "load_gaps": "A load is unknown for over 10 % of the window. Its figures stand for the rest.",
}
