// The page's entry point: redraws each part when the client has new messages or the user changes a control.

import { MonitorClient } from "./client.js";
import * as figures from "./figures.js";
import { BEAMS, LIVE, MAPS, PROFILES, SERIES, loadSeries, read, shownFor } from "./metrics.js";
import { showAlerts, showBanner, showChooser, showEvents, showFlags, showTiles, staleMark } from "./overview.js";
import { draw, layOut } from "./plot.js";
import { showPoint, wirePoints } from "./points.js";
import { $, api, clock, el, fill, fillTable, fixed, showText } from "./text.js";

const LIVE_EVERY_MS = 700;
const client = new MonitorClient(update);
let catalogue = { metrics: {}, flags: {} };
let liveCharts = [], liveDrawnMs = 0, chosenCell = null;

// What sort of instrument this is, and which of its cells stands for it.
function currentView() {
  const stats = client.latest("stats"), flow = client.latest("flow");
  const cells = (stats ?? flow)?.cells?.speed.length;
  const is = {
    probe: cells === 1,
    rotor: Boolean(stats?.rotor ?? flow?.rotor),
    carried: flow?.rotor?.relative_speed !== undefined,
    thrust: Boolean(stats?.rotor?.thrust_fatigue),
    blades: Boolean(stats?.rotor?.root_moment_fatigue),
    thrustDamage: stats?.rotor?.thrust_fatigue?.total_damage != null,
    bladeDamage: stats?.rotor?.root_moment_fatigue?.total_damage != null,
    seeded: stats?.seeding?.state != null,
    ownAxes: stats?.cells.mean_x !== undefined,
    atSea: stats?.sensors?.pressure != null,
    moves: stats?.motion?.source != null || stats?.motion?.left != null,
  };
  const good = stats?.cells.speed.flatMap((speed, i) => (speed == null ? [] : [i])) ?? [];
  return { client, catalogue, stats, is, cell: stats?.stationarity?.cell ?? good[good.length >> 1] ?? 0 };
}

function update(kinds = new Set()) {
  const view = currentView(), has = (...wanted) => wanted.some((kind) => kinds.has(kind));
  showBanner(client);
  showChooser(client);
  showTiles(view);
  showAlerts(client);
  showPoint(client, has("site"));
  $("points").hidden = client.isLoad;
  showText($("history-error"), client.historyError);
  if (has("site")) loadCatalogue();
  if (has("site", "state")) setTimeout(() => showEvents(client), 1000);
  if (has("site", "stats", "load", "spectra", "history", "look")) {
    showFlags(view);
    showCharts(view);
  } else if (has("flow") && performance.now() - liveDrawnMs > LIVE_EVERY_MS) {
    liveDrawnMs = performance.now();
    draw(liveCharts);
  }
  for (const card of document.querySelectorAll(".chart")) {
    const isStale = client.isStale(card.dataset.kind);
    card.classList.toggle("stale", isStale);
    showText(card.querySelector(".mark"), isStale && staleMark(client, card.dataset.kind));
  }
  $("beams").classList.toggle("stale", client.isStale("stats"));
}

function showCharts(view) {
  const { is, stats, cell } = view;
  const charts = (list, kind, figure) => shownFor(is, list).map((spec) => ({ ...spec, kind, figure: () => figure(spec) }));
  const section = (id, list) => {
    $(id).hidden = !list.length;
    return layOut(id, list);
  };
  const ofCell = (spec) => {
    if (is.probe || !stats || !Object.values(spec.lines)[0].includes(".cells.")) return spec;
    return { ...spec, label: `${spec.label} at ${fixed(figures.vertical(stats).at[cell], 2)} m` };
  };
  document.querySelector("main").classList.toggle("probe", is.probe || is.seeded);
  const inTime = section("series", [
    ...charts(client.isLoad ? [] : LIVE, "flow", (spec) => figures.series(spec, client.flow, Math.max(1, client.intervalS.flow), cell)),
    ...charts(client.isLoad ? loadSeries(client.latest("load")) : SERIES.map(ofCell), client.windowKind, (spec) => figures.series(spec, client.rows, client.spacingS, cell)),
  ]);
  liveCharts = inTime.filter((chart) => chart.kind === "flow");
  const byCell = (list, figure) => (stats && !is.probe ? charts(list, "stats", figure) : []);
  draw([
    ...inTime,
    ...section("maps", byCell(MAPS, (spec) => figures.map(spec, client.rows, client.spacingS, stats))),
    ...section("profiles", byCell(PROFILES, (spec) => figures.profile(spec, stats))),
    ...section("spectra", spectraCharts(view)),
    ...section("quality", byCell(BEAMS, (spec) => figures.beams(spec, stats))),
  ]);
  $("quality").hidden = !stats;
  $("beams").parentNode.hidden = !is.probe;
  if (stats && is.probe) {
    const rows = (stats.beams.good ?? []).map((_, beam) => [
      is.seeded ? `${beam + 1} (${["X", "Y", "Z", "Z2"][beam]})` : String(beam + 1),
      ...BEAMS.map((spec) => fixed(read(stats, spec.metric)?.[beam]?.[0], spec.digits, spec.scale)),
    ]);
    fillTable($("beams"), ["Beam", ...BEAMS.map((spec) => `${spec.label} (${spec.unit})`)], rows);
  }
}

function spectraCharts({ is, stats, cell }) {
  const spectra = client.latest("spectra");
  if (!spectra?.cell.length) return [];
  const distances = spectra.cell.map((each) => Math.abs(each - (chosenCell ?? cell)));
  const index = distances.indexOf(Math.min(...distances));
  const { key, at } = stats ? figures.vertical(stats) : {};
  const place = (each, i) => (key === "depth" ? `, ${fixed(at[each], 2)} m deep` : spectra.height[i] == null ? "" : `, ${fixed(spectra.height[i], 2)} m up`);
  const name = (each, i) => `cell ${each}${place(each, i)}`;
  fill($("cell"), ...spectra.cell.map((each, i) => new Option(name(each, i), each)));
  Object.assign($("cell"), { selectedIndex: index, hidden: spectra.cell.length < 2 });
  $("spectra-note").textContent = `noise taken out, bands below zero left blank · window to ${clock(spectra.time)} UTC`;
  const labels = { u: "Streamwise, u", v: "Across, v", w: "Vertical, w", ...(!is.seeded && { beam: "Mean of the beams" }) };
  return Object.entries(labels).map(([component, label]) => ({
    label, unit: "m²/s²/Hz", kind: "spectra", figure: () => figures.spectrum(component, spectra, index, stats),
  }));
}

async function loadCatalogue() {
  catalogue = await api("catalogue").catch(() => catalogue);
  fill($("all-flags"), ...Object.entries(catalogue.flags).flatMap(([flag, meaning]) => [el("dt", "", flag), el("dd", "", meaning)]));
  showFlags(currentView());
}

const redraw = () => update(new Set(["look"]));
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light");
  redraw();
}

function followAddress() {
  chosenCell = null;
  client.choose(location.hash.slice(1));
}

$("theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
};
$("chips").onclick = $("chooser").onchange = (event) => {
  if (event.target.value) location.hash = event.target.value;
};
$("span").onchange = () => {
  client.spanS = Number($("span").value);
  client.loadHistory();
};
$("cell").onchange = () => {
  chosenCell = Number($("cell").value);
  redraw();
};
$("rules").ontoggle = () => showEvents(client);
$("plotly").onload = redraw;
prefersDark.onchange = applyTheme;
window.onhashchange = followAddress;
client.spanS = Number($("span").value);
wirePoints(client);
applyTheme();
followAddress();
// Redraw every second, so that values turn stale even when nothing arrives.
setInterval(update, 1000);
