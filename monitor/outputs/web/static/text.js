// Elements and numbers as text. Nothing on this page is ever parsed as HTML.

export const $ = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Replaces the children only if they changed, so that selections and screen readers are not disturbed.
export function fill(parent, ...children) {
  const old = parent.childNodes;
  if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i]))) {
    parent.replaceChildren(...children);
  }
}

export function fillTable(table, head, rows) {
  const row = (tag, cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  fill(table, ...(rows.length ? [row("th", head), ...rows.map((cells) => row("td", cells))] : []));
}

export function showText(node, line) {
  node.hidden = !line;
  if (node.textContent !== (line || "")) node.textContent = line || "";
}

export const fixed = (value, digits, scale = 1) => (value == null ? "–" : (value * scale).toFixed(digits));
export const signed = (value, digits) => `${value > 0 ? "+" : ""}${fixed(value, digits)}`;
export const scientific = (value) => (value == null ? "–" : value === 0 ? "0" : value.toExponential(1));
export const percent = (value) => (value == null ? "–" : `${fixed(value, 1, 100)}\u00a0%`);
export const clock = (time) => time.slice(11, 19);
export const dateAndClock = (time) => `${time.slice(0, 10)} ${clock(time)}`;

// Three figures and the unit. Newtons get a prefix; a gauge's other units are left as they are.
export function load(value, unit) {
  if (value == null) return { text: "–", unit };
  const step = /^N( ?m)?$/.test(unit) ? [1e3, 1e6].filter((size) => Math.abs(value) >= size).length : 0;
  return { text: String(+(value / 1000 ** step).toPrecision(3)), unit: `${["", "k", "M"][step]}${unit}` };
}

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export async function api(path, options = {}) {
  const reply = await fetch(`api/${path}`, { signal: AbortSignal.timeout(20000), ...options });
  const body = await reply.json();
  if (!reply.ok) throw new Error(body.error);
  return body;
}
