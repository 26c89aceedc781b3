"use strict";
// Draws each meteogram when it comes into view. Labels reach the page only as textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const WIDTH = 560, HEIGHT = 230, LEFT = 48, RIGHT = 548, TOP = 8, BOTTOM = 196, HOUR = 3600;
const BAR = 7; // half the width of a box, for a time that has no neighbour to join
const FIRST_SCREEN = 12;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

function unpack(packed, bytes) {
  if (!packed) return [];
  const [low, step, text] = packed, raw = atob(text), gap = 256 ** bytes - 1;
  return Array.from({ length: raw.length / bytes }, (_, i) => {
    const code = raw.charCodeAt(i * bytes) + (bytes > 1 ? 256 * raw.charCodeAt(2 * i + 1) : 0);
    return code === gap ? NaN : low + step * code;
  });
}

const rows = (values, n) =>
  Array.from({ length: values.length / n }, (_, i) => values.slice(i * n, (i + 1) * n));
const clock = (t) => new Date(t * 1000).toISOString().slice(11, 16);
const day = (t) => `${new Date(t * 1000).getUTCDate()} ${MONTHS[new Date(t * 1000).getUTCMonth()]}`;
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const percent = (p) => (p > 0 && p < 0.005 ? "<1%" : p < 1 && p >= 0.995 && 1 - p > 1e-6
  ? ">99%" : `${Math.round(100 * p)}%`);

function add(parent, tag, attributes = {}, text = "") {
  const node = tag === "svg" || parent instanceof SVGElement
    ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// The stretches of consecutive positions that have a value.
function stretches(values) {
  const found = [];
  values.forEach((value, i) => {
    if (isNaN(value)) return;
    if (!i || isNaN(values[i - 1])) found.push([]);
    found[found.length - 1].push(i);
  });
  return found;
}

function valueAxis(panel, values) {
  if (panel.turn) {
    const [start, period] = panel.turn;
    return { low: start, high: start + period, step: period / 4 };
  }
  let low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  // A distant threshold would flatten the fan, so it is named at the edge instead.
  const range = high - low || Math.abs(high) / 10 || 1, near = [low - range, high + range];
  for (const { at } of panel.events) {
    if (at >= near[0] && at <= near[1]) [low, high] = [Math.min(low, at), Math.max(high, at)];
  }
  if (low === high) high += range;
  const unit = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = unit * [1, 2, 5, 10].find((k) => (high - low) / (k * unit) <= 6.001);
  const pad = (high - low) / 25;
  return { low: low - pad, high: high + pad, step };
}

function drawAxes(svg, axis, start, end, x, y) {
  for (let k = Math.ceil(axis.low / axis.step); k * axis.step <= axis.high; k++) {
    const value = +(k * axis.step).toPrecision(7);
    add(svg, "path", { class: "grid", d: `M${LEFT},${y(value)}H${RIGHT}` });
    add(svg, "text", { x: LEFT - 5, y: +y(value) + 4, "text-anchor": "end" }, value);
  }
  const hours = (end - start) / HOUR / 9;
  const step = HOUR * ([1, 3, 6, 12].find((h) => h >= hours) || 24 * Math.ceil(hours / 24));
  for (let t = Math.ceil(start / step) * step; t <= end; t += step) {
    const place = { x: x(t), "text-anchor": "middle" }, midnight = t % (24 * HOUR) === 0;
    add(svg, "path", { class: "grid", d: `M${x(t)},${TOP}V${BOTTOM}` });
    if (step < 24 * HOUR) add(svg, "text", { ...place, y: BOTTOM + 14 }, clock(t));
    if (midnight) add(svg, "text", { ...place, y: BOTTOM + (step < 24 * HOUR ? 28 : 14) }, day(t));
  }
}

// Directions and lone times get boxes and dots: a line would cross the plot, or have no length.
function drawForecast(svg, panel, times, fan, raw, x, y) {
  const point = (values) => (i) => `${x(times[i])},${y(values[i])}`;
  const parts = (values) => stretches(values).flatMap((at) => (panel.turn ? at.map((i) => [i]) : [at]));
  const bar = Math.min(BAR, ...times.slice(1).map((t, i) => 0.4 * (x(t) - x(times[i]))));
  const box = (i, low, high) => `M${x(times[i]) - bar},${y(low)}h${2 * bar}V${y(high)}h${-2 * bar}Z`;
  for (const [name, low, high] of fan.length ? [["outer", fan[0], fan[4]], ["inner", fan[1], fan[3]]] : []) {
    const d = parts(low).map((at) => {
      const [i] = at;
      if (at.length > 1) return `M${at.map(point(low))},${at.map(point(high)).reverse()}Z`;
      if (!panel.turn || low[i] <= high[i]) return box(i, low[i], high[i]);
      return box(i, low[i], panel.turn[0] + panel.turn[1]) + box(i, panel.turn[0], high[i]);
    });
    add(svg, "path", { class: name, d: d.join("") });
  }
  const lines = raw.flatMap((member) => parts(member).map((at) => at.map(point(member))));
  // Paler as they get more, so that the fan shows through.
  const pale = { "stroke-opacity": Math.min(0.6, 12 / raw.length) };
  add(svg, "path", { class: "raw", ...pale, d: lines.filter((p) => p.length > 1).map((p) => `M${p}`).join("") });
  add(svg, "path", { class: "raw dots", d: lines.filter((p) => p.length < 2).map((p) => `M${p}h0`).join("") });
  const median = parts(fan[2] || []).map((at) => (at.length > 1 ? `M${at.map(point(fan[2]))}`
    : `M${x(times[at[0]]) - bar},${y(fan[2][at[0]])}h${2 * bar}`));
  add(svg, "path", { class: "median", d: median.join("") });
}

function draw(card) {
  const { panel, chart, readout } = card;
  if (card.drawn) return;
  card.drawn = true;
  const leads = data.leads[panel.leads], times = leads.map((h) => panel.issue + h * HOUR);
  const fan = rows(unpack(panel.fan, 2), times.length), raw = rows(unpack(panel.raw, 1), times.length);
  const past = unpack(panel.past, 2).map((v, i) => [data.times[i], v]).filter(([, v]) => !isNaN(v));
  const values = [...fan.flat(), ...raw.flat(), ...past.map(([, v]) => v)].filter((v) => !isNaN(v));
  if (!fan.length) readout.textContent = "No calibrated forecast.";
  if (!values.length) return;

  const all = [panel.issue, ...times, ...past.map(([t]) => t)];
  const first = Math.min(...all), last = Math.max(...all), pad = (last - first) / 40 || 12 * HOUR;
  const axis = valueAxis(panel, values), start = first - pad, end = last + pad;
  const x = (t) => +(LEFT + ((t - start) / (end - start)) * (RIGHT - LEFT)).toFixed(1);
  const y = (v) => +(BOTTOM - ((v - axis.low) / (axis.high - axis.low)) * (BOTTOM - TOP)).toFixed(1);
  const svg = add(chart, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", tabindex: 0,
    "aria-label": `Meteogram of ${panel.name}` });
  drawAxes(svg, axis, start, end, x, y);
  add(svg, "path", { class: "now", d: `M${x(panel.issue)},${TOP}V${BOTTOM}` });
  drawForecast(svg, panel, times, fan, raw, x, y);
  const beyond = { "↑": [], "↓": [] };
  for (const { side, at } of panel.events) {
    if (at > axis.high || at < axis.low) {
      beyond[at > axis.high ? "↑" : "↓"].push(`${side} ${at}`);
      continue;
    }
    add(svg, "path", { class: "threshold", d: `M${LEFT},${y(at)}H${RIGHT}` });
    add(svg, "text", { class: "threshold", x: LEFT + 3, y: y(at) - 3 }, `${side} ${at}`);
  }
  for (const [arrow, names] of Object.entries(beyond)) {
    const place = { x: RIGHT, y: arrow === "↑" ? TOP + 9 : BOTTOM - 3, "text-anchor": "end" };
    if (names.length) add(svg, "text", { class: "threshold", ...place }, `${names.join(", ")} ${arrow}`);
  }
  const shown = (v) => (panel.turn && (v < axis.low || v > axis.high)
    ? v - panel.turn[1] * Math.floor((v - axis.low) / panel.turn[1]) : v);
  add(svg, "path", { class: "observed", d: past.map(([t, v]) => `M${x(t)},${y(shown(v))}h0`).join("") });
  if (fan.length) follow(svg, card, times, fan, axis, x);
}

// The numbers at the time under the pointer, or at the one chosen with the arrow keys.
function follow(svg, { panel, readout }, times, fan, axis, x) {
  const cursor = add(svg, "path", { class: "cursor" }), known = stretches(fan[2]).flat();
  const decimals = Math.min(20, Math.max(panel.turn ? 0 : 1, 1 - Math.floor(Math.log10(axis.step))));
  const number = (v) => v.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
  const chances = panel.events.map((event) => unpack(event.chance, 2));
  let chosen = 0;
  const show = (position, marked = true) => {
    chosen = Math.max(0, Math.min(known.length - 1, position));
    const i = known[chosen], q = fan.map((row) => number(row[i]));
    if (marked) cursor.setAttribute("d", `M${x(times[i])},${TOP}V${BOTTOM}`);
    const facts = [
      `${day(times[i])} ${clock(times[i])}: median ${q[2]}`,
      `25–75%: ${q[1]} to ${q[3]}`,
      `5–95%: ${q[0]} to ${q[4]}`,
      ...panel.events.map((e, k) => `${e.side} ${e.at}: ${percent(chances[k][i])}`),
    ];
    readout.replaceChildren();
    facts.forEach((fact) => add(readout, "span", {}, `${fact} `));
  };
  show(0, false);
  svg.addEventListener("pointermove", (event) => {
    const box = svg.getBoundingClientRect(), at = ((event.clientX - box.left) / box.width) * WIDTH;
    const distances = known.map((i) => Math.abs(x(times[i]) - at));
    show(distances.indexOf(Math.min(...distances)));
  });
  svg.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) show(chosen + step);
  });
}

const newest = data.panels.reduce((t, panel) => Math.max(t, panel.issue), -Infinity);
const cards = new Map(data.panels.map((panel) => {
  const section = add(document.getElementById("panels"), "section");
  const title = add(section, "h2", {}, panel.name + (panel.units ? ` (${panel.units})` : ""));
  if (panel.issue !== newest) {
    add(title, "span", { class: "issue" }, ` run of ${day(panel.issue)} ${clock(panel.issue)}`);
  }
  const chart = add(section, "div", { class: "chart" }), readout = add(section, "p", { class: "readout" });
  return [section, { panel, chart, readout, key: plain(panel.name) }];
}));

const search = document.getElementById("search");
function filter() {
  const words = plain(search.value).split(/\s+/);
  let found = 0;
  for (const [section, card] of cards) {
    section.hidden = !words.every((word) => card.key.includes(word));
    if (!section.hidden && ++found <= FIRST_SCREEN) draw(card);
  }
  document.getElementById("count").textContent = `${found} of ${cards.size}`;
}

// A link such as today.html#Bilt opens with that search.
function searchAddress() {
  search.value = new URLSearchParams(`q=${location.hash.slice(1)}`).get("q");
  filter();
}

document.getElementById("observed-key").hidden = !data.panels.some((panel) => panel.past);
document.getElementById("threshold-key").hidden = !data.panels.some((panel) => panel.events.length);
search.addEventListener("input", filter);
addEventListener("hashchange", searchAddress);
addEventListener("beforeprint", () => cards.forEach((card, section) => section.hidden || draw(card)));
searchAddress();
const observer = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && draw(cards.get(entry.target))),
  { rootMargin: "600px" },
);
cards.forEach((_, section) => observer.observe(section));
