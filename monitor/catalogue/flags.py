"""What each flag means, and which numbers it makes null."""

FLAGS = {
    "filling": "The window is not yet full: its numbers stand on less data.",
    "gaps": "More than a tenth of the pings due did not arrive.",
    "low_coverage": "Too few samples arrived or passed QC. Turbulence is null, and for a cell the mean too.",
    "beam_missing": "A beam had too few good samples; the cell was solved without it.",
    "rejected": "No cell of this ping passed QC. Speed and direction are null.",
    "slack": "The speed is below `slack_speed`. Intensities are null.",
    "noise_unresolved": "The spectrum shows no noise floor. The last good or the configured value was used;"
    " with neither, stresses are null unless the noise must be under a tenth of the variance.",
    "negative_variance": "A variance came out negative once the noise was out. It is null.",
    "mean_only": "The data were averaged or transformed in the instrument. Turbulence is null.",
    "along_beam": "One beam, or beams in one plane: the flow is taken to run along them.",
    "moving": "The attitude changed by more than `max_motion`. Turbulence is null.",
    "no_compass": "There is no compass and no `heading`. Directions are null.",
    "no_attitude": "The instrument's attitude is unknown. Velocities are null.",
    "no_pressure": "There is no pressure sensor, or it is not under water.",
    "waves": "Hm0 is above `wave_height`. Orbital motion is counted in the variances.",
    "waves_unknown": "Nothing could measure the waves. `waves.present` is null.",
    "clock_jump": "The time jumped back, so the window is filling again.",
    "no_clock": "The recording has no clock: its times count from 1970.",
    "setup_changed": "The instrument's set-up changed, so the window is filling again.",
    "setup_incomplete": "A site-file key is needed, which `status.error` names. Velocities are null.",
    "setup_remembered": "The stream has not stated its set-up; the one seen in an earlier run is used.",
}
