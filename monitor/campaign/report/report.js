// Draws each figure from the report's data block.
"use strict";

const report = JSON.parse(document.getElementById("report-data").textContent);
const charts = [...document.querySelectorAll(".chart")];
const GRID = "#e6eaee";
// The printed widths of charts, which must match report.css.
const PRINTED_PX = { time: 690, other: 334 };

// Escape a name, because Plotly reads HTML tags in a label.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Return a copy of the figure in the units that it is drawn in, such as kN for the data block's N.
function inShownUnits(figure) {
  const copy = { ...figure, series: figure.series.map((series) => ({ ...series })) };
  for (const [axis, [label, factor]] of Object.entries(figure.shown_axes)) {
    const scaled = (values) => values?.map((value) => (value === null ? null : value / factor));
    copy[axis] = label;
    for (const series of copy.series) {
      series[axis] = scaled(series[axis]);
      if (axis === (figure.form === "profile" ? "x" : "y")) series.deviation = scaled(series.deviation);
    }
  }
  return copy;
}

function heatmap(figure, series, scale) {
  const isLog = figure.log_axis === "z";
  const z = isLog ? series.z.map((row) => row.map((value) => (value > 0 ? Math.log10(value) : null))) : series.z;
  const sorted = Float64Array.from(z.flat().filter((value) => value !== null)).sort();
  // End a large picture's colours at the 1st and 99th percentiles, or a few outliers would take up the whole scale.
  const spare = sorted.length < 500 ? 0 : Math.floor(sorted.length / 100);
  const [low, high] = [sorted[spare], sorted.at(-1 - spare)];
  const reach = Math.max(-low, high);
  const [zmin, zmax] = isLog ? [low, high] : scale.colorscale === "RdBu" ? [-reach, reach] : [0, high];
  if (isLog) scale.colorbar.title.text = `log₁₀ ${scale.colorbar.title.text}`;
  return {
    ...scale, type: "heatmap", x: series.x, y: series.y, z, zmin, zmax, customdata: series.z, hoverongaps: false,
    hovertemplate: `%{x}, %{y}<br>${asText(series.name)}: %{customdata}<extra></extra>`,
  };
}

function trace(figure, series) {
  const { x, style, colour } = series;
  const y = figure.form === "log" ? series.y.map((value) => (value > 0 ? value : null)) : series.y;
  const values = figure.form === "profile" ? x : y;
  const known = values.filter((value) => value !== null).length;
  // Add markers if a value has no neighbour, since a line alone would not show it.
  const hasLoneValue = values.some((value, i) => value !== null && (values[i - 1] ?? values[i + 1] ?? null) === null);
  const shared = {
    name: asText(series.name),
    mode: { points: "markers", marked: "lines+markers" }[style] ?? (hasLoneValue ? "lines+markers" : "lines"),
    line: { color: colour, width: 1.8, dash: { dash: "6px,4px", dot: "2px,3px" }[style] ?? "solid" },
    marker: { color: colour, size: known > 300 || style === "line" ? 3.5 : known > 12 ? 4.5 : 7 },
    text: series.windows?.map((count) => `windows: ${count}`),
  };
  if (series.z) {
    // Signed values get two colours that meet at zero.
    const isSigned = series.z.flat().some((value) => value < 0);
    const scale = { colorscale: isSigned ? "RdBu" : "Viridis", colorbar: { title: { text: shared.name, side: "right" }, thickness: 10 } };
    if (figure.form === "heat") return heatmap(figure, series, scale);
    const marker = { ...scale, color: series.z, cmid: isSigned ? 0 : undefined, size: 16, line: { width: 1, color: "#77828c" } };
    return { type: "scatter", mode: "markers", x, y, marker, text: series.z.map(String), name: shared.name };
  }
  if (figure.form === "rose") return { ...shared, type: style === "bars" ? "barpolar" : "scatterpolar", theta: x, r: y };
  return { ...shared, type: style === "bars" ? "bar" : "scatter", x, y, textposition: style === "bars" ? "none" : undefined };
}

// One shape for each unbroken run of values.
function bands(figure, series) {
  const [along, across] = figure.form === "profile" ? ["y", "x"] : ["x", "y"];
  const runs = [[]];
  series.deviation.forEach((size, i) => (size === null || series[across][i] === null ? runs.push([]) : runs.at(-1).push(i)));
  return runs.filter((rows) => rows.length > 1).map((rows) => {
    const outline = [...rows.map((i) => [i, 1]), ...rows.reverse().map((i) => [i, -1])];
    return {
      [along]: outline.map(([i]) => series[along][i]),
      [across]: outline.map(([i, side]) => series[across][i] + side * series.deviation[i]),
      mode: "none", fill: "toself", fillcolor: `${series.colour}22`, hoverinfo: "skip",
    };
  });
}

function layout(figure) {
  const axis = (text, isLog) => ({
    title: { text, standoff: 6 }, gridcolor: GRID, zerolinecolor: "#b5bec6", automargin: true,
    ...(isLog ? { type: "log", dtick: 1, exponentformat: "power" } : { exponentformat: "power", minexponent: 5, separatethousands: true }),
  });
  const made = {
    font: { family: "system-ui, 'Segoe UI', sans-serif", size: 11, color: "#1d2730" },
    margin: { l: 46, r: 10, t: 8, b: 38 }, showlegend: false, barmode: "stack", bargap: 0.08,
    hovermode: "closest", hoverlabel: { namelength: -1 },
    // No drag to zoom on a touch screen, where dragging must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  if (figure.form === "rose") {
    made.margin = { l: 28, r: 28, t: 24, b: 24 };
    made.polar = {
      bargap: 0,
      angularaxis: { direction: "clockwise", rotation: 90, gridcolor: GRID, dtick: 45 },
      radialaxis: { ticksuffix: " %", gridcolor: GRID, nticks: 3, showline: false, angle: 0, tickangle: 0 },
    };
    return made;
  }
  made.xaxis = axis(figure.x, figure.form.startsWith("log") || figure.log_axis === "x");
  made.yaxis = axis(figure.y, figure.form === "log");
  if (["time", "plain", "log_x"].includes(figure.form)) made.yaxis.rangemode = "tozero";
  if (figure.form === "time" && figure.count === 1) made.xaxis.type = "category";
  // Start a profile's axis at zero, or scatter would look like structure.
  if (figure.form === "profile") Object.assign(made.xaxis, { nticks: 6, rangemode: "tozero" });
  if (figure.form === "plain" && figure.bands) made.yaxis.minallowed = 0;
  // Let Plotly choose a log profile's ticks, since it often spans less than a decade.
  if (figure.log_axis === "x") Object.assign(made.xaxis, { dtick: undefined, nticks: 4, minorloglabels: "complete" });
  if (figure.form === "heat") made.xaxis.showgrid = made.yaxis.showgrid = false;
  if (figure.rotor) {
    const [y0, y1] = figure.rotor;
    // A picture would hide a shaded band, so the rotor is outlined there.
    const look = figure.form === "heat"
      ? { line: { width: 1, color: "#fff", dash: "dot" } }
      : { fillcolor: "#77828c18", line: { width: 0 }, layer: "below" };
    made.shapes = [{ type: "rect", xref: "paper", x0: 0, x1: 1, y0, y1, ...look }];
  }
  return made;
}

function draw(chart, figure, toTraces = trace, toLayout = layout) {
  if (chart.data) return;
  figure = inShownUnits(figure);
  const shapes = figure.series.filter((series) => figure.bands && series.deviation).flatMap((series) => bands(figure, series));
  Plotly.newPlot(chart, [...shapes, ...figure.series.flatMap((series) => toTraces(figure, series))], toLayout(figure), {
    responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtons: [["toImage", ...(figure.form === "rose" ? [] : ["resetScale2d"])]],
    toImageButtonOptions: { format: "svg", filename: figure.key },
  });
}
