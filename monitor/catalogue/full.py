"""The `_full` metrics, which estimate what a perfect probe would read, and their flags."""

from monitor.catalogue.metric import STRESS, Metric

_VALUES = [
    *(
        (
            f"{a}{a}_full",
            STRESS,
            f"Variance of {a} as a perfect probe at this height would read it, waves out",
        )
        for a in "uvw"
    ),
    ("tke_full", STRESS, "Turbulent kinetic energy, (uu_full + vv_full + ww_full) / 2"),
    *((f"ti_{a}_full", "1", f"Turbulence intensity, √{a}{a}_full / speed") for a in "uvw"),
]

METRICS = [
    *(Metric(f"stats.cells.{name}", unit, meaning) for name, unit, meaning in _VALUES),
    *(
        Metric(
            f"stats.cells.{name}_se", unit, f"Standard error of `{name}`, from sampling and the model's doubt"
        )
        for name, unit, _ in _VALUES
    ),
]

FLAGS = {
    "model_misfit": "The model of the eddies does not fit the spectra. The `_full` values have wider errors or are"
    " null, and the dissipation rates and a rotor's cycles are doubtful.",
    "beams_differ": "The beams stand in different water, as in a wake. The speed and the stresses are doubtful,"
    " and the `_full` values are null.",
}
