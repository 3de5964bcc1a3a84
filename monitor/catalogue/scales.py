"""Scales, dissipation, shear, stationarity and spectra."""

from monitor.catalogue.metric import SPEED, STRESS, Metric

_RATE, _DENSITY = "m2 s-3", "m2 s-2 Hz-1"

_STATS = [
    *(
        Metric(
            f"stats.cells.length_{a}{end}",
            "m",
            f"Length scale of {a}: speed × its autocorrelation's area {to}",
        )
        for end, to in (("", "to the first zero"), ("_efold", "to 1/e"))
        for a in "uvw"
    ),
    Metric(
        "stats.cells.speed_max",
        SPEED,
        "Highest horizontal speed of one ping, or of one of the instrument's averages, after QC and with its noise",
    ),
    Metric("stats.cells.beam_spread", "m", "Distance between opposite beams; 0 for a probe or one beam"),
    Metric("stats.cells.dissipation", _RATE, "Dissipation rate, from the −5/3 range of the spectra"),
    Metric(
        "stats.cells.dissipation_se",
        _RATE,
        "Standard error of `dissipation`, from sampling and the beams' discord",
    ),
    Metric(
        "stats.cells.dissipation_sf",
        _RATE,
        "Dissipation rate from the structure function; null without a 2/3 range, or where waves reach",
    ),
    Metric("stats.cells.production", _RATE, "Shear production, −uw·∂U/∂z; null without a vertical profile"),
    Metric("stats.shear.alpha", "1", "α in U ∝ height^α; null with fewer than four good cells above the bed"),
    Metric("stats.shear.r2", "1", "Share of the variance of log speed that the power law explains"),
    Metric(
        "stats.stationarity.cell", "1", "Index of the cell judged: nearest the hub, or the middle good one"
    ),
    Metric("stats.stationarity.period", "s", "Shortest record whose mean and variance settle within 1.5 %"),
    Metric("stats.stationarity.converged", "", "Whether the window holds that much data", "boolean"),
    Metric(
        "stats.stationarity.mean_error", "1", "Standard error of the window's mean speed, over that speed"
    ),
    Metric(
        "stats.stationarity.variance_error", "1", "Standard error of its variance of u, over that variance"
    ),
]

_SPECTRA = [
    Metric("spectra.window_s", "s", "Length of the window, which ends just before `time`"),
    Metric("spectra.flags", "", "Flags of the window, as in `stats`", "words"),
    Metric("spectra.cell", "1", "[cell]: the index in `stats.cells` of each cell in this message"),
    Metric("spectra.height", "m", "[cell]: height above the bed"),
    Metric("spectra.speed", SPEED, "[cell]: speed of the mean horizontal flow"),
    Metric("spectra.frequency", "Hz", "[band]: centre of each band"),
    Metric("spectra.bandwidth", "Hz", "[band]: its width; density × width sums to the variance in the bands"),
    Metric(
        "spectra.beam.density", _DENSITY, "[beam][cell][band]: spectrum, noise out, so it may be negative"
    ),
    Metric("spectra.beam.noise_floor", _DENSITY, "[beam][cell]: the noise that was taken out"),
    Metric("spectra.total.density", _DENSITY, "[cell][band]: sum of the spectra of u, v and w"),
    Metric("spectra.total.noise_floor", _DENSITY, "[cell]: the noise that was taken out"),
    Metric("spectra.coherence.separation", "m", "[cell]: how far above it the other cell of the pair is"),
    Metric("spectra.coherence.measured", "1", "[cell][band]: coherence of u, not squared, noise in"),
    Metric("spectra.coherence.iec", "1", "[cell][band]: the IEC model, from `length_u`"),
    Metric("spectra.coherence.level_95", "1", "[cell][band]: coherence below this may be chance"),
    Metric("spectra.vibration_hz", "Hz", "Narrow peaks, strongest first; they are left in the spectra"),
]

for _a in "uvw":
    _SPECTRA += [
        Metric(f"spectra.{_a}.density", _DENSITY, f"[cell][band]: spectrum of {_a}, noise out"),
        Metric(f"spectra.{_a}.noise_floor", _DENSITY, "[cell]: the noise that was taken out"),
        Metric(f"spectra.{_a}.variance", STRESS, f"[cell]: `{_a}{_a}`, which is the models' area"),
        Metric(f"spectra.{_a}.better", "", "[cell]: kaimal or von_karman, whichever has less misfit", "text"),
    ]
    for _key, _title in (("kaimal", "Kaimal"), ("von_karman", "von Kármán")):
        _at = f"spectra.{_a}.{_key}"
        _SPECTRA += [
            Metric(f"{_at}.length", "m", f"[cell]: length scale of the {_title} spectrum that fits best"),
            Metric(f"{_at}.fitted", _DENSITY, "[cell][band]: that spectrum"),
            Metric(f"{_at}.misfit", "1", "[cell]: its rms relative difference from the measurement"),
            Metric(f"{_at}.from_length", _DENSITY, f"[cell][band]: the {_title} spectrum for `length_{_a}`"),
            Metric(f"{_at}.peak_shift", "1", "[cell]: peak frequency of `fitted` over that of `from_length`"),
        ]

METRICS = [*_STATS, *_SPECTRA]

FLAGS = {
    "beam_spread": "`length_u` is less than the distance between the beams, so it is doubtful.",
    "scale_unresolved": "`length_u` is null: the eddies are too slow for the window, too quick for the rate,"
    " or lost in the noise.",
    "no_inertial_range": "The spectra show no common −5/3 range clear of noise and waves. `dissipation` is null.",
    "poor_shear_fit": "The profile is no power law: r² is under 0.8 and the speeds are over 2 % off it.",
    "not_converged": "A probe's window is shorter than the stationarity period.",
}
