// Chart cards, drawn one at a time so that the tiles above them never wait long.

import { $, el } from "./text.js";

const CONFIG = { displayModeBar: false, showSendToCloud: false, responsive: true, doubleClick: false };
const waiting = new Map();
let timer = null;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const lineColour = (i) => colour(["one", "two", "three", "four", "five"][i % 5]);

export const axis = (more) => ({
  gridcolor: colour("line"), zerolinecolor: colour("soft"), zeroline: false, automargin: true, fixedrange: true,
  exponentformat: "power", ...more,
});

// Makes the section hold a card for each chart. A chart has `label`, `unit`, `kind` and `figure()`.
export function layOut(sectionId, charts) {
  const holder = $(sectionId).querySelector(".charts");
  const names = charts.map((chart) => chart.label).join("|");
  if (holder.dataset.names !== names) {
    holder.dataset.names = names;
    for (const plot of holder.querySelectorAll(".plot")) window.Plotly?.purge(plot);
    holder.replaceChildren(...charts.map(({ label, unit, kind }) => {
      const heading = el("h3", "", `${label} `, el("small", "", unit), " ", el("small", "flags warn"), " ", el("small", "mark"));
      const card = el("div", "card chart", heading, el("div", "plot"));
      card.dataset.kind = kind;
      return card;
    }));
  }
  holder.hidden = !charts.length;
  return charts.map((chart, i) => ({ ...chart, card: holder.children[i] }));
}

export function draw(charts) {
  for (const { card, figure } of charts) waiting.set(card, figure);
  timer ??= setTimeout(drawNext);
}

function drawNext() {
  timer = null;
  if (!window.Plotly || !waiting.size) return;
  const [card, figure] = waiting.entries().next().value;
  waiting.delete(card);
  timer = setTimeout(drawNext, 10);
  if (!card.isConnected) return;
  const { traces, layout, flags = [] } = figure();
  card.querySelector(".flags").textContent = flags.length ? `⚑ ${flags.join(", ")}` : "";
  const hasValues = traces.some((trace) => (trace.z?.flat() ?? trace.y.map((y, i) => trace.x[i] == null ? null : y)).some((v) => v != null));
  const empty = {
    xaxis: { visible: false }, yaxis: { visible: false }, shapes: [],
    annotations: [{ text: "No values", showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 }],
  };
  window.Plotly.react(card.querySelector(".plot"), hasValues ? traces : [], {
    margin: { l: 44, r: 12, t: 8, b: 28 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("soft"), family: "system-ui, sans-serif", size: 12 }, dragmode: false,
    showlegend: traces.filter((trace) => trace.showlegend !== false).length > 1, uirevision: "kept",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
    ...(hasValues ? layout : empty),
  }, CONFIG);
}
