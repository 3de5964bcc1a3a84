"""Floating and moored heads."""

from monitor.catalogue.metric import SPEED, Metric

METRICS = [
    Metric(
        "flow.head_speed", SPEED, "The head's own speed, where its accelerometers took it out of this ping"
    ),
    Metric(
        "flow.rotor.relative_speed",
        SPEED,
        "`speed` less the hub's own velocity along the flow; only for a rotor that `moves_with` this instrument",
    ),
    Metric(
        "stats.motion.source",
        "",
        "What took the head's sway out: imu, accelerometer, track, imu_and_track or accelerometer_and_track",
        "text",
    ),
    Metric("stats.motion.level", SPEED, "Rms level velocity of the head that was taken out"),
    Metric("stats.motion.vertical", SPEED, "Rms vertical velocity of the head that was taken out"),
    Metric("stats.motion.heave", "m", "Rms rise and fall of the head"),
    Metric(
        "stats.motion.left", SPEED, "Rms velocity that may be left, by the sensors' errors and by the samples"
    ),
    Metric(
        "stats.afloat",
        "",
        "Whether the head looks down with no `height`, so that its cells keep their depth",
        "boolean",
    ),
    Metric("stats.cells.depth", "m", "Depth of the cell below the mean surface"),
    Metric(
        "stats.rotor.load_frame",
        "",
        "Whose flow the loads follow: `ground`, or `hub` for a rotor that `moves_with` this instrument",
        "text",
    ),
    Metric(
        "spectra.motion.removed",
        "m2 s-1",
        "[band]: the head's velocity that was taken out, as a mean over the beams",
    ),
    Metric(
        "spectra.motion.in_doubt",
        "",
        "[cell][band]: whether its motion may be a fifth of what is left",
        "boolean",
    ),
]

FLAGS = {
    "motion_left": "Enough of the head's own motion may be left to raise a variance or a load by about a tenth."
    " Turbulence and load cycles are in doubt; means are not.",
}
