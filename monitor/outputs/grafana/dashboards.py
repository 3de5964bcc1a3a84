"""The four dashboards. A panel is one line; they are laid out left to right, 24 units to a row."""

from monitor.outputs.grafana.panels import Panels
from monitor.outputs.grafana.plan import Plan
from monitor.outputs.grafana.queries import OF_INSTRUMENT, OF_SITE, SOURCE, Json, target

# Grafana's code for refreshing a variable's choices whenever the time range changes.
_ON_NEW_TIME_RANGE = 2
_INTENSITIES = [f"stats.cells.ti_{axis}" for axis in "uvw"]
_VARIANCES = [f"stats.cells.{axis}{axis}" for axis in "uvw"]


def dashboards(plan: Plan) -> list[Json]:
    inflow = plan.inflow_instrument
    return [
        _dashboard("turbine", "Turbine operations", "30m", _turbine(plan), _selectors(plan, inflow)),
        _dashboard("column", "Water column", "3h", _column(plan), _selectors(plan, inflow), refresh="1m"),
        _dashboard("tank", "Tank test", "10m", _tank(plan), _selectors(plan, "tank", with_cell=True)),
        _dashboard("health", "Instrument health", "1h", _health(plan), _selectors(plan, inflow, "status")),
    ]


def _turbine(plan: Plan) -> list[Json]:
    """For the control room: what meets the rotor, and whether the figure can be trusted."""
    add = Panels(plan)
    damage = [f"stats.rotor.{load}_fatigue.total_damage" for load in ("thrust", "root_moment")]
    methods = [name.replace("total_damage", "method") for name in damage]
    return [
        add.tile("Inflow speed", "flow.rotor.speed", red_from=plan.speed.above),
        add.tile("Inflow TI, full", "stats.rotor.ti_u_full", red_from=plan.ti.above),
        add.tile("Inflow TI, papers'", "stats.rotor.ti_u", red_from=plan.ti.above),
        add.tile("Wave height", "stats.waves.hm0", red_from=plan.waves.above, width=3),
        add.tile("Disk seen", "stats.rotor.coverage", width=3),
        add.tile("Link", "status.link", width=3),
        add.tile("Data age", "status.data_age_s", red_from=plan.data_age_s, width=3),
        add.lines("Peak inflow speed", "flow.rotor.speed", "flow.speed", function="max"),
        add.lines("Turbulence intensity", "stats.rotor.ti_u_full", "stats.rotor.ti_u", "flow.ti_u"),
        add.states("Tide", "stats.tide.state"),
        add.states("Flags", "stats.flags"),
        add.lines("Mean inflow speed", "stats.rotor.speed", "stats.rotor.hub_speed", width=8),
        add.lines("Power density", "stats.rotor.power_density", width=8),
        add.lines("Shear across the disk", "stats.rotor.speed_difference", width=8),
        add.tile("Mean thrust", "stats.rotor.thrust"),
        add.tile("Thrust, equivalent range", "stats.rotor.thrust_del"),
        add.tile("Root moment, equivalent range", "stats.rotor.root_moment_del"),
        add.tile("Blade damage", "stats.rotor.root_moment_fatigue.total_damage"),
        add.tile("Time counted", "stats.rotor.root_moment_fatigue.total_observed_s"),
        add.tile("Time not observed", "stats.rotor.root_moment_fatigue.total_unobserved_s"),
        add.lines("Thrust", "stats.rotor.thrust", "stats.rotor.thrust_del", width=8),
        add.lines("Blade root moment", "stats.rotor.root_moment", "stats.rotor.root_moment_del", width=8),
        add.lines("Damage, an indicator", *damage, function="last", width=8),
        add.lines("Method of counting cycles; blank is method 1", *methods, function="last", width=8),
        add.lines("Direction", "flow.direction", width=8),
        add.lines("Wave height", "stats.waves.hm0", width=8),
        add.events("Alerts"),
    ]


def _column(plan: Plan) -> list[Json]:
    """For the scientist: each map beside its profile."""
    add = Panels(plan)
    shear = ("stats.cells.uw", "stats.cells.vw")
    return [
        add.depth_time("Speed", "stats.cells.speed"),
        add.profile("Speed profile", "stats.cells.speed"),
        add.depth_time("Streamwise TI, full", "stats.cells.ti_u_full"),
        add.profile("TI profile, full", *_full(_INTENSITIES), "stats.cells.ti_u_full_se"),
        add.depth_time("Streamwise TI, papers'", "stats.cells.ti_u"),
        add.profile("TI profile, papers'", *_INTENSITIES),
        add.depth_time("Turbulent kinetic energy, full", "stats.cells.tke_full"),
        add.profile("Normal stresses, full", *_full(_VARIANCES)),
        add.depth_time("Turbulent kinetic energy, papers'", "stats.cells.tke"),
        add.profile("Normal stresses, papers'", *_VARIANCES),
        add.depth_time("Shear stress uw", "stats.cells.uw"),
        add.profile("Shear stresses", *shear, *(f"{name}_no_waves" for name in shear)),
        add.depth_time("Good samples", "stats.cells.coverage"),
        add.profile("Dissipation and production", "stats.cells.dissipation", "stats.cells.production"),
        add.lines("Water depth", "stats.depth"),
        add.lines("Shear exponent", "stats.shear.alpha"),
        add.lines("Head motion taken out, rms", "stats.motion.level", "stats.motion.vertical", width=24),
        add.states("Flags", "stats.flags", width=24),
    ]


def _tank(plan: Plan) -> list[Json]:
    """For the technician: is the water seeded, and has this point been measured for long enough?"""
    add = Panels(plan, one_cell=True)
    return [
        add.tile("Seeding", "stats.seeding.state", width=3),
        add.tile("Long enough", "stats.stationarity.converged", width=3),
        add.tile("Good samples", "stats.cells.coverage", width=3),
        add.tile("Mean speed", "stats.cells.speed", width=3),
        add.tile("TI, full", "stats.cells.ti_u_full", width=3),
        add.tile("Error of full", "stats.cells.ti_u_full_se", width=3),
        add.tile("TI, papers'", "stats.cells.ti_u", width=3),
        add.tile("Error of papers'", "stats.cells.ti_u_se", width=3),
        *(add.tile(f"Mean {axis.upper()}", f"stats.cells.mean_{axis}", width=8) for axis in "xyz"),
        add.states("Flags", "stats.cells.flags", width=24),
        add.lines("Means in the probe's axes", *_of_cells("mean_x", "mean_y", "mean_z"), width=8),
        add.lines("Normal stresses in the probe's axes", *_of_cells("xx", "yy", "zz"), width=8),
        add.lines("Shear stresses in the probe's axes", *_of_cells("xy", "xz", "yz"), width=8),
        add.lines("Turbulence intensity, full", *_full(_INTENSITIES)),
        add.lines("Turbulence intensity, papers'", *_INTENSITIES),
        add.lines("Normal stresses, full", *_full(_VARIANCES)),
        add.lines("Normal stresses, papers'", *_VARIANCES),
        add.lines("Speed", "flow.speed"),
        add.lines("Shear stresses", "stats.cells.uv", "stats.cells.uw", "stats.cells.vw"),
        add.lines("Correlation", "stats.beams.correlation"),
        add.lines("Signal to noise", "stats.seeding.snr"),
        add.lines("Sampling error", "stats.stationarity.mean_error", "stats.stationarity.variance_error"),
        add.lines("Length scale", "stats.cells.length_u"),
        add.lines("TKE with and without narrow peaks", *_of_cells("tke", "tke_no_peaks")),
    ]


def _health(plan: Plan) -> list[Json]:
    """For whoever keeps it running: from the link, through the instrument, to the database."""
    add = Panels(plan)
    rejected = [f"stats.rejected.{why}" for why in ("correlation", "amplitude", "boundary", "spike")]
    backlogs = [f"status.delivery.{where}.backlog" for where in ("mqtt", "influx", "journal")]
    dropped = [name.replace("backlog", "dropped") for name in backlogs]
    summary = ("link", "model", "data_age_s", "rate_hz", "clock_offset_s", "error")
    return [
        add.instruments("Every instrument now", *(f"status.{name}" for name in summary)),
        add.states("Link", "status.link"),
        add.states("Flags", "stats.flags"),
        add.lines("Data age", "status.data_age_s", function="max", width=8),
        add.lines("Pings received of those due", "stats.coverage", function="min", width=8),
        add.lines("Clock offset", "status.clock_offset_s", width=8),
        add.lines("Correlation, all cells", "stats.beams.correlation", width=8),
        add.lines("Echo strength, all cells", "stats.beams.amplitude", width=8),
        add.lines("Samples rejected", *rejected, width=8),
        add.lines("Attitude", "stats.sensors.pitch", "stats.sensors.roll", width=8),
        add.lines("Supply", "stats.sensors.battery", function="min", width=8),
        add.lines("Temperature", "stats.sensors.temperature", width=8),
        add.lines("Messages waiting", *backlogs, function="max", width=8),
        add.lines("Messages dropped", *dropped, function="max", width=8),
        add.lines("Free disk, GB", "status.disk_free_gb", function="min", width=8),
        add.events("Alerts"),
    ]


def _of_cells(*names: str) -> list[str]:
    return [f"stats.cells.{name}" for name in names]


def _full(metrics: list[str]) -> list[str]:
    return [f"{name}_full" for name in metrics]


def _selectors(
    plan: Plan, instrument: str, measurement: str = "stats", with_cell: bool = False
) -> list[Json]:
    def selector(tag: str, measurement: str, where: str, first: str) -> Json:
        query = f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}"'
        return {
            "type": "query",
            "name": tag,
            "label": tag.capitalize(),
            "datasource": SOURCE,
            # Without a time, InfluxDB 3 offers only what was written in the last day.
            "query": f"{query} WHERE {f'{where} AND ' * bool(where)}$timeFilter",
            "current": {"text": first, "value": first},
            "refresh": _ON_NEW_TIME_RANGE,
            "sort": 3 if tag == "cell" else 1,
        }

    return [
        selector("site", measurement, "", plan.site or "demo"),
        selector("instrument", measurement, OF_SITE, instrument),
        *([selector("cell", "profile", OF_INSTRUMENT, "0")] if with_cell else []),
    ]


def _annotation(state: str, colour: str) -> Json:
    query = (
        f'SELECT "reason" AS "text", "name" AS "title", "severity" AS "tags" FROM "alert"'
        f" WHERE {OF_INSTRUMENT} AND \"state\" = '{state}' AND $timeFilter ORDER BY time DESC LIMIT 500"
    )
    columns = {"textColumn": "text", "titleColumn": "title", "tagsColumn": "tags"}
    return {
        "name": f"Alerts {state}",
        "datasource": SOURCE,
        "enable": True,
        "iconColor": colour,
        "target": target(query, ref_id="Anno") | columns | {"fromAnnotations": True, "textEditor": True},
    }


def _dashboard(
    key: str, title: str, span: str, panels: list[Json], selectors: list[Json], refresh: str = "5s"
) -> Json:
    x = y = bottom = 0
    for number, panel in enumerate(panels, 1):
        place = panel["gridPos"]
        if x + place["w"] > 24:
            x, y = 0, bottom
        panel["id"], place["x"], place["y"] = number, x, y
        x, bottom = x + place["w"], max(bottom, y + place["h"])
    colours = {"firing": "red", "unknown": "orange", "resolved": "green"}
    others = {"title": "Eddywatch", "type": "dashboards", "tags": ["eddywatch"], "icon": "", "tooltip": ""}
    others_keep = {"asDropdown": False, "targetBlank": False, "includeVars": True, "keepTime": True}
    return {
        "uid": f"eddywatch-{key}",
        "title": title,
        "tags": ["eddywatch"],
        "schemaVersion": 39,
        "timezone": "utc",
        "graphTooltip": 1,
        "time": {"from": f"now-{span}", "to": "now"},
        "refresh": refresh,
        "links": [{**others, **others_keep}],
        "templating": {"list": selectors},
        "annotations": {"list": [_annotation(*each) for each in colours.items()]},
        "panels": panels,
    }
