"""Quality control."""

from monitor.catalogue.metric import SPEED, Metric

_QARTOD = {
    "battery": "supply voltage",
    "tilt": "a profiler's tilt",
    "sound_speed": "speed of sound",
    "signal_strength": "share of echoes that were too weak",
    "signal_to_noise": "mean SNR",
    "correlation": "mean correlation",
    "percent_good": "share of good samples",
    "speed": "mean speed",
    "horizontal_velocity": "share of samples past `max_speed`",
    "vertical_velocity": "mean vertical velocity",
    "error_velocity": "disagreement between beams",
    "rate_of_change": "leaps that despiking left",
    "spike": "share of spikes",
    "flat_line": "repeated values",
    "echo_intensity": "rise of the echo from the cell before",
    "gradient": "change of speed from the cell before",
}

_REJECTED = {
    "marked_bad": "that the instrument marked bad or did not send",
    "correlation": "rejected for low correlation",
    "amplitude": "rejected for a weak echo",
    "snr": "rejected for low SNR",
    "speed": "rejected as past `max_speed`",
    "boundary": "masked in the side lobes, or at or past the surface or the bed",
    "false_target": "rejected as the echo of a fish or the like",
    "bad_beam": "rejected because their beam disagreed with the others",
    "phase_wrap": "masked for wraps that could not be undone",
    "spike": "dropped as spikes",
    "clipped": "kept, but clipped to the spike bound",
    "unwrapped": "kept, with a phase wrap undone",
}

METRICS: list[Metric] = [
    *(Metric(f"stats.qartod.{test}", "1", f"QARTOD grade of {what}") for test, what in _QARTOD.items()),
    Metric("stats.cells.qartod", "1", "Worst QARTOD grade: 1 pass, 2 untested, 3 suspect, 4 fail, 9 missing"),
    *(Metric(f"stats.rejected.{test}", "1", f"Share of samples {what}") for test, what in _REJECTED.items()),
    Metric("stats.beams.good", "1", "Share of the pings received whose sample was used"),
    Metric("stats.beams.correlation", "%", "Mean correlation of each receiver, rejected samples included"),
    Metric("stats.beams.amplitude", "dB", "Mean echo strength of each receiver, on the maker's scale"),
    Metric("stats.sensors.heading", "degree", "Mean heading, as the instrument reports it"),
    Metric("stats.sensors.pitch", "degree", "Mean pitch, as the instrument reports it"),
    Metric("stats.sensors.roll", "degree", "Mean roll, as the instrument reports it"),
    Metric("stats.sensors.tilt", "degree", "Angle of the instrument's axis from the vertical, up or down"),
    Metric("stats.sensors.motion", "degree", "Rms change of attitude about its mean"),
    Metric("stats.sensors.pressure", "dbar", "Mean pressure, as the instrument reports it"),
    Metric("stats.sensors.temperature", "degree_Celsius", "Mean temperature"),
    Metric("stats.sensors.sound_speed", SPEED, "Mean speed of sound that the instrument used"),
    Metric("stats.sensors.battery", "V", "Mean supply voltage"),
    Metric("stats.seeding.state", "", "A velocimeter's seeding: good, marginal or poor", "text"),
    Metric("stats.seeding.correlation", "%", "Mean correlation of the weakest receiver in the best cell"),
    Metric("stats.seeding.snr", "dB", "Mean SNR of the weakest receiver in the best cell"),
]

FLAGS: dict[str, str] = {
    "no_echo": "Most samples were noise, with no echo to measure. Velocities are null.",
    "out_of_water": "There is no echo, and the pressure is within 1 dbar of that in air. Velocities are null.",
    "side_lobe": "The cell hears the surface or the bed. Those samples are masked; past a tenth, all are.",
    "boundary": "A velocimeter's cell touches the bed that it sounded. Masked as for `side_lobe`.",
    "phase_wrap": "A beam passed its ambiguity velocity. It was unwrapped, or masked if that was ambiguous."
    " In `flow`, the ping is null past 1.5 times that velocity.",
    "bad_beam": "A beam disagrees with the others, as a fouled or blocked one does. It is left out. If it cannot be"
    " told which, or the rest are too few, the velocities are null.",
    "false_target": "Samples were left out for a sudden loud echo with another velocity than the water's, as of fish.",
    "too_fast": "Over 1 % of the samples passed `max_speed`. Past 10 % the cell is null, as the rest would read low.",
    "dead_receiver": "One of a velocimeter's receivers has no echo; `cells.dead_receiver` names it. The rest give"
    " what they can: with four receivers, every component, one of them with more noise.",
    "low_correlation": "A velocimeter has an echo, but most samples are under the correlation limit, as in strong"
    " turbulence or at a weak spot. Turbulence is null. The mean, if given, uses samples down to 40 %.",
    "depth_conflict": "The pressure, or the given `depth` or `height`, disagrees with the echo, the altimeter or the"
    " bottom track. A given value wins, and otherwise the sounding. Check `pressure_offset`.",
    "spike": "This ping, or over a tenth of its samples, leapt from the last and was held back.",
    "spiky": "Over 5 % of a beam's samples were spikes, or leaps remain that were too long to remove.",
    "tilted": "The profiler leans by more than `max_tilt`, so its beams sample different heights.",
    "stuck": "A beam repeated one value for 5 s and 20 pings, or longer. In `flow`: the instrument repeats its last"
    " ping, which is null.",
    "low_battery": "The supply is under `min_battery`.",
    "poor_seeding": "A velocimeter's correlation or SNR is too low: the water needs seeding.",
    "suspect": "A QARTOD test that has no flag of its own gave 3 or 4; `stats.qartod` says which."
    " In `flow`: over a quarter of the recent samples were rejected.",
}
