// What the page shows: one line for each tile, series, map and profile. Names are the catalogue's.
// `when` says for which instruments; `scale` turns the SI value into `unit`.

import { duration, fixed, load, percent, scientific, signed } from "./text.js";

const rotor = (is) => is.rotor;
const noRotor = (is) => !is.rotor;
const probe = (is) => is.probe;
const profiler = (is) => !is.probe;
const seeded = (is) => is.seeded;
const ownAxes = (is) => is.ownAxes;
const atSea = (is) => !is.probe || is.atSea;
// This colour scale avoids grey, which marks flagged values.
const HEAT = [[0, "#1b1464"], [0.35, "#9420a0"], [0.7, "#ee7a4b"], [1, "#f9ef5c"]];
const SPEED = { unit: "m/s", digits: 2 };
const PERCENT = { unit: "%", digits: 1, scale: 100 };

const trend = (rising) => (rising == null ? "" : rising ? ", rising" : ", falling");
const mean = (metric) => (get) => `${duration(get("stats.window_s"))} mean ${fixed(get(metric), 2)} m/s`;
const tide = (get) => `${fixed(get("stats.tide.speed"), 2)} m/s${trend(get("stats.tide.accelerating"))}`;
const period = (get) => (get("stats.waves.tp") == null ? "" : `period ${fixed(get("stats.waves.tp"), 1)} s`);
const across = (suffix) => (get) => `v ${percent(get(`stats.cells.ti_v${suffix}`))}, w ${percent(get(`stats.cells.ti_w${suffix}`))}`;
const otherMeans = (get) => `Y ${signed(get("stats.cells.mean_y"), 3)}, Z ${signed(get("stats.cells.mean_z"), 3)} m/s`;
const ofCells = (...names) => Object.fromEntries(names.map((name) => [name, `stats.cells.${name}`]));
const OWN_MEANS = { X: "stats.cells.mean_x", Y: "stats.cells.mean_y", Z: "stats.cells.mean_z" };
const echo = (get) => `${fixed(get("stats.seeding.correlation"), 0)} %, SNR ${fixed(get("stats.seeding.snr"), 0)} dB`;
const rolling = (get) => `live, last ${duration(get("stats.window_s"))}, noise out`;
const windowed = (get) => `newest ${duration(get("stats.window_s"))} window, waves out`;
const atHeight = (get) => `at ${get("stats.afloat") && get("stats.cells.depth") != null ? `${fixed(get("stats.cells.depth"), 1)} m deep` : `${fixed(get("stats.cells.height"), 1)} m`}, where the papers' is ${percent(get("stats.cells.ti_u"))}`;
const withError = (note, of = "cells") => (get) => `± ${percent(get(`stats.${of}.ti_u_full_se`))}; ${note(get)}`;
// A tile for a full value. The papers' estimate never stands in for it, and has its own tile.
const fullTile = (label, metric, note, when) => ({
  id: "ti-full", label: `${label}, full`, metric, ...PERCENT, when,
  note: (get) => (get(metric) == null ? "not known: see the papers' estimate" : note(get)),
});
const both = (metric) => ({ full: `${metric}_full`, "papers'": metric });
const intensities = (suffix) => Object.fromEntries([..."uvw"].map((axis) => [axis, `stats.cells.ti_${axis}${suffix}`]));
// The two maps share a colour scale.
const bothMaps = (label, spec) => Object.entries(both(spec.metric)).map(([name, metric], _, pair) => (
  { ...spec, label: `${label}, ${name}`, metric, scaledWith: pair.map(([, each]) => each) }));

const thrust = (is) => is.thrust;
const blades = (is) => is.blades;
const inWords = (value, unit) => Object.values(load(value, unit)).join("\u00a0");
const equivalent = (metric, unit) => (get) =>
  `equivalent range ${inWords(get(metric), unit)}${get("stats.rotor.load_frame") === "hub" ? "; flow relative to the hub" : ""}`;
const damage = (id, label, table, when) => ({
  id, label, when, metric: `${table}.total_damage`, show: (value) => ({ text: scientific(value) }),
  note: (get) => `${duration(get(`${table}.total_observed_s`))} counted, ${duration(get(`${table}.total_unobserved_s`))} not observed`,
});

// A measured load states its own unit and exponents.
const exponents = (message) => Object.keys(message ?? {}).filter((key) => key.startsWith("del_m")).map((key) => key.slice(5));

export function loadTiles(message) {
  const unit = message?.unit ?? "", show = (value) => load(value, unit);
  return [
    { id: "load", label: "Mean load", metric: "load.mean", show, note: (get) => `highest ${inWords(get("load.max"), unit)}` },
    ...exponents(message).map((m) => ({ id: `del-${m}`, label: `Equivalent range, m\u00a0=\u00a0${m}`, metric: `load.del_m${m}`, show, note: (get) => `at 1 Hz, last ${duration(get("load.window_s"))}` })),
    damage("damage", "Damage", "load"),
  ];
}

export const loadSeries = (message) => (!message ? [] : [
  { label: "Load", unit: message.unit, lines: { mean: "load.mean", highest: "load.max" } },
  { label: "Damage-equivalent range", unit: message.unit, floor: 0, lines: Object.fromEntries(exponents(message).map((m) => [`m = ${m}`, `load.del_m${m}`])) },
  { label: "Damage so far", unit: "", lines: { damage: "load.total_damage" }, exponents: true, when: () => message.total_damage != null },
]);

export const TILES = [
  { id: "speed", label: "Disk speed", metric: "flow.rotor.speed", ...SPEED, note: mean("stats.rotor.speed"), when: rotor },
  { id: "speed", label: "Speed", metric: "flow.speed", ...SPEED, note: mean("stats.tide.speed"), when: noRotor },
  { id: "axes", label: "Mean along X", metric: "stats.cells.mean_x", unit: "m/s", show: (value) => ({ text: signed(value, 3) }), note: otherMeans, when: ownAxes },
  fullTile("Disk TI", "stats.rotor.ti_u_full", withError(windowed, "rotor"), rotor),
  fullTile("TI", "stats.cells.ti_u_full", withError(atHeight), (is) => !is.rotor && !is.probe),
  fullTile("TI of u", "stats.cells.ti_u_full", withError(across("_full")), (is) => !is.rotor && is.probe),
  { id: "ti", label: "Disk TI, papers'", metric: "flow.rotor.ti_u", ...PERCENT, note: rolling, when: rotor },
  { id: "ti", label: "TI of all cells, papers'", metric: "flow.ti_u", ...PERCENT, note: rolling, when: (is) => !is.rotor && !is.probe },
  { id: "ti", label: "TI of u, papers'", metric: "flow.ti_u", ...PERCENT, note: across(""), when: (is) => !is.rotor && is.probe },
  { id: "tide", label: "Tide", metric: "stats.tide.state", note: tide, when: atSea },
  { id: "waves", label: "Waves, Hm0", metric: "stats.waves.hm0", unit: "m", digits: 1, note: period, when: atSea },
  { id: "thrust", label: "Thrust", metric: "flow.rotor.thrust", show: (value) => load(value, "N"), note: equivalent("stats.rotor.thrust_del", "N"), when: thrust },
  { id: "moment", label: "Mean root moment", metric: "stats.rotor.root_moment", show: (value) => load(value, "N m"), note: equivalent("stats.rotor.root_moment_del", "N m"), when: blades },
  damage("thrust-damage", "Damage by thrust", "stats.rotor.thrust_fatigue", (is) => is.thrustDamage),
  damage("blade-damage", "Blade damage", "stats.rotor.root_moment_fatigue", (is) => is.bladeDamage),
  { id: "seeding", label: "Seeding", metric: "stats.seeding.state", note: echo, tones: { good: "good", marginal: "warn", poor: "bad" }, when: seeded },
  { id: "settling", label: "Record needed", metric: "stats.stationarity.period", unit: "s", digits: 0, note: () => "for a point to settle", when: probe },
];

export const LIVE = [
  { label: "Disk speed, live", unit: "m/s", lines: { disk: "flow.rotor.speed" }, when: rotor },
  { label: "Disk speed relative to the hub, live", unit: "m/s", lines: { relative: "flow.rotor.relative_speed" }, when: (is) => is.carried },
  { label: "Speed, live", unit: "m/s", lines: { speed: "flow.speed" }, when: noRotor },
];

export const SERIES = [
  { label: "Mean speed", unit: "m/s", lines: { disk: "stats.rotor.speed", hub: "stats.rotor.hub_speed" }, when: rotor },
  { label: "Mean speed", unit: "m/s", lines: { speed: "stats.tide.speed" }, when: noRotor },
  { label: "Means in the probe's axes", unit: "m/s", lines: OWN_MEANS, when: ownAxes },
  { label: "Disk TI", ...PERCENT, lines: both("stats.rotor.ti_u"), when: rotor },
  { label: "TI, full", ...PERCENT, lines: intensities("_full"), when: (is) => is.probe || !is.rotor },
  { label: "TI, papers'", ...PERCENT, lines: intensities(""), when: (is) => is.probe || !is.rotor },
  { label: "Thrust", unit: "N", lines: { mean: "stats.rotor.thrust", "equivalent range": "stats.rotor.thrust_del" }, floor: 0, when: thrust },
  { label: "Blade root moment", unit: "N m", lines: { mean: "stats.rotor.root_moment", "equivalent range": "stats.rotor.root_moment_del" }, when: blades },
  { label: "Damage so far", unit: "an indicator", lines: { thrust: "stats.rotor.thrust_fatigue.total_damage", blade: "stats.rotor.root_moment_fatigue.total_damage" }, exponents: true, when: (is) => is.thrustDamage || is.bladeDamage },
  { label: "Wave height, Hm0", unit: "m", lines: { Hm0: "stats.waves.hm0" }, floor: 0, when: atSea },
  { label: "Head motion, rms", unit: "m/s", lines: { "level, taken out": "stats.motion.level", "vertical, taken out": "stats.motion.vertical", "may be left": "stats.motion.left" }, floor: 0, when: (is) => is.moves },
  { label: "Depth", unit: "m", lines: { depth: "stats.depth" }, when: atSea },
  { label: "Shear exponent", unit: "", lines: { α: "stats.shear.alpha" }, when: profiler },
  { label: "TKE", unit: "m²/s²", lines: { ...both("stats.cells.tke"), "papers', no peaks": "stats.cells.tke_no_peaks" }, when: probe },
  { label: "Normal stresses in the probe's axes", unit: "m²/s²", lines: ofCells("xx", "yy", "zz"), when: ownAxes },
  { label: "Shear stresses in the probe's axes", unit: "m²/s²", lines: ofCells("xy", "xz", "yz"), when: ownAxes },
  { label: "Length scale", unit: "m", lines: { u: "stats.cells.length_u", v: "stats.cells.length_v", w: "stats.cells.length_w" }, when: probe },
  { label: "Dissipation", unit: "m²/s³", lines: { ε: "stats.cells.dissipation" }, when: probe },
];

export const MAPS = [
  { label: "Speed", unit: "m/s", metric: "stats.cells.speed", colours: "Viridis", when: profiler },
  ...bothMaps("TI", { ...PERCENT, metric: "stats.cells.ti_u", colours: HEAT, when: profiler }),
  ...bothMaps("TKE", { unit: "m²/s²", metric: "stats.cells.tke", colours: HEAT, when: profiler }),
];

export const PROFILES = [
  { label: "Speed", unit: "m/s", lines: { speed: "stats.cells.speed" }, when: profiler },
  { label: "Means in the probe's axes", unit: "m/s", lines: OWN_MEANS, when: ownAxes },
  { label: "TI", ...PERCENT, lines: { ...both("stats.cells.ti_u"), "papers', noise in": "stats.cells.ti_u_raw" }, when: profiler },
  { label: "TKE", unit: "m²/s²", lines: both("stats.cells.tke"), when: profiler },
  { label: "Shear stress", unit: "m²/s²", lines: { uw: "stats.cells.uw", vw: "stats.cells.vw" }, when: profiler },
];

export const BEAMS = [
  { label: "Samples used", ...PERCENT, metric: "stats.beams.good", range: [-3, 103] },
  { label: "Correlation", unit: "%", digits: 0, metric: "stats.beams.correlation", range: [-3, 103] },
  { label: "Echo", unit: "dB", digits: 0, metric: "stats.beams.amplitude" },
  { label: "Noise variance", unit: "cm²/s²", digits: 2, scale: 1e4, metric: "stats.beams.noise_variance", floor: 0 },
];

// A flag casts doubt on every value, unless it is listed here with the only ones that it concerns.
const TURBULENCE = /ti_|tke|\.[uvwxyz]{2}|length|dissipation|spectra/;
const PAPERS_TURBULENCE = new RegExp(`^(?!.*_full).*(${TURBULENCE.source})`);
const WITH_PEAKS = new RegExp(`^(?!.*_no_peaks).*(${TURBULENCE.source})`);
const NOTHING = /^$/;
const CONCERNS = {
  no_compass: /direction/, no_pressure: /depth/, no_preview: /preview/, no_clock: /time/, point_inflow: /rotor/,
  disk_unseen: /rotor/, tide_unknown: /tide\.state/, flood_assumed: /tide\.state/, poor_shear_fit: /shear/,
  waves_unknown: /waves/, short_waves_unseen: /waves/, beam_spread: /length/, scale_unresolved: /length/,
  no_inertial_range: /dissipation/, waves: PAPERS_TURBULENCE, vibration: WITH_PEAKS, noise_unresolved: TURBULENCE,
  negative_variance: TURBULENCE, mean_only: TURBULENCE, slack: /ti_/,
  parked: /thrust|root_moment/, load_gaps: /thrust|root_moment|^load/, blade_unconverged: /root_moment/,
  off_axis: /speed|direction|ti_|\.[uvw]{2}/, impossible_stress: TURBULENCE, over_ground: NOTHING, depth_conflict: /depth|height|rotor|waves/,
  motion_left: new RegExp(`_del|_fatigue|${TURBULENCE.source}`),
  burst: /window_s/, model_misfit: /_full|dissipation|_del|_fatigue/,
  beams_differ: new RegExp(`speed|direction|shear|thrust|root_moment|${TURBULENCE.source}`),
};
// Flags that a window has if a cell in a rotor's disk does. They do not apply to the other cells.
const OF_THE_DISK = ["model_misfit", "beams_differ", "motion_left"];
// For a rotor's cycles, the metric that says how they were counted.
export const methodOf = (metric) => metric.match(/^stats\.rotor\.(thrust|root_moment)(?=_del|_fatigue)/)?.[0].concat("_fatigue.method");

export const relevantFlags = (metric, ...lists) =>
  [...new Set(lists.flatMap((flags) => flags ?? []))].filter((flag) => CONCERNS[flag]?.test(metric) ?? true);
export const kindOf = (metric) => metric.split(".")[0];
export const read = (message, metric) => metric.split(".").slice(1).reduce((at, key) => at?.[key], message);
export const shownFor = (is, list) => list.filter((each) => each.when?.(is) ?? true);

export const windowFlags = (message, metric) =>
  message?.flags?.filter((flag) => !(metric.includes(".cells.") && OF_THE_DISK.includes(flag)));

// One value and the flags that concern it. Of a list by cell, that of `cell`.
export function reading(message, metric, cell) {
  const value = read(message, metric);
  const isByCell = Array.isArray(value);
  const cellFlags = isByCell || message?.cells?.flags?.length === 1 ? message.cells.flags?.[cell] : [];
  const flags = relevantFlags(metric, windowFlags(message, metric), cellFlags), method = methodOf(metric);
  if (method && value != null && read(message, method) == null) flags.push("old counting method");
  return { value: (isByCell ? value[cell] : value) ?? null, flags };
}
