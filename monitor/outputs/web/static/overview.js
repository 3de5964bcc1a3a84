// The top of the page: banner, chooser, tiles, alerts and flags.

import { TILES, kindOf, loadTiles, reading, relevantFlags, shownFor, windowFlags } from "./metrics.js";
import { $, api, clock, dateAndClock, duration, el, fill, fillTable, fixed, showText } from "./text.js";

const MAX_CHIPS = 4;
const SEVERITIES = ["critical", "warning", "info"];
const toneOf = (rule) => (rule.state === "firing" && rule.severity === "critical" ? "bad" : "warn");
const inState = (rules, state) => rules.filter((rule) => rule.state === state);
const figure = (value) => (typeof value === "number" ? String(+value.toPrecision(3)) : String(value ?? "–"));

export function showBanner(client) {
  const status = client.latest("status"), name = client.instrument;
  let line = "", isCalm = false;
  if (client.isLost) line = "No connection to the monitor. Nothing here is current. Trying again…";
  else if (client.ageS("status") > 5) line = `The monitor has reported nothing for ${duration(client.ageS("status"))}.`;
  else if (status?.link === "connecting") [line, isCalm] = [`Connecting to ${name}… ${status.error ?? ""}`, !status.error];
  else if (status?.link === "ended") [line, isCalm] = [`The recording of ${name} has ended.`, true];
  else if (status && status.link !== "up") line = `No data from ${name}: the link is ${status.link}${status.error ? ` (${status.error})` : ""}.`;
  else if (status?.error) line = `${name}: ${status.error}`;
  showText($("banner"), line);
  $("banner").classList.toggle("calm", isCalm);
  const firing = inState(client.rules, "firing").length;
  document.title = `${client.isLost ? "OFFLINE · " : firing ? `⚠ ${firing} · ` : ""}${name ?? ""} · Eddywatch`;
}

export function showChooser(client) {
  const names = client.site.instruments, firing = inState(client.rules, "firing");
  const label = (name) => `${name}${firing.some((rule) => rule.instrument === name) ? " ⚠" : ""}`;
  const chip = (name) => {
    const button = Object.assign(el("button", "", label(name)), { value: name });
    button.setAttribute("aria-current", name === client.instrument);
    return button;
  };
  $("site").textContent = client.site.site ?? "";
  $("chooser").hidden = names.length <= MAX_CHIPS;
  fill($("chips"), ...(names.length > MAX_CHIPS ? [] : names.map(chip)));
  fill($("chooser"), ...names.map((name) => new Option(label(name), name)));
  if ($("chooser").value !== client.instrument) $("chooser").value = client.instrument;
}

export const staleMark = (client, kind) => (client.latest(kind) ? `stale: ${duration(client.ageS(kind))} old` : "");

function tile(client, kind, { id, label, text, unit = "", note = "", tone = "", flags = [], title = "" }) {
  const isStale = client.isStale(kind) && client.latest(kind);
  const mark = isStale ? staleMark(client, kind) : flags.length ? `⚑ ${flags.join(", ")}` : "";
  const node = el(
    "div", `tile ${isStale ? "stale" : tone || (flags.length ? "flagged" : "")}`,
    el("h3", "", label), el("b", "", text), el("span", "unit", unit), el("small", "", note), el("small", "mark", mark),
  );
  return Object.assign(node, { id: `tile-${id}`, title });
}

export function showTiles({ client, is, cell, catalogue }) {
  const at = (metric) => reading(client.latest(kindOf(metric)), metric, cell);
  const tiles = (client.isLoad ? loadTiles(client.latest("load")) : shownFor(is, TILES)).map((each) => {
    const { value, flags: own } = at(each.metric);
    // Add the window's flags: faults such as a moving frame show only there, but spoil live values too.
    const flags = relevantFlags(each.metric, own, windowFlags(client.latest("stats"), each.metric));
    return tile(client, kindOf(each.metric), {
      ...each, flags,
      text: typeof value === "string" ? value : fixed(value, each.digits, each.scale),
      ...each.show?.(value),
      note: client.latest(client.windowKind) ? each.note?.((metric) => at(metric).value) : "no window yet",
      tone: each.tones?.[value],
      title: [catalogue.metrics[each.metric]?.meaning, ...flags.map((f) => `${f}: ${catalogue.flags[f]}`)].join("\n"),
    });
  });
  const status = client.latest("status");
  const firing = inState(client.rules, "firing"), unknown = inState(client.rules, "unknown").length;
  const troubled = Object.entries(status?.delivery ?? {}).filter(([, each]) => each.error).map(([name]) => name);
  const ageS = status?.data_age_s == null ? null : status.data_age_s + (status.lag_s ?? 0) + (client.isStale("status") ? client.ageS("status") : 0);
  const isCutOff = client.isLost || client.isStale("status");
  const own = [
    {
      id: "alerts", label: client.site.instruments.length > 1 ? "Alerts, whole site" : "Alerts",
      text: firing.length ? `${firing.length} firing` : unknown || !client.rules.length || isCutOff ? "unsure" : "clear",
      note: unknown ? `${unknown} of ${client.rules.length} rules unknown` : `${client.rules.length} rules`,
      tone: firing.some((rule) => toneOf(rule) === "bad") ? "bad" : firing.length || unknown ? "warn" : "good",
    },
    {
      id: "link", label: "Link", text: status?.link ?? "–",
      note: troubled.length ? `cannot deliver to ${troubled.join(", ")}` : `${status?.model ?? ""} ${status?.rate_hz ? `${+status.rate_hz.toPrecision(2)} Hz` : ""}`,
      tone: status?.link !== "up" ? "bad" : troubled.length ? "warn" : "good",
    },
    {
      id: "age", label: "Data age", text: duration(ageS), tone: client.isStale(client.isLoad ? "load" : "flow") ? "bad" : "",
      note: client.isLoad ? `${status?.counters.bad_lines ?? 0} bad lines skipped` : client.latest("flow") ? `last ping ${clock(client.latest("flow").time)} UTC` : "no ping yet",
    },
  ];
  fill($("tiles"), ...tiles, ...own.map((each) => tile(client, "status", each)));
}

export function showAlerts(client) {
  const firing = inState(client.rules, "firing").sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
  const item = (rule) => el(
    "li", toneOf(rule), el("b", "", `${rule.name} `),
    el("span", "", `${rule.severity} on ${rule.instrument} since ${clock(rule.time)} UTC. The reason then: ${rule.reason}`),
  );
  fill($("firing"), ...firing.map(item));
  const state = (rule) => el("span", rule.state === "resolved" ? "good" : toneOf(rule), rule.state);
  const rules = client.rules.filter((rule) => rule.instrument === client.instrument);
  fillTable($("rule-list"), ["Rule", "State", "Severity", "Metric", "Threshold", "Reason"],
    rules.map((rule) => [rule.name, state(rule), rule.severity, rule.metric ?? "", figure(rule.threshold), rule.reason]));
  for (const id of ["firing", "rule-list"]) $(id).classList.toggle("stale", client.isStale("status"));
}

export async function showEvents({ instrument }) {
  if (!$("rules").open) return;
  const query = new URLSearchParams({ instrument, kind: "alert", seconds: 7 * 86400, rows: 30 });
  const { rows } = await api(`history?${query}`).catch(() => ({ rows: [] }));
  fillTable($("event-list"), ["Time (UTC)", "Rule", "State", "Value", "Reason"],
    rows.reverse().map((each) => [dateAndClock(each.time), each.name, each.state, figure(each.value), each.reason]));
}

export function showFlags({ client, catalogue }) {
  const stats = client.latest("stats"), byCell = stats?.cells.flags ?? [], whole = client.latest(client.windowKind)?.flags ?? [];
  const open = [...$("flags").querySelectorAll("[open]")].map((node) => node.dataset.flag);
  const chips = [...new Set([...whole, ...byCell.flat()])].map((flag) => {
    const isWhole = whole.includes(flag) || byCell.length === 1;
    const where = isWhole ? "" : ` · ${byCell.filter((flags) => flags.includes(flag)).length} of ${byCell.length} cells`;
    const chip = el("details", isWhole && ["ti_u", "ti_u_full"].some((metric) => relevantFlags(metric, [flag]).length) ? "warn" : "",
      el("summary", "", `⚑ ${flag}${where}`), el("p", "", catalogue.flags[flag] ?? ""));
    chip.dataset.flag = flag;
    chip.open = open.includes(flag);
    return chip;
  });
  fill($("flags"), ...chips);
  $("estimates").hidden = client.isLoad;
}
