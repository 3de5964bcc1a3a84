"""What to tell a person whose results are null: for each flag, the cause in plain words and the remedy."""

from dataclasses import dataclass
from typing import Literal

# The results that can be null. Losing one also loses those after it.
Loss = Literal["velocity", "turbulence", "intensity"]


@dataclass(frozen=True)
class Remedy:
    # The worst loss that this flag can cause.
    takes: Loss
    cause: str
    # Keys of the site file stand in backquotes.
    action: str


# The first flag here that a cell has is taken as the cause, so causes come before their consequences.
REMEDIES = {
    "setup_incomplete": Remedy(
        "velocity",
        "The data do not say which way their velocities point",
        "Set the key that `eddywatch inspect` names",
    ),
    "no_attitude": Remedy(
        "velocity",
        "The instrument does not say which way up it is, as when it lies on its side or its sensors have failed",
        "Set `pitch` and `roll`, the degrees by which its +X and +Y are raised, and `heading`, the bearing of +X",
    ),
    "out_of_water": Remedy(
        "velocity",
        "The instrument was out of the water: it heard no echo, and felt no pressure",
        "Use a part of the record in which it was under water",
    ),
    "dead_receiver": Remedy(
        "velocity",
        "A receiver of the probe hears no echo while the others do",
        "Check its arm for bubbles, dirt or damage: `eddywatch inspect` gives its number",
    ),
    "too_fast": Remedy(
        "velocity",
        "Too many samples passed the limit of speed, and the rest would read low",
        "If the flow is truly so fast, raise `qc.max_speed`",
    ),
    "no_echo": Remedy(
        "velocity",
        "The echo is too weak, or too little correlated, to measure",
        "Check that the head is under water, and in a tank seed the water. For a faint but real echo, lower"
        " `qc.min_correlation`, or `qc.min_amplitude` if the instrument gives no correlation",
    ),
    "side_lobe": Remedy(
        "velocity",
        "The cells lie at or past the surface or the bed",
        "Check `depth`, `height` and `pressure_offset`; `qc.side_lobes = false` keeps such cells",
    ),
    "boundary": Remedy(
        "velocity",
        "The probe's cells touch the bed",
        "Raise the probe; `qc.side_lobes = false` keeps such cells",
    ),
    "phase_wrap": Remedy(
        "velocity",
        "The flow passed the instrument's velocity range, and the wraps could not be undone",
        "Raise the velocity range (the ambiguity velocity) in the instrument, or correct `qc.ambiguity`",
    ),
    "bad_beam": Remedy(
        "velocity",
        "A beam disagrees with the others",
        "Check that no beam is fouled or blocked, and that none stands in a wake",
    ),
    "mean_only": Remedy(
        "turbulence",
        "The instrument averaged or transformed its pings",
        "For turbulence, set the instrument to record single pings in beam coordinates, at 1 Hz or more",
    ),
    "moving": Remedy(
        "turbulence",
        "The instrument swung, heaved or travelled, which would pass for turbulence",
        "For turbulence, mount it rigidly, or use a Signature with an AHRS or a Vector with an IMU."
        " If only its compass or tilt sensors wander, set `heading`,"
        " `pitch` and `roll`, or raise `qc.max_motion`",
    ),
    "low_correlation": Remedy(
        "velocity",
        "Too many samples have a low correlation, though there is an echo, as in strong turbulence or at a weak spot",
        "Check the seeding, raise the velocity range in the instrument, move the probe a little, or lower"
        " `qc.min_correlation`",
    ),
    "low_coverage": Remedy(
        "velocity",
        "Too few samples arrived or passed quality control",
        "Lower `qc.min_coverage`, or see with --no-qc what was rejected",
    ),
    "along_beam": Remedy(
        "velocity",
        "One beam, or beams in one plane, cannot see this flow",
        "Aim them level and along the flow, and set `bearing` and `elevation`",
    ),
    "beam_missing": Remedy(
        "turbulence",
        "A beam had too few good samples, and the others do not fix the stresses",
        "Check that no beam is blocked or fouled, or lower `qc.min_correlation`",
    ),
    "noise_unresolved": Remedy(
        "turbulence",
        "The Doppler noise could not be told from the turbulence",
        "Sample faster or for longer, or set `noise` to that of one ping along a beam",
    ),
    "impossible_stress": Remedy(
        "turbulence",
        "No flow could have the stresses that came out, as when the noise is misjudged or a beam is disturbed",
        "Check that nothing stands in a beam, and sample faster or for longer",
    ),
    "negative_variance": Remedy(
        "turbulence",
        "The turbulence is weaker than the error of the Doppler noise",
        "Lengthen `window`, or make the instrument quieter with larger cells or a lower velocity range",
    ),
    "slack": Remedy(
        "intensity",
        "The water is slack, and an intensity is a share of its speed",
        "To count slower flow, lower `slack_speed`",
    ),
}

# What lies behind `low_coverage`: pings that never came, or the test in `stats.rejected` that took the most.
SHORTAGES = {
    "gaps": Remedy(
        "turbulence",
        "Too many of the pings due in a window are missing",
        "If the instrument pings in bursts, set `window` to their length. Otherwise check the link, or lower"
        " `qc.min_coverage`",
    ),
    "short_bursts": Remedy(
        "turbulence",
        "The bursts lack too many of their pings",
        "Check the link, or lower `qc.min_coverage` to use those that came",
    ),
    "few_pings": Remedy(
        "turbulence",
        "A window holds too few pings",
        "Record for longer, set the instrument to 1 Hz or more, or lengthen `window`",
    ),
    "marked_bad": Remedy(
        "velocity",
        "The instrument itself marked most samples bad",
        "Check that it was under water, and its own limits of correlation and error velocity",
    ),
    "correlation": Remedy(
        "velocity",
        "Most samples were rejected for low correlation",
        "Check the seeding and the instrument's velocity range, or lower `qc.min_correlation`",
    ),
    "amplitude": Remedy("velocity", "Most samples were rejected for a weak echo", "Lower `qc.min_amplitude`"),
    "snr": Remedy(
        "velocity", "Most samples were rejected for low SNR", "Seed the water, or lower `qc.min_snr`"
    ),
    "speed": Remedy("velocity", "Most samples were rejected as too fast", "Raise `qc.max_speed`"),
}

# These never make a speed, a stress or an intensity null, or only beside a flag above. A flag that is in neither
# list may be the cause, so it is shown with its meaning.
NON_NULLING_FLAGS = frozenset(
    {
        *("filling", "burst", "gaps", "clock_jump", "no_clock", "setup_changed", "setup_remembered"),
        *("no_compass", "no_pressure", "tilted", "low_battery", "poor_seeding", "spiky", "stuck", "suspect"),
        *("waves", "waves_unknown", "short_waves_unseen", "vibration", "model_misfit", "beams_differ"),
        *("beam_spread", "scale_unresolved", "no_inertial_range", "poor_shear_fit", "not_converged"),
        *("disk_unseen", "point_inflow", "no_preview", "tide_unknown", "flood_assumed"),
        *("parked", "blade_unconverged", "load_gaps"),
        *("false_target", "off_axis", "over_ground", "relative_to_head", "depth_conflict", "motion_left"),
    }
)
