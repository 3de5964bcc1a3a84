"""The rotor and the tide. Each `rotor.*` metric is also `rotors.NAME.*`, for each named rotor."""

from monitor.catalogue.metric import SPEED, Metric

METRICS = [
    Metric("flow.rotor.speed", SPEED, "Power-weighted speed of this ping over the disk"),
    Metric("flow.rotor.ti_u", "1", "Rolling intensity, from the variance and speed weighted by area"),
    Metric("flow.rotor.coverage", "1", "Share of the disk that this ping saw"),
    Metric("flow.rotor.preview.speed", SPEED, "Disk speed expected at the rotor at `arrival`"),
    Metric("flow.rotor.preview.lead_s", "s", "From this ping until that water reaches the rotor"),
    Metric("flow.rotor.preview.arrival", "", "When it does, in RFC 3339", "text"),
    Metric("flow.rotor.preview.distance", "m", "How far it has to go, along the mean flow"),
    Metric("stats.rotor.speed", SPEED, "Power-weighted mean speed over the disk, (Σ U³·A / Σ A)^(1/3)"),
    Metric("stats.rotor.ti_u", "1", "`ti_u` over the disk, weighted in the same way"),
    Metric("stats.rotor.ti_u_full", "1", "`ti_u_full` over the disk, weighted in the same way"),
    Metric("stats.rotor.ti_u_full_se", "1", "Standard error of `ti_u_full`"),
    Metric("stats.rotor.hub_speed", SPEED, "Mean speed at the hub"),
    Metric(
        "stats.rotor.speed_difference", SPEED, "Mean speed at the top of the disk less that at its bottom"
    ),
    Metric("stats.rotor.power_density", "W m-2", "½·density·speed³"),
    Metric("stats.rotor.hub_height", "m", "Hub above the bed"),
    Metric("stats.rotor.diameter", "m", "Diameter of the disk"),
    Metric("stats.rotor.coverage", "1", "Share of the disk that good cells cover"),
    Metric("stats.tide.state", "", "flood, ebb or slack", "text"),
    Metric("stats.tide.speed", SPEED, "Speed of the mean flow over the good cells"),
    Metric("stats.tide.acceleration", "m s-2", "Its trend over the last 30 minutes; null for the first 10"),
    Metric("stats.tide.accelerating", "", "Whether that trend is positive", "boolean"),
    Metric("stats.tide.flood_direction", "degree", "Where the flood goes, clockwise from north"),
    Metric("stats.tide.source", "", "Of the flood's direction: configured, learnt or assumed", "text"),
]

FLAGS = {
    "disk_unseen": "Good cells cover under 90 % of a rotor's disk; under its `min_coverage`, its metrics are null.",
    "point_inflow": "A probe or a level beam stands for the whole disk.",
    "no_preview": "`preview` is null: the water is slack, unseen or not bound for the rotor, or there is no compass.",
    "tide_unknown": "No `flood_direction` is set and the tide has not yet been seen to turn. `tide.state` is null.",
    "flood_assumed": "The water level does not show which stream is the flood, so the first one seen is called so.",
}
