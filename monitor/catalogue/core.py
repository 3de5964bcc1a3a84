"""Mean flow, stresses and status."""

from monitor.catalogue.metric import SPEED, STRESS, Metric

_SPEED_RANGE = "Fastest level flow that wraps no beam, whichever way it runs; null if the stream does not say"

_FLOW = [
    Metric("flow.speed", SPEED, "Horizontal speed of this ping, averaged over the good cells"),
    Metric("flow.direction", "degree", "Where this ping's flow goes, clockwise from north"),
    Metric("flow.ti_u", "1", "Streamwise intensity over the window that ends now, noise out, cells pooled"),
    Metric("flow.speed_range", SPEED, _SPEED_RANGE),
    Metric("flow.cells.height", "m", "Height of the cell above the bed"),
    Metric("flow.cells.speed", SPEED, "Horizontal speed of this ping in the cell, with its noise"),
    Metric("flow.cells.ti_u", "1", "Rolling intensity in the cell, noise out"),
    Metric("flow.flags", "", "Flags", "words"),
]

_WINDOW = [
    Metric("stats.window_s", "s", "Length of the window or burst, which ends just before `time`"),
    Metric("stats.pings", "1", "Pings received in the window"),
    Metric("stats.coverage", "1", "Pings received over pings due"),
    Metric("stats.speed_range", SPEED, _SPEED_RANGE),
    Metric("stats.depth", "m", "Mean surface above the bed: as given, or from pressure and soundings"),
    Metric("stats.flags", "", "Flags of the window, and those that every cell has", "words"),
    Metric("stats.beams.variance", STRESS, "Variance about the window's straight line, with noise"),
    Metric("stats.beams.noise_variance", STRESS, "Doppler noise variance"),
]

_CELLS = [
    Metric("stats.cells.range", "m", "Distance of the cell's centre along the instrument's axis"),
    Metric("stats.cells.height", "m", "Height of the cell above the bed"),
    Metric("stats.cells.speed", SPEED, "Speed of the mean horizontal flow"),
    Metric("stats.cells.direction", "degree", "Where the mean flow goes, clockwise from north"),
    Metric("stats.cells.east", SPEED, "Mean eastward velocity"),
    Metric("stats.cells.north", SPEED, "Mean northward velocity"),
    Metric("stats.cells.up", SPEED, "Mean upward velocity"),
    *(Metric(f"stats.cells.{a}{a}", STRESS, f"Variance of {a}, noise out") for a in "uvw"),
    *(Metric(f"stats.cells.{a}{b}", STRESS, f"Covariance of {a} and {b}") for a, b in ("uv", "uw", "vw")),
    Metric("stats.cells.tke", STRESS, "Turbulent kinetic energy, (uu + vv + ww) / 2"),
    *(Metric(f"stats.cells.ti_{a}", "1", f"Turbulence intensity, √{a}{a} / speed") for a in "uvw"),
    Metric("stats.cells.ti_u_raw", "1", "`ti_u` with the noise left in"),
    Metric("stats.cells.ti_total", "1", "Total intensity, √(2·tke/3) / speed"),
    *(
        Metric(f"stats.cells.{name}_se", STRESS, f"Standard error of `{name}`")
        for name in ("uu", "vv", "ww", "uv", "uw", "vw", "tke")
    ),
    *(
        Metric(f"stats.cells.{name}_raw", STRESS, f"`{name}` with noise and vibration left in")
        for name in ("uu", "vv", "ww", "uv", "uw", "vw")
    ),
    Metric("stats.cells.ti_u_se", "1", "Standard error of `ti_u`"),
    Metric("stats.cells.misalignment", "degree", "Angle from the flow to the nearer pair of beams"),
    Metric("stats.cells.ti_u_low", "1", "The least `ti_u` that this misalignment allows"),
    Metric("stats.cells.ti_u_high", "1", "The most `ti_u` that this misalignment allows"),
    Metric("stats.cells.anisotropy", "1", "ww / (uu + vv)"),
    Metric("stats.cells.coverage", "1", "Share of the pings received that gave this cell a velocity"),
    Metric("stats.cells.assumed", "", "The stresses that the beams alone do not fix", "words"),
    Metric("stats.cells.flags", "", "Flags of the cell", "words"),
]

_COUNTERS = {
    "bytes": "Bytes received",
    "skipped_bytes": "Bytes that belonged to no sound frame",
    "pings": "Pings decoded",
    "repeated_pings": "Pings that came twice and were used once",
    "bad_times": "Pings with an impossible time stamp",
    "restarts": "Times the windows started again",
    "reconnects": "Times the link was lost",
    "repeated_chunks": "Chunks from an edge box that came twice and were used once",
    "gaps": "Times that part of an edge box's stream could not be had",
    "lost_chunks": "Chunks in those gaps, where their number is known",
    "windows": "Windows published",
    "shed_windows": "Windows left out because the computer was behind",
    "faults": "Internal errors that the monitor survived",
    "damaged_states": "State records that were found damaged at the start, and set aside",
}

_STATUS = [
    Metric(
        "status.link",
        "",
        "connecting, up, silent, down, ended (a recording) or offline (the monitor)",
        "text",
    ),
    Metric("status.error", "", "Why no pings come, and the remedy", "text"),
    Metric("status.model", "", "The instrument's model", "text"),
    Metric("status.serial", "", "Its serial number", "text"),
    Metric("status.data_age_s", "s", "Time since the last ping arrived that was no repeat"),
    Metric("status.lag_s", "s", "How much later than usual that ping came, as in a backlog"),
    Metric("status.uptime_s", "s", "Time since the monitor started"),
    Metric("status.period_s", "s", "Usual time between pings, by their stamps"),
    Metric("status.disk_free_gb", "1", "Free space for the data folder, in GB"),
    *(
        Metric(f"status.hooks.{name}", "1", meaning)
        for name, meaning in (
            ("backlog", "Events waiting for the site's hooks"),
            ("delivered", "Events that hooks took"),
            ("expired", "Events that were too old to give them"),
            ("failed", "Events that a hook refused or failed on"),
        )
    ),
    Metric("status.hooks.error", "", "What is wrong with a hook", "text"),
    Metric("status.rate_hz", "s-1", "Pings received per second, lately"),
    Metric("status.clock_offset_s", "s", "How far the instrument's clock is ahead of the host's"),
    *(Metric(f"status.counters.{name}", "1", meaning) for name, meaning in _COUNTERS.items()),
    Metric("status.archive.bytes", "1", "Size of the site's raw archive"),
    Metric(
        "status.archive.bytes_per_day", "1", "Raw bytes of the whole site in a day, going by the last day"
    ),
    Metric("status.archive.days_fit", "1", "Days of raw bytes that the archive can hold"),
    Metric("status.archive.days_left", "1", "Days until the archive is full"),
    Metric("status.archive.deleted_bytes", "1", "Old bytes deleted to stay under its cap"),
    Metric("status.archive.lost_bytes", "1", "Bytes of this instrument that could not be archived"),
    Metric("status.archive.error", "", "What is wrong with the archive", "text"),
    Metric(
        "status.shedding", "", "Whether windows were shed in the last 30 s, to keep `flow` going", "boolean"
    ),
    Metric("status.backlog.bytes", "1", "Bytes waiting to be decoded"),
    Metric("status.backlog.windows", "1", "Windows waiting to be worked on"),
]

for _key, _title in (("mqtt", "the broker"), ("influx", "InfluxDB"), ("journal", "the journal")):
    if _key != "journal":
        _STATUS.append(
            Metric(f"status.delivery.{_key}.connected", "", f"Whether {_title} is reached", "boolean")
        )
    _STATUS += [
        Metric(f"status.delivery.{_key}.backlog", "1", f"Messages waiting for {_title}"),
        Metric(f"status.delivery.{_key}.dropped", "1", f"Messages that {_title} will never get"),
        Metric(f"status.delivery.{_key}.error", "", f"What is wrong with {_title}", "text"),
    ]
_STATUS += [
    Metric(
        "status.delivery.journal.deleted", "1", "Old messages deleted to make room, overlapping windows first"
    ),
    Metric(
        "status.delivery.journal.days_left",
        "1",
        "Days until `storage.journal_gb`, if set, deletes separate windows",
    ),
    Metric("status.delivery.journal.set_aside", "1", "Damaged journal files that were set aside"),
]

METRICS = [*_FLOW, *_WINDOW, *_CELLS, *_STATUS]

FLAGS = {
    "filling": "The window is not yet full: its numbers stand on less data.",
    "burst": "The window is one burst of a duty-cycled instrument, and `window_s` is the length of a burst.",
    "gaps": "More than a tenth of the pings due did not arrive.",
    "low_coverage": "Too few samples arrived or passed QC. Turbulence is null, and so is a cell's mean,"
    " unless the cell has `low_correlation` or `dead_receiver`.",
    "beam_missing": "A beam had too few good samples; the cell was solved without it.",
    "rejected": "No cell of this ping passed QC. Speed and direction are null.",
    "slack": "The speed is below `slack_speed`. Intensities are null.",
    "noise_unresolved": "The noise is within its own error. Unless that error is small beside the variance, the last"
    " good or the configured value was used; with neither, stresses are null.",
    "negative_variance": "A variance came out negative once the noise was out. It is null.",
    "impossible_stress": "No flow could have the stresses that came out, as when uv² exceeds uu·vv by more than"
    " their errors. They are null, but for the shear stresses that a profiler's beams measure directly.",
    "mean_only": "The data were averaged or transformed in the instrument. Turbulence is null.",
    "along_beam": "One beam, or beams in one plane: the flow is taken to run along them.",
    "moving": "The head travelled over the bed, or it swung by over `max_motion` or heaved, and no sensor took"
    " that out. Turbulence and load cycles are null.",
    "over_ground": "The head's own velocity, by bottom track or navigation, has been taken out of the velocities.",
    "relative_to_head": "The head looks down and may be on a vessel, but its own velocity is unknown. Velocities are"
    " relative to it. Set `height` if it is fixed,"
    " or `moored` if it keeps station.",
    "no_compass": "There is no compass in use and no `heading`. Directions are null.",
    "no_attitude": "The instrument's attitude is unknown. Velocities are null.",
    "clock_jump": "The time jumped back, so the window is filling again.",
    "no_clock": "The recording has no clock: its times count from 1970.",
    "setup_changed": "The instrument's set-up changed, so the window is filling again.",
    "setup_incomplete": "A site-file key is needed, which `status.error` names. Velocities are null.",
    "setup_remembered": "The stream has not stated its set-up; the one seen in an earlier run is used.",
}
