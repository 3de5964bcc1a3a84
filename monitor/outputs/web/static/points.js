// Test points: the form, the running point's convergence, and the finished ones.

import { relevantFlags } from "./metrics.js";
import { $, api, dateAndClock, duration, el, fill, fillTable, fixed, percent, scientific, showText, signed } from "./text.js";

const form = $("point-form");
const place = (point) => [point.x, point.y, point.z].map((value) => value ?? "–").join(", ");
const fullTi = (point) => (point.ti_u_full == null ? "–" : `${fixed(point.ti_u_full, 1, 100)} ± ${percent(point.ti_u_full_se)}`);
const MEANS = ["mean_x", "mean_y", "mean_z"], STRESSES = ["xx", "yy", "zz", "xy", "xz", "yz"];
const hasOwnAxes = (point) => point.mean_x !== undefined;
const ownMeans = (point) => MEANS.map((key) => signed(point[key], 3)).join(", ");
const flagsOf = (point) => [...new Set(["ti_u", "ti_u_full"].flatMap((metric) => relevantFlags(metric, point.flags)))];
const nameOf = (point) => (point.status === "current" ? point.name : el("span", "warn", `${point.name} (${point.status})`));
let listed = null;

export function wirePoints(client) {
  async function send(request) {
    const { token, all } = form.elements;
    const headers = { "Content-Type": "application/json", ...(token.value && { Authorization: `Bearer ${token.value}` }) };
    const body = JSON.stringify(all.checked ? request : { ...request, instrument: client.instrument });
    const reply = await api("points", { method: "POST", headers, body }).catch((error) => ({ error }));
    showText($("point-error"), reply.error?.message);
    const isStarted = !reply.error && request.action === "start";
    showText($("point-waiting"), isStarted && `Started on ${reply.instruments.join(", ")}.`);
  }
  form.onsubmit = (event) => {
    event.preventDefault();
    const given = ["x", "y", "z"].filter((key) => form.elements[key].value !== "");
    const position = Object.fromEntries(given.map((key) => [key, form.elements[key].valueAsNumber]));
    send({ action: "start", name: form.elements.point.value, ...position });
  };
  $("point-stop").onclick = () => send({ action: "stop" });
}

export function showPoint(client, isNewConnection) {
  const point = client.latest("point"), isRunning = point?.state === "running";
  $("token-field").hidden = !client.site.needs_token;
  $("all-field").hidden = client.site.instruments.length - (client.site.loads?.length ?? 0) < 2;
  $("point-start").disabled = $("point-stop").disabled = client.isLost;
  $("point-start").classList.toggle("primary", !isRunning);
  $("point-stop").classList.toggle("primary", isRunning);
  if (isRunning || isNewConnection) showText($("point-waiting"), "");
  $("point-progress").hidden = !isRunning;
  $("point-progress").classList.toggle("stale", client.isStale("flow"));
  if (isRunning) {
    const part = (name, isDone, rest) => el("p", isDone ? "good" : "", `${name}: ${isDone ? "settled ✓" : "settling"}${rest}`);
    const flags = flagsOf(point);
    fill(
      $("point-progress"),
      el("p", `verdict ${point.converged ? "good" : "warn"}`, `${point.name}: ${point.converged ? "converged" : "recording"}, ${duration(point.duration_s)}`),
      el("p", "", `${fixed(point.speed, 3)} m/s · TI ${fullTi(point)} full, ${percent(point.ti_u)} papers' · x, y, z: ${place(point)}`),
      el("p", "", hasOwnAxes(point) ? `Mean X, Y, Z: ${ownMeans(point)} m/s` : ""),
      part("Mean", point.mean_converged, `, standard error ${percent(point.mean_error)}`),
      part("Variance", point.variance_converged, ` (in bias only). Its scatter is the standard error, variance_error: ${percent(point.variance_error)}`),
      el("p", "warn", flags.length ? `⚑ ${flags.join(", ")}` : ""),
    );
  }
  const stage = `${point?.start} ${point?.state} ${point?.edits?.length}`;
  if (isNewConnection || (listed !== null && !client.isLost && stage !== listed)) {
    listed = stage;
    listPoints().catch((error) => showText($("point-error"), `No list of points: ${error.message}`));
  }
}

async function listPoints() {
  const { points } = await api("points?old=true");
  const [means, stresses] = points.some(hasOwnAxes) ? [MEANS, STRESSES] : [[], []];
  const head = [
    "Point", "Converged", "Speed (m/s)", ...means.map((key) => `Mean ${key.at(-1).toUpperCase()} (m/s)`), "TI, full", "TI, papers'",
    "x, y, z (m)", "Length", "Start (UTC)", "Instrument", "Flags", ...stresses.map((key) => `${key} (m²/s²)`),
  ];
  fillTable($("point-list"), head, points.reverse().map((point) => [
    nameOf(point), el("span", point.converged ? "good" : "warn", point.converged ? "yes" : "no"),
    fixed(point.speed, 3), ...means.map((key) => signed(point[key], 3)), fullTi(point), percent(point.ti_u),
    place(point), duration(point.duration_s), dateAndClock(point.start),
    point.instrument, el("span", "warn", flagsOf(point).join(", ")), ...stresses.map((key) => scientific(point[key])),
  ]));
}
