"""The kinds of panel. Each takes metrics by name; field, unit and description come from the catalogue."""

from string import ascii_uppercase

from monitor.catalogue import METRICS
from monitor.outputs.grafana.plan import Plan
from monitor.outputs.grafana.queries import (
    OF_CELL,
    OF_INSTRUMENT,
    OF_SITE,
    SOURCE,
    Json,
    newest,
    over_time,
    stored,
    target,
)

# Lengths and speeds get plain suffixes, because Grafana's own units would rescale the numbers.
_UNITS = {
    "": "none",
    "1": "none",
    "%": "percent",
    "degree": "degree",
    "degree_Celsius": "celsius",
    "m s-1": "suffix: m/s",
    "m2 s-2": "suffix: m²/s²",
    "m2 s-3": "suffix: m²/s³",
    "W m-2": "suffix: W/m²",
    "N": "forceN",
    "N m": "forceNm",
    "s-1": "suffix: Hz",
}
_SHARES = (".ti_", ".coverage", ".rejected.", ".good", "_error")
_COLOURS = {
    "green": ("up", "good", "true"),
    "orange": ("connecting", "silent", "marginal", "false"),
    "red": ("down", "offline", "poor"),
}
_ESTIMATES = (
    "Full is what a perfect probe would read of the turbulence, waves out; it is blank where it is not known."
    " The papers' estimate is what the instrument reads, and a profiler's can be 10 to 50 % off."
)
_LEGEND = {"displayMode": "list", "placement": "bottom", "showLegend": True, "calcs": []}
_TOOLTIP = {"mode": "multi", "sort": "none"}


def unit_of(metric: str) -> str:
    unit = METRICS[metric].unit
    if unit == "1" and any(part in metric for part in _SHARES):
        return "percentunit"
    if metric.endswith("observed_s"):
        return "s"
    if metric.endswith("damage"):
        return "sci"
    return _UNITS.get(unit, f"suffix: {unit}")


def _is_papers(metric: str) -> bool:
    """Whether it is the papers' estimate of something that has a full value. Every intensity in `flow` is."""
    return f"{metric}_full" in METRICS or (metric.startswith("flow.") and metric.endswith(".ti_u"))


def _label(metric: str) -> str:
    return stored(metric)[1].strip('"').replace("_", " ") + " (papers)" * _is_papers(metric)


def _by_name(name: str) -> Json:
    return {"id": "byName", "options": name}


def _shown(metric: str) -> Json:
    """Return the metric's unit and, unless it is a number, the mappings from its values to text and colour."""
    words = {word: {"color": colour} for colour, words in _COLOURS.items() for word in words}
    words["true"]["text"], words["false"]["text"] = "yes", "no"
    mappings: list[Json] = [
        {"type": "value", "options": words},
        {"type": "special", "options": {"match": "empty", "result": {"text": "none"}}},
    ]
    return {"unit": unit_of(metric), "mappings": [] if METRICS[metric].type == "number" else mappings}


class Panels:
    """Panels on the selected instrument. With `one_cell`, profile metrics are of the selected cell."""

    def __init__(self, plan: Plan, one_cell: bool = False) -> None:
        self._plan, self._one_cell = plan, one_cell

    def tile(self, title: str, metric: str, red_from: float | None = None, width: int = 4) -> Json:
        """A tile with the metric's newest value."""
        fresh_s = self._plan.fresh_s(METRICS[metric].kind)
        query = newest({"value": metric}, self._where(metric), fresh_s)
        note = f"The value now, whatever the time range; none if it is over {fresh_s} s old."
        panel = self._panel("stat", title, [metric], [target(query, "table")], (width, 4), note)
        steps: list[Json] = [{"value": None, "color": "text"}]
        steps += [] if red_from is None else [{"value": red_from, "color": "red"}]
        panel["fieldConfig"]["defaults"] |= _shown(metric) | {
            "noValue": "No data",
            "thresholds": {"mode": "absolute", "steps": steps},
        }
        panel["options"] = {
            "reduceOptions": {"calcs": ["last"], "fields": "/^value$/", "values": False},
            "graphMode": "none",
            "colorMode": "value",
            "justifyMode": "center",
            "textMode": "value",
            "wideLayout": True,
            "showPercentChange": False,
            "percentChangeColorMode": "standard",
            "orientation": "auto",
        }
        return panel

    def lines(self, title: str, *metrics: str, function: str = "mean", width: int = 12) -> Json:
        """Metrics of one unit over time. A beam metric has a line for each beam."""
        targets = []
        for ref_id, metric in zip(ascii_uppercase, metrics, strict=False):
            tags = ["beam"] if "beam" in METRICS[metric].shape else []
            query = over_time(metric, self._where(metric), *tags, function=function)
            targets.append(target(query, alias="beam $tag_beam" if tags else _label(metric), ref_id=ref_id))
        panel = self._panel("timeseries", title, list(metrics), targets, (width, 8))
        panel["fieldConfig"]["defaults"]["custom"] = {"spanNulls": False, "showPoints": "auto"}
        return panel | {"options": {"legend": _LEGEND, "tooltip": _TOOLTIP}}

    def states(self, title: str, metric: str, width: int = 12) -> Json:
        """A text metric over time."""
        targets = [target(over_time(metric, self._where(metric)), alias=_label(metric))]
        panel = self._panel("state-timeline", title, [metric], targets, (width, 4))
        panel["fieldConfig"]["defaults"] |= _shown(metric) | {"color": {"mode": "palette-classic"}}
        options = {"showValue": "auto", "rowHeight": 0.9, "mergeValues": True}
        return panel | {"options": options | {"legend": _LEGEND, "tooltip": _TOOLTIP}}

    def depth_time(self, title: str, metric: str) -> Json:
        # The cells of a head that looks down have the tag `sign`, a minus, which puts them the right way up.
        query = over_time(metric, OF_INSTRUMENT, "sign", "distance")
        targets = [target(query, alias="[[tag_sign]]$tag_distance")]
        note = "Rows are distances from the instrument, and are negative below it. Blank is no value."
        panel = self._panel("heatmap", title, [metric], targets, (16, 9), note)
        colour = {"mode": "scheme", "scheme": "Viridis", "fill": "blue", "exponent": 0.5, "steps": 64}
        panel["options"] = {
            "calculate": False,
            "color": colour | {"reverse": False},
            # Lower the filter, whose default hides every negative value.
            "filterValues": {"le": -1e30},
            "rowsFrame": {"layout": "unknown", "value": title},
            "cellGap": 0,
            "cellValues": {"unit": unit_of(metric)},
            "yAxis": {"axisLabel": "Distance from the instrument", "unit": "suffix: m"},
            "showValue": "never",
            "legend": {"show": True},
            "tooltip": {"mode": "single"},
            "exemplars": {"color": "red"},
        }
        return panel | {"maxDataPoints": 400}

    def profile(self, title: str, *metrics: str) -> Json:
        """Metrics of one unit against height, averaged over the time range."""
        columns = {"height": "stats.cells.height"} | {_label(metric): metric for metric in metrics}
        means = ", ".join(f'mean({stored(metric)[1]}) AS "{name}"' for name, metric in columns.items())
        query = f'SELECT {means} FROM "profile" WHERE {OF_INSTRUMENT} AND $timeFilter GROUP BY "cell"'
        note = "The mean of the windows in the time range: zoom in to choose a period."
        panel = self._panel("xychart", title, list(metrics), [target(query, "table")], (8, 9), note)
        # Points alone: a line would bridge a cell that has no value.
        panel["fieldConfig"]["defaults"]["custom"] = {"show": "points", "pointSize": {"fixed": 6}}
        height = [
            {"id": "unit", "value": "suffix: m"},
            {"id": "custom.axisLabel", "value": "Height above the bed"},
        ]
        panel["fieldConfig"]["overrides"] = [{"matcher": _by_name("height"), "properties": height}]
        series = [
            {
                "name": {"fixed": _label(metric)},
                "frame": {"matcher": {"id": "byIndex", "options": 0}},
                "x": {"matcher": _by_name(_label(metric))},
                "y": {"matcher": _by_name("height")},
            }
            for metric in metrics
        ]
        tooltip = {"mode": "single", "sort": "none"}
        options = {"mapping": "manual", "series": series, "legend": _LEGEND, "tooltip": tooltip}
        # Without a version, Grafana reads these options in their older form.
        return panel | {"options": options, "pluginVersion": "11.1.0"}

    def instruments(self, title: str, *metrics: str) -> Json:
        """A row for each instrument of the site, now."""
        columns = {_label(metric): metric for metric in metrics}
        query = newest(columns, OF_SITE, self._plan.fresh_s("status"), by="instrument")
        note = "An instrument whose monitor has stopped has no row."
        panel = self._table(title, list(metrics), query, note)
        panel["fieldConfig"]["overrides"] = [
            {
                "matcher": _by_name(name),
                "properties": [{"id": key, "value": value} for key, value in _shown(metric).items()],
            }
            for name, metric in columns.items()
        ]
        return panel

    def events(self, title: str) -> Json:
        metrics = [f"alert.{name}" for name in ("state", "name", "severity", "reason", "replayed")]
        fields = ", ".join(stored(metric)[1] for metric in metrics)
        query = (
            f'SELECT {fields} FROM "alert" WHERE {OF_INSTRUMENT} AND $timeFilter ORDER BY time DESC LIMIT 200'
        )
        return self._table(title, metrics, query, "The newest 200 in the time range.")

    def _table(self, title: str, metrics: list[str], query: str, note: str) -> Json:
        panel = self._panel("table", title, metrics, [target(query, "table")], (24, 7), note)
        panel["fieldConfig"]["defaults"] = {"custom": {"cellOptions": {"type": "color-text"}}}
        panel["fieldConfig"]["defaults"]["color"] = {"mode": "fixed", "fixedColor": "text"}
        hide = {"id": "organize", "options": {"excludeByName": {"anchor": True}}}
        return panel | {"options": {"frameIndex": 0, "showHeader": True}, "transformations": [hide]}

    def _where(self, metric: str) -> str:
        return OF_CELL if self._one_cell and METRICS[metric].shape else OF_INSTRUMENT

    def _panel(
        self,
        kind: str,
        title: str,
        metrics: list[str],
        targets: list[Json],
        size: tuple[int, int],
        note: str = "",
    ) -> Json:
        if kind != "table" and len({unit_of(metric) for metric in metrics}) > 1:
            raise ValueError(f"the metrics of {title!r} differ in unit")
        meanings = [f"`{metric}`: {METRICS[metric].meaning}." for metric in metrics]
        if any(_is_papers(metric) or metric.endswith("_full") for metric in metrics):
            meanings.append(_ESTIMATES)
        panel: Json = {
            "type": kind,
            "title": title,
            "description": "\n\n".join(filter(None, [*meanings, note])),
            "datasource": SOURCE,
            "gridPos": {"w": size[0], "h": size[1]},
            "targets": targets,
            "fieldConfig": {"defaults": {"unit": unit_of(metrics[0])}, "overrides": []},
        }
        if "$__interval" in targets[0]["query"]:
            panel["interval"] = f"{max(self._plan.step_s(METRICS[metric].kind) for metric in metrics)}s"
        return panel
