"use strict";
// Reads the page's numbers, and puts them into words. Times are seconds since 1970, in UTC.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const HOUR = 3600, DAY = 24 * HOUR;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const date = (t) => new Date(t * 1000);
const clock = (t) => date(t).toISOString().slice(11, 16);
const day = (t) => `${date(t).getUTCDate()} ${MONTHS[date(t).getUTCMonth()]}`;
const moment = (t) => `${day(t)} ${clock(t)}`;
// Removes accents and case, for the search.
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const fixed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
const percent = (p) => (p > 0 && p < 0.005 ? "<1%" : p < 1 && p >= 0.995 && 1 - p > 1e-6
  ? ">99%" : `${Math.round(100 * p)}%`);

// Labels reach the page only through this function, and so only as text.
function add(parent, tag, attributes = {}, text = "") {
  const node = tag === "svg" || parent instanceof SVGElement
    ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// A step of 1, 2 or 5 times a power of ten, which divides `range` into at most `parts` parts.
function roundStep(range, parts) {
  const unit = 10 ** Math.floor(Math.log10(range / parts));
  return unit * [1, 2, 5, 10].find((k) => range / (k * unit) <= parts + 0.001);
}

function multiples(step, low, high) {
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) found.push(+(k * step).toPrecision(12));
  return found;
}

// The reverse of _packed in _panels.py, as rows of a given length.
function unpack(packed, bytes, length) {
  if (!packed) return [];
  const [low, step, text] = packed, raw = atob(text), gap = 256 ** bytes - 1, rows = [];
  for (let i = 0; i < raw.length / bytes; i++) {
    const code = raw.charCodeAt(i * bytes) + (bytes > 1 ? 256 * raw.charCodeAt(2 * i + 1) : 0);
    if (i % length === 0) rows.push([]);
    rows.at(-1).push(code === gap ? NaN : low + step * code);
  }
  return rows;
}

// All panels share the time axis from FIRST to LAST, so that they line up. NEWEST is the issue time
// of the newest run.
const NEWEST = most(data.panels.map((panel) => panel.issue));
const LAST = most(data.panels.map((panel) => panel.issue + data.variables[panel.variable].leads.at(-1)));
const FIRST = least([
  NEWEST,
  ...data.variables.map((v) => NEWEST + v.leads[0] - (v.bars ? v.lengths[0] : 0)),
  ...data.times.slice(0, 1).flatMap((t) => data.variables.map((v) => t - (v.bars ? v.lengths[0] : 0))),
]);

// A panel's forecast as a list of steps in the order of time. A step covers the axis between the
// times `from` and `to`. It has either the quantiles `fan` and the `chances` of the events, or the
// reason `why` it has no forecast. A step without a `time` is a gap between or after the lead
// times.
function stepsOf(panel) {
  const { leads, lengths, bars } = data.variables[panel.variable], n = leads.length;
  const times = leads.map((lead) => panel.issue + lead), fan = unpack(panel.fan, 2, n);
  const chances = panel.events.map((event) => unpack(event.chance, 2, n)[0] ?? []);
  const steps = [];
  const gap = (from, to, why) => from < to && steps.push({ from, to, why });
  let raw;
  times.forEach((time, index) => {
    const before = times[index - 1], after = times[index + 1];
    const step = { index, time, length: lengths[index] };
    if (bars) {
      // Periods that overlap, such as running totals, are drawn over the part that is new.
      Object.assign(step, { from: Math.max(time - step.length, before ?? -Infinity), to: time });
      gap(before ?? panel.issue, step.from, "no period of the run covers this time");
    } else {
      Object.assign(step, { from: (time + (before ?? time)) / 2, to: (time + (after ?? time)) / 2 });
    }
    if (fan.length && !isNaN(fan[2][index])) {
      step.fan = fan.map((row) => row[index]);
      step.chances = chances.map((row) => row[index]);
    } else {
      raw ??= unpack(panel.raw, 1, n);
      step.why = raw.some((member) => !isNaN(member[index]))
        ? "the raw members could not be calibrated" : "the run has no members for this time";
    }
    steps.push(step);
  });
  // The last step extends a little beyond its time, so that it can be pointed at beside a gap.
  if (!bars) steps.at(-1).to = Math.min(LAST, times.at(-1) + (LAST - FIRST) / 40);
  gap(steps.at(-1).to, LAST, `its lead times end at ${moment(times.at(-1))}`);
  return steps.filter((step) => (step.time ?? step.to) >= FIRST)
    .map((step) => Object.assign(step, { from: Math.max(step.from, FIRST) }));
}

// Every time of observation is a step too, so that pointing at the past never shows a forecast.
function observationsOf(panel) {
  const { lengths, bars } = data.variables[panel.variable];
  const [values = []] = unpack(panel.past, 2, data.times.length);
  return data.times.map((time, i) => ({
    time, length: lengths[0], from: time - (bars ? lengths[0] : 0), to: time, observed: values[i] ?? NaN,
  }));
}

function when(step) {
  if (step.time === undefined) return `${moment(step.from)} to ${moment(step.to)}`;
  return (step.length ? `${moment(step.time - step.length)} to ` : "") + moment(step.time);
}

const alertsAt = new Map();
for (const { message, stations } of data.alerts) {
  for (const station of stations) alertsAt.set(station, [...(alertsAt.get(station) ?? []), message]);
}
for (const panel of data.panels) {
  panel.steps = stepsOf(panel);
  panel.alerts = alertsAt.get(panel.station) ?? [];
}
