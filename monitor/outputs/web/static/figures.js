// The figures: traces and a layout, from messages.

import { ms } from "./client.js";
import { read, reading, relevantFlags } from "./metrics.js";
import { axis, colour, lineColour } from "./plot.js";

const scaled = (value, scale = 1) => (value == null ? null : value * scale);
const iso = (timeMs) => new Date(timeMs).toISOString();
const titled = (text, more) => axis({ title: { text, standoff: 6 }, ...more });
const timeAxis = () => axis({ type: "date", nticks: 5, tickangle: 0, tickformatstops: [
  { dtickrange: [null, 59e3], value: "%H:%M:%S" }, { dtickrange: [59e3, 4e7], value: "%H:%M" }, { dtickrange: [4e7, null], value: "%d %b %Hh" },
] });

// Empty rows at both ends of a gap keep lines and maps from bridging it.
function withGaps(rows, stepS) {
  return rows.flatMap((row, i) => {
    if (!i || ms(row) - ms(rows[i - 1]) <= 2500 * stepS) return [row];
    return [{ time: iso(ms(rows[i - 1]) + 1000 * stepS) }, { time: iso(ms(row) - 1000 * stepS) }, row];
  });
}

function crosses(x, y, flags) {
  const flagged = flags.flatMap((each, i) => (each.length && x[i] != null && y[i] != null ? [i] : []));
  return {
    x: flagged.map((i) => x[i]), y: flagged.map((i) => y[i]), text: flagged.map((i) => flags[i].join(", ")),
    mode: "markers", hoverinfo: "text", showlegend: false,
    marker: { symbol: "x-thin", size: 6, line: { color: colour("warn"), width: 1.4 } },
  };
}

export function vertical(stats) {
  const heights = stats.cells.height;
  const hasHeights = heights.every((h) => h != null) && (heights.length === 1 || Math.abs(heights.at(-1) - heights[0]) > 0.2 * Math.abs(stats.cells.range.at(-1) - stats.cells.range[0]));
  // A floating head's cells keep their depth, while the bed comes and goes with the tide.
  if (hasHeights && stats.afloat && stats.cells.depth.every((d) => d != null)) return { key: "depth", at: stats.cells.depth, title: "Depth below surface (m)", isDown: true };
  const key = hasHeights ? "height" : "range", datum = stats.afloat && stats.depth == null ? "the head" : "bed";
  return { key, at: stats.cells[key], title: hasHeights ? `Height above ${datum} (m)` : "Range (m)" };
}

function rotorShapes(stats, isFilled) {
  const { hub_height: height, diameter } = stats.rotor ?? {}, { key } = vertical(stats);
  if (height == null || key === "range") return [];
  const hub = key === "depth" ? stats.cells.depth[0] + stats.cells.height[0] - height : height;
  const [y0, y1] = [hub - diameter / 2, hub + diameter / 2], across = { xref: "paper", x0: 0, x1: 1 };
  if (isFilled) return [{ type: "rect", ...across, y0, y1, fillcolor: colour("soft"), opacity: 0.13, line: { width: 0 }, layer: "below" }];
  return [y0, y1].map((y) => ({ type: "line", ...across, y0: y, y1: y, line: { color: "#fff", width: 1, dash: "dash" } }));
}

export function series(spec, messages, stepS, cell) {
  const rows = withGaps(messages, stepS), x = rows.map((row) => row.time), seen = new Set();
  const traces = Object.entries(spec.lines).flatMap(([name, metric], i) => {
    const readings = rows.map((row) => reading(row, metric, cell));
    const y = readings.map((each) => scaled(each.value, spec.scale));
    readings.at(-1)?.flags.forEach((flag) => seen.add(flag));
    const size = y.map((_, k) => (y[k - 1] == null && y[k + 1] == null ? 5 : 0));
    const marker = { size, opacity: 1, line: { width: 0 } };
    const line = { name, x, y, mode: size.some(Boolean) ? "lines+markers" : "lines", marker, line: { color: lineColour(i), width: 1.8 } };
    return [line, crosses(x, y, readings.map((each) => each.flags))];
  });
  const yaxis = axis({
    hoverformat: ".3~g", rangemode: spec.floor === 0 ? "nonnegative" : "normal", automargin: true,
    ...(spec.exponents ? { exponentformat: "e" } : /^N( ?m)?$/.test(spec.unit) && { exponentformat: "SI" }),
  });
  return { traces, layout: { xaxis: timeAxis(), yaxis, hovermode: "x" }, flags: [...seen] };
}

export function map(spec, messages, stepS, stats) {
  const { key, at, title, isDown } = vertical(stats), rows = withGaps(messages, stepS);
  const reach = Math.abs(at[1] - at[0]) * 0.51;
  // Cells move with the tide on a floating instrument, and with a new set-up: take the nearest of each row.
  const columns = rows.map((row) => at.map((level) => {
    const cell = row.cells?.[key]?.findIndex((each) => each != null && Math.abs(each - level) <= reach) ?? -1;
    return cell < 0 ? { value: null } : reading(row, spec.metric, cell);
  }));
  const grid = (pick) => at.map((_, i) => columns.map((column) => pick(column[i])));
  const shared = { type: "heatmap", x: rows.map((row) => row.time), y: at, showlegend: false, hoverongaps: false };
  const alike = (spec.scaledWith ?? []).flatMap((metric) => rows.flatMap((row) => read(row, metric) ?? [])).filter((value) => value != null);
  const [zmin, zmax] = alike.length ? [Math.min, Math.max].map((end) => scaled(alike.reduce((a, b) => end(a, b)), spec.scale)) : [];
  const traces = [
    {
      ...shared, z: grid((each) => scaled(each.value, spec.scale)), zmin, zmax, colorscale: spec.colours,
      text: grid((each) => each.flags?.join(", ") ?? ""), colorbar: { thickness: 10, outlinewidth: 0, xpad: 2, exponentformat: "power" },
      hovertemplate: `%{x|%H:%M:%S}, %{y:.3~g} m: %{z:.3~g} ${spec.unit} %{text}<extra></extra>`,
    },
    {
      ...shared, z: grid((each) => (each.value != null && each.flags.length ? 1 : null)), zmin: 0, zmax: 1,
      colorscale: [[0, "#aaa"], [1, "#aaa"]], opacity: 0.55, showscale: false, hoverinfo: "skip",
    },
  ];
  const layout = { xaxis: { ...timeAxis(), showgrid: false }, yaxis: titled(title, { showgrid: false, autorange: isDown ? "reversed" : true }), shapes: rotorShapes(stats, false) };
  return { traces, layout };
}

// One closed outline for each run of cells that have a value and an error.
function band(x, errors, y, fillcolor) {
  const runs = [[]];
  x.forEach((value, i) => (value == null || errors[i] == null ? runs.push([]) : runs.at(-1).push(i)));
  return runs.filter((run) => run.length > 1).map((run) => {
    const back = [...run].reverse();
    return {
      x: [...run.map((i) => x[i] - errors[i]), ...back.map((i) => x[i] + errors[i])], y: [...run, ...back].map((i) => y[i]),
      mode: "none", fill: "toself", fillcolor, opacity: 0.22, hoverinfo: "skip", showlegend: false,
    };
  });
}

function upright(stats, traces, xaxis) {
  const { at, title, isDown } = vertical(stats), pad = Math.abs(at[1] - at[0]), range = [Math.min(...at) - pad, Math.max(...at) + pad];
  const yaxis = titled(title, { range: isDown ? range.reverse() : range, hoverformat: ".3~g" });
  return { traces, layout: { xaxis: axis({ hoverformat: ".3~g", nticks: 5, tickangle: 0, ...xaxis }), yaxis, shapes: rotorShapes(stats, true) } };
}

export function profile(spec, stats) {
  const y = vertical(stats).at;
  const traces = Object.entries(spec.lines).flatMap(([name, metric], i) => {
    const [x, errors] = [metric, `${metric}_se`].map((each) => (read(stats, each) ?? []).map((v) => scaled(v, spec.scale)));
    const flags = y.map((_, cell) => reading(stats, metric, cell).flags);
    const line = { name, x, y, mode: "lines+markers", marker: { size: 3 }, line: { color: lineColour(i), width: 1.8 } };
    return [...band(x, errors, y, lineColour(i)), line, crosses(x, y, flags)];
  });
  return upright(stats, traces, { zeroline: true });
}

export function beams(spec, stats) {
  const traces = (read(stats, spec.metric) ?? []).map((values, i) => ({
    name: String(i + 1), x: values.map((v) => scaled(v, spec.scale)), y: vertical(stats).at,
    mode: "lines", line: { color: lineColour(i), width: 1.5 },
  }));
  return upright(stats, traces, { range: spec.range, rangemode: spec.floor === 0 ? "tozero" : "normal" });
}

// A profiler's u and v come from differences between beams; the beams' own spectra are steadier.
function meanOfBeams({ density, noise_floor }, index) {
  const mean = (values) => {
    const known = values.filter((value) => value != null);
    return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
  };
  return {
    density: { [index]: density[0][index].map((_, band) => mean(density.map((beam) => beam[index][band]))) },
    noise_floor: { [index]: mean(noise_floor.map((beam) => beam[index])) },
  };
}

export function spectrum(component, spectra, index, stats) {
  const part = component === "beam" ? meanOfBeams(spectra.beam, index) : spectra[component], x = spectra.frequency;
  const positive = (values) => (values ?? []).map((v) => (v > 0 ? v : null));
  const measured = positive(part?.density[index]), floor = part?.noise_floor[index];
  const known = measured.flatMap((v, i) => (v ? [i] : []));
  if (!known.length) return { traces: [], layout: {} };
  // Place the −5/3 guide, whose level is arbitrary, a little above the upper half of the spectrum.
  const upper = known.slice(known.length >> 1);
  const level = 3 * upper.map((i) => measured[i] * x[i] ** (5 / 3)).sort((a, b) => a - b)[upper.length >> 1];
  const line = (name, y, color, dash, width = 1.3) => ({ name, x, y, mode: "lines", line: { color, dash, width } });
  const traces = [
    { ...line("measured", measured, colour("one"), "solid", 2), mode: "lines+markers", marker: { size: 4 } },
    line("Kaimal", positive(part.kaimal?.fitted[index]), colour("two")),
    line("von Kármán", positive(part.von_karman?.fitted[index]), colour("three")),
    line("−5/3", x.map((f, i) => (i >= x.length / 3 ? level * f ** (-5 / 3) : null)), colour("ink"), "dash"),
    line("head motion, taken out", component === "beam" ? positive(spectra.motion?.removed) : [], colour("warn"), "dot"),
    line("noise floor", positive(x.map(() => floor)), colour("soft"), "dot"),
  ].filter((trace) => trace.y.some(Boolean));
  const log = { type: "log", dtick: 1, hoverformat: ".3~g" };
  const cellFlags = stats?.cells.flags[spectra.cell[index]];
  const legend = { orientation: "h", x: -0.12, y: 1, yanchor: "bottom", font: { size: 10 } };
  return { traces, layout: { xaxis: titled("Frequency (Hz)", log), yaxis: axis(log), legend }, flags: relevantFlags("spectra", spectra.flags, cellFlags) };
}
