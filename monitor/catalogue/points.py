"""Test points."""

from monitor.catalogue.metric import SPEED, Metric

METRICS = [
    Metric("point.name", "", "As it was given", "text"),
    *(Metric(f"point.{axis}", "m", f"The probe's {axis}, as it was given") for axis in "xyz"),
    Metric("point.state", "", "running or stopped", "text"),
    Metric("point.status", "", "Of a stopped point: current, excluded or redone", "text"),
    Metric("point.start", "", "Time of the first ping", "text"),
    Metric("point.duration_s", "s", "Length of the record so far"),
    Metric("point.pings", "1", "Pings in it"),
    Metric("point.cell", "1", "The cell that the following refer to"),
    Metric("point.speed", SPEED, "Speed of the mean horizontal flow"),
    *(
        Metric(f"point.mean_{a}", SPEED, f"A velocimeter's signed mean along its own {a.upper()}")
        for a in "xyz"
    ),
    Metric("point.ti_u", "1", "Streamwise intensity, noise out"),
    Metric("point.ti_u_full", "1", "Streamwise intensity as a perfect probe would read it, waves out"),
    Metric("point.ti_u_full_se", "1", "Standard error of `ti_u_full`"),
    Metric("point.mean_error", "1", "Standard error of the mean speed, as a share of it"),
    Metric("point.variance_error", "1", "Standard error of `uu`, as a share of it"),
    Metric("point.mean_converged", "", "Whether `mean_error` is within 1.5 %", "boolean"),
    Metric(
        "point.variance_converged", "", "Whether the record misses under 1.5 % of the variance", "boolean"
    ),
    Metric("point.converged", "", "Both", "boolean"),
    Metric("point.flags", "", "Flags of the record and the cell", "words"),
]
