// The page's connection to the monitor: the event stream, reconnection, the newest messages and the history.

import { MAPS, SERIES, methodOf } from "./metrics.js";
import { api } from "./text.js";

const SILENT_S = 5, RETRY_S = 1, LIVE_MS = 120e3, ROWS = 240;
const now = () => performance.now() / 1000;
const KEPT = [...SERIES.flatMap((each) => Object.values(each.lines)), ...MAPS.map((each) => each.metric)];
const HISTORY = [...new Set([...KEPT, ...KEPT.flatMap((metric) => methodOf(metric) ?? []), "stats.cells.height", "stats.cells.depth", "stats.cells.range"])].join(",");
export const ms = (message) => Date.parse(message.time);

export class MonitorClient {
  site = { instruments: [] };
  instrument = null;
  spanS = 900;
  isLost = false;
  historyError = "";
  intervalS = { flow: 1, stats: 5 };
  flow = [];
  rows = [];
  #newest = new Map();
  #source = null;
  #lastEventS = now();
  #retry = null;
  #reload = null;
  #loads = 0;

  // `changed` gets the kinds that are new; "site" after each connection, "history" once that is read.
  constructor(changed) {
    this.changed = changed;
    setInterval(() => this.#source && this.silentS > SILENT_S && this.#reconnectLater(), 500);
    // Disconnect while the tab is hidden, because a browser allows only a few connections to each host.
    document.addEventListener("visibilitychange", () => (document.hidden ? this.#close() : this.connect()));
  }

  get silentS() { return now() - this.#lastEventS; }
  get spacingS() { return Math.max(this.spanS / ROWS, this.intervalS.stats); }
  get isLoad() { return this.site.loads?.includes(this.instrument) ?? false; }
  get windowKind() { return this.isLoad ? "load" : "stats"; }
  get rules() { return [...this.#newest.values()].map((each) => each.message).filter((m) => m.kind === "state"); }
  latest(kind, instrument = this.instrument) { return this.#newest.get(`${instrument}/${kind}`)?.message; }
  ageS(kind) { return now() - (this.#newest.get(`${this.instrument}/${kind}`)?.atS ?? NaN); }

  // Whether the newest message of this kind is too old to be shown as current.
  isStale(kind) {
    if (this.isLost || this.ageS("status") > SILENT_S) return true;
    if (kind === "status") return false;
    if ((this.latest("status")?.link ?? "up") !== "up") return true;
    if (kind === "flow") return this.ageS(kind) > Math.max(3, 3 * this.intervalS.flow);
    // Spectra are stale if they lag the windows, which go on without them when the instrument moves.
    const [stats, spectra] = [this.latest("stats"), this.latest("spectra")];
    if (kind === "spectra" && stats && spectra && ms(stats) - ms(spectra) > 1000 * Math.max(120, spectra.window_s)) return true;
    return this.ageS(this.windowKind) > Math.max(5, 3 * this.intervalS.stats);
  }

  choose(instrument) {
    Object.assign(this, { instrument, flow: [], rows: [] });
    this.connect();
  }

  async connect() {
    this.#close();
    const attempt = (this.#source = { close() {} });
    const previousEventS = this.#lastEventS;
    this.#lastEventS = now();
    try {
      this.site = await api("site");
    } catch {
      if (this.#source === attempt) {
        this.#lastEventS = previousEventS;
        this.#reconnectLater();
      }
      return;
    }
    if (this.#source !== attempt) return;
    if (!this.site.instruments.includes(this.instrument)) {
      Object.assign(this, { instrument: this.site.instruments[0], flow: [], rows: [] });
    }
    let isFirst = true;
    this.#source = new EventSource(`api/stream?instrument=${encodeURIComponent(this.instrument)}`);
    this.#source.onerror = () => this.#reconnectLater();
    this.#source.onmessage = (event) => {
      this.#onEvent(JSON.parse(event.data), isFirst);
      isFirst = false;
    };
  }

  async loadHistory() {
    const load = ++this.#loads, { instrument } = this;
    const query = new URLSearchParams({ instrument, seconds: this.spanS, rows: ROWS, ...(this.isLoad ? { kind: "load" } : { metrics: HISTORY }) });
    const { rows, error } = await api(`history?${query}`).catch((error) => ({ error }));
    if (load !== this.#loads || instrument !== this.instrument) return;
    this.historyError = error ? `No history: ${error.message}` : "";
    if (rows?.length) this.rows = [...rows, ...this.rows.filter((row) => ms(row) > ms(rows.at(-1)))];
    this.changed(new Set(["history"]));
  }

  #onEvent({ interval_s, news }, isFirst) {
    Object.assign(this, { isLost: false, intervalS: interval_s });
    this.#lastEventS = now();
    // Forget all messages on a new connection: the monitor may have restarted with other rules.
    if (isFirst) this.#newest.clear();
    const kinds = new Set(isFirst ? ["site"] : []);
    for (const { age_s, message } of news) {
      const { instrument, kind, name } = message;
      if (kind === "flow") this.flow = [...this.flow.filter((m) => ms(m) < ms(message) && ms(m) > ms(message) - LIVE_MS), message];
      if (kind === this.windowKind) this.#addRow(message);
      this.#newest.set(`${instrument}/${kind}${kind === "state" ? `/${name}` : ""}`, { message, atS: now() - age_s });
      kinds.add(kind);
    }
    if (isFirst) this.loadHistory();
    this.changed(kinds);
  }

  #addRow(stats) {
    const before = this.latest(this.windowKind);
    // After a gap, reload the history: the stream skips windows that come in a rush, but the journal has them.
    if (!this.#reload && (!before || ms(stats) - ms(before) > 1500 * this.spacingS)) {
      this.#reload = setTimeout(() => {
        this.#reload = null;
        if (!this.isLost) this.loadHistory();
      }, 2000);
    }
    const rows = this.rows.filter((row) => ms(row) < ms(stats) && ms(row) > ms(stats) - 1000 * this.spanS);
    // The last row is always the newest window; it stays only if it is far enough from the one before.
    if (rows.length > 1 && ms(rows.at(-1)) - ms(rows.at(-2)) < 999 * this.spacingS) rows.pop();
    this.rows = [...rows, stats];
  }

  #close() {
    clearTimeout(this.#retry);
    this.#source?.close();
    this.#source = null;
  }

  #reconnectLater() {
    this.#close();
    this.isLost = true;
    this.#retry = setTimeout(() => this.connect(), RETRY_S * 1000);
    this.changed(new Set());
  }
}
