// Adds to a traverse's figures what others lack: error bars, a marker for each quality, and the points' names.
"use strict";

const SYMBOLS = { good: "circle", unconverged: "square", doubtful: "triangle-up" };
const MISSING = "#77828c";
const BLUE_TO_RED = [[0, "#0b4f9e"], [0.25, "#6aaed6"], [0.5, "#f7f7f7"], [0.75, "#ee8a62"], [1, "#b2182b"]];

const valueText = (value) => (value === null ? "no value" : String(Number(value.toPrecision(4))));
const hoverText = (series, values) => values.map((value, i) => {
  const error = series.error?.[i] ? ` ± ${Number(series.error[i].toPrecision(2))}` : "";
  return `${asText(series.points[i])}<br>${valueText(value)}${error}<br>${asText(series.quality[i])}`;
});

function traverseTraces(figure, series) {
  if (series.z) return mapTraces(figure, series);
  const across = figure.form === "profile" ? "x" : "y";
  const markers = {
    ...trace(figure, series), mode: "markers", text: hoverText(series, series[across]), hoverinfo: "text", cliponaxis: false,
    marker: {
      size: figure.count > 60 ? 5 : 8, symbol: series.marks.map((mark) => SYMBOLS[mark]),
      color: series.marks.map((mark) => (mark === "good" ? series.colour : "#fff")), line: { color: series.colour, width: 1.4 },
    },
    [`error_${across}`]: { array: series.error.map((size) => size ?? NaN), color: series.colour, thickness: 1, width: 3 },
  };
  const line = series.line && { ...series.line, mode: "lines", line: { color: series.colour, width: 1.5 }, hoverinfo: "skip" };
  return line ? [line, markers] : [markers];
}

function mapTraces(figure, series) {
  const text = hoverText(series, series.z);
  const where = (isKnown) => {
    const pick = (values) => values.filter((_, i) => (series.z[i] !== null) === isKnown);
    return { pick, shared: { x: pick(series.x), y: pick(series.y), text: pick(text), mode: "markers", hoverinfo: "x+y+text" } };
  };
  const [known, missing] = [where(true), where(false)];
  let [low, high] = series.z_range;
  // Stretch a single value's scale to zero, or Plotly would make one up.
  if (low === high) [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  const reach = Math.max(-low, high);
  // Values of both signs get two colours that meet at zero.
  const scale = low < 0 && high > 0 ? { colorscale: BLUE_TO_RED, cmin: -reach, cmax: reach } : { colorscale: "Viridis", cmin: low, cmax: high };
  // Shrink the markers of a fine grid, or they would hide each other.
  const side = Math.min(Math.max(new Set(series.x).size, new Set(series.y).size), 2 * Math.sqrt(series.x.length));
  const size = Math.max(5, Math.min(18, 180 / side));
  const colorbar = { thickness: 10, outlinewidth: 0, xpad: 2, exponentformat: "e", minexponent: 3 };
  return [
    { ...missing.shared, marker: { symbol: "x-thin", size: size / 2, line: { color: MISSING, width: 1.5 } } },
    {
      ...known.shared,
      marker: {
        ...scale, colorbar, size, color: known.pick(series.z), symbol: known.pick(series.marks).map((mark) => SYMBOLS[mark]),
        line: { color: MISSING, width: 0.7 },
      },
    },
  ];
}

function traverseLayout(figure) {
  const made = layout(figure);
  if (figure.key.endsWith("_by_point")) {
    const last = Math.max(...figure.series.flatMap((series) => series.x));
    Object.assign(made.xaxis, { range: [0.5 - last / 100, last * 1.01 + 0.5], zeroline: false, dtick: last <= 12 ? 1 : undefined });
  }
  return made;
}
