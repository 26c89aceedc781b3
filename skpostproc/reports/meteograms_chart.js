// Draws one meteogram. Its coordinates are pixels, so that the labels keep their size on a phone.
const HEIGHT = 220, LEFT = 44, TOP = 8, BOTTOM = 184;
const BOX = 7; // Half the width of the box for a time that has no neighbour to join.
const LABEL = 52; // The room that a label of the time axis needs.

// The range and the tick step of the vertical axis. For a direction, `panel.turn` holds the start
// and the length of its circle.
function valueAxis(panel, values) {
  if (panel.turn) {
    const [start, period] = panel.turn;
    return { low: start, high: start + period, step: period / 4 };
  }
  let [low, high] = values.length ? [least(values), most(values)] : [0, 1];
  // A distant threshold would flatten the fan, so it is named at the edge instead.
  const range = high - low || Math.abs(high) / 10 || 1, near = [low - range, high + range];
  for (const { at } of panel.events) {
    if (at >= near[0] && at <= near[1]) [low, high] = [Math.min(low, at), Math.max(high, at)];
  }
  if (low === high) high += range;
  const pad = (high - low) / 25;
  return { low: low - pad, high: high + pad, step: roundStep(high - low, 6) };
}

function drawTimeAxis({ svg, x, right }, start, end) {
  const hours = (end - start) / HOUR / ((right - LEFT) / LABEL);
  const step = HOUR * ([1, 3, 6, 12].find((h) => h >= hours) || 24 * Math.ceil(hours / 24));
  for (const t of multiples(step, start, end)) {
    add(svg, "path", { class: "grid", d: `M${x(t)},${TOP}V${BOTTOM}` });
    const place = { class: "time", x: Math.min(x(t), right - 14), "text-anchor": "middle" };
    const upper = step < DAY ? clock(t) : WEEKDAYS[date(t).getUTCDay()];
    add(svg, "text", { ...place, y: BOTTOM + 15 }, upper);
    if (t % DAY === 0) add(svg, "text", { ...place, y: BOTTOM + 30 }, day(t));
  }
  add(svg, "path", { class: "now", d: `M${x(NEWEST)},${TOP}V${BOTTOM}` });
}

function drawValueAxis({ svg, y, right, axis }) {
  for (const value of multiples(axis.step, axis.low, axis.high)) {
    add(svg, "path", { class: "grid", d: `M${LEFT},${y(value)}H${right}` });
    add(svg, "text", { x: LEFT - 4, y: y(value) + 4, "text-anchor": "end" }, value);
  }
}

// The stretches of consecutive steps that pass a test.
function stretches(steps, test) {
  const found = [];
  steps.forEach((step, i) => {
    if (!test(step)) return;
    if (!i || !test(steps[i - 1])) found.push([]);
    found.at(-1).push(step);
  });
  return found;
}

function drawGaps({ svg, x }, panel) {
  for (const steps of stretches(panel.steps, (step) => step.why)) {
    const from = x(steps[0].from), to = x(steps.at(-1).to);
    const width = Math.max(to - from, 4), middle = (from + to) / 2;
    add(svg, "rect", { class: "gap", x: middle - width / 2, y: TOP, width, height: BOTTOM - TOP });
    if (width < 11) continue;
    const transform = `translate(${middle},${(TOP + BOTTOM) / 2}) rotate(${width < 80 ? -90 : 0})`;
    add(svg, "text", { transform, dy: 4, "text-anchor": "middle" }, "no forecast");
  }
}

// Amounts get bars over their periods. Directions and lone times get boxes and dots, since a line
// would cross the plot, or have no length.
function drawForecast({ svg, x, y }, panel, raw) {
  const { bars } = data.variables[panel.variable];
  const steps = panel.steps, timed = steps.filter((step) => step.time !== undefined);
  const half = Math.min(BOX, least(timed.slice(1).map((s, i) => 0.4 * (x(s.time) - x(timed[i].time)))));
  const edges = (s) => (bars ? [x(s.from) + 0.5, x(s.to) - 0.5] : [x(s.time) - half, x(s.time) + half]);
  const box = (s, low, high) => `M${edges(s)[0]},${y(low)}H${edges(s)[1]}V${y(high)}H${edges(s)[0]}Z`;
  const dash = (s, value) => `M${edges(s)[0]},${y(value)}H${edges(s)[1]}`;
  const line = (part, value) => part.map((s) => `${x(s.time)},${y(value(s))}`);
  const parts = (test) => stretches(steps, test)
    .flatMap((part) => (bars || panel.turn ? part.map((s) => [s]) : [part]));
  const known = parts((s) => s.fan);

  for (const [name, lower, upper] of [["outer", 0, 4], ["inner", 1, 3]]) {
    const low = (s) => s.fan[lower], high = (s) => s.fan[upper];
    const shapes = known.map((part) => {
      const [s] = part;
      if (part.length > 1) return `M${line(part, low)},${line(part, high).reverse()}Z`;
      if (!panel.turn || low(s) <= high(s)) return box(s, low(s), high(s));
      return box(s, low(s), panel.turn[0] + panel.turn[1]) + box(s, panel.turn[0], high(s));
    });
    add(svg, "path", { class: name, d: shapes.join("") });
  }
  let lines = "", dots = "";
  for (const member of raw) {
    const value = (s) => member[s.index];
    for (const part of parts((s) => !isNaN(value(s)))) {
      const [s] = part;
      if (part.length > 1) lines += `M${line(part, value)}`;
      else dots += `M${x(bars ? (s.from + s.to) / 2 : s.time)},${y(value(s))}h0`;
    }
  }
  // The more members there are, the paler each is drawn, so that the fan shows through.
  const pale = (few) => ({ "stroke-opacity": Math.min(0.6, few / raw.length) });
  add(svg, "path", { class: "raw", ...pale(12), d: lines });
  add(svg, "path", { class: "raw dots", ...pale(25), d: dots });
  const medians = known.map((part) => (part.length > 1 ? `M${line(part, (s) => s.fan[2])}`
    : dash(part[0], part[0].fan[2])));
  add(svg, "path", { class: "median", d: medians.join("") });
}

function drawThresholds({ svg, y, right, axis }, panel) {
  const beyond = { "↑": [], "↓": [] };
  let lastLabel = Infinity;
  for (const { side, at } of [...panel.events].sort((a, b) => a.at - b.at)) {
    if (at > axis.high || at < axis.low) {
      beyond[at > axis.high ? "↑" : "↓"].push(`${side} ${at}`);
      continue;
    }
    add(svg, "path", { class: "threshold", d: `M${LEFT},${y(at)}H${right}` });
    // The labels of close thresholds are stacked, so that they do not cover each other.
    lastLabel = Math.max(TOP + 4, Math.min(y(at) - 3, lastLabel - 13));
    add(svg, "text", { class: "threshold", x: LEFT + 3, y: lastLabel }, `${side} ${at}`);
  }
  for (const [arrow, names] of Object.entries(beyond)) {
    const place = { x: right, y: arrow === "↑" ? TOP + 9 : BOTTOM - 3, "text-anchor": "end" };
    if (names.length) add(svg, "text", { class: "threshold", ...place }, `${names.join(", ")} ${arrow}`);
  }
}

function drawObserved({ svg, x, y, axis }, panel, past) {
  const shown = (v) => (panel.turn && (v < axis.low || v > axis.high)
    ? v - panel.turn[1] * Math.floor((v - axis.low) / panel.turn[1]) : v);
  const marks = past.map((s) => `M${x(s.from)},${y(shown(s.observed))}H${x(s.to)}`);
  const kind = data.variables[panel.variable].bars ? "observed amounts" : "observed";
  add(svg, "path", { class: kind, d: marks.join("") });
}

// The lines of the readout for one step, each as a list of phrases.
function facts(panel, step, past, axis) {
  const decimals = Math.min(20, Math.max(panel.turn ? 0 : 1, 1 - Math.floor(Math.log10(axis.step))));
  const number = (value) => fixed(value, decimals);
  const seen = past.filter((s) => s.time === step.time).map((s) => `observed ${number(s.observed)}`);
  if (step.why) return [[when(step)], [`No forecast: ${step.why}.`], seen];
  if (!step.fan) return [[when(step)], seen.length ? seen : ["Not observed."]];
  const q = step.fan.map(number);
  return [
    [when(step), `median ${q[2]}`],
    [`25–75%: ${q[1]} to ${q[3]}`, `5–95%: ${q[0]} to ${q[4]}`],
    [...panel.events.map((e, k) => `${e.side} ${e.at}: ${percent(step.chances[k])}`), ...seen],
  ];
}

// Draws the chart at its present width. It also gives the panel the methods chooseStep, chooseBy
// and chooseAt, which move the cursor.
function draw(panel) {
  const width = panel.chart.clientWidth;
  if (!width || width === panel.drawnWidth) return;
  panel.drawnWidth = width;
  const raw = unpack(panel.raw, 1, data.variables[panel.variable].leads.length);
  const history = observationsOf(panel), past = history.filter((s) => !isNaN(s.observed));
  const values = [
    ...panel.steps.flatMap((s) => [...(s.fan ?? []), ...raw.map((member) => member[s.index])]),
    ...past.map((s) => s.observed),
  ].filter((value) => !isNaN(value));
  const pad = (LAST - FIRST) / 40 || 12 * HOUR, start = FIRST - pad, end = LAST + pad;
  const axis = valueAxis(panel, values), right = width - 6;
  const x = (t) => +(LEFT + ((t - start) / (end - start)) * (right - LEFT)).toFixed(1);
  const y = (v) => +(BOTTOM - ((v - axis.low) / (axis.high - axis.low)) * (BOTTOM - TOP)).toFixed(1);
  panel.chart.replaceChildren();
  const svg = add(panel.chart, "svg", { viewBox: `0 0 ${width} ${HEIGHT}`, "aria-hidden": true });
  const plot = { svg, x, y, right, axis };
  if (values.length) drawValueAxis(plot);
  drawTimeAxis(plot, start, end);
  drawGaps(plot, panel);
  drawForecast(plot, panel, raw);
  drawObserved(plot, panel, past);
  if (values.length) drawThresholds(plot, panel);

  const cursor = add(svg, "path", { class: "cursor" });
  const earlier = history.filter((s) => s.to <= panel.steps[0].from && s.time !== panel.steps[0].time);
  const stops = [...earlier, ...panel.steps];
  const show = (step) => {
    panel.readout.replaceChildren();
    for (const line of facts(panel, step, past, axis)) {
      const row = add(panel.readout, "div");
      line.forEach((fact) => add(row, "span", {}, `${fact} `));
    }
  };
  // The steps of the observations are new objects in each drawing, so the chosen step is remembered
  // by its position.
  const choose = (position) => {
    panel.chosen = Math.max(0, Math.min(stops.length - 1, position));
    const step = stops[panel.chosen];
    const wide = data.variables[panel.variable].bars || step.time === undefined;
    const [from, to] = wide ? [step.from, step.to] : [step.time, step.time];
    cursor.setAttribute("d", `M${x(from)},${TOP}V${BOTTOM}H${x(to)}V${TOP}Z`);
    show(step);
  };
  const opening = earlier.length + Math.max(0, panel.steps.findIndex((s) => s.time !== undefined));
  panel.chooseStep = (step) => choose(stops.indexOf(step));
  panel.chooseBy = (count) => choose((panel.chosen ?? opening) + count);
  panel.chooseAt = (pixel) => {
    const distances = stops.map((s) => Math.max(x(s.from) - pixel, pixel - x(s.to)));
    choose(distances.indexOf(least(distances)));
  };
  if (panel.chosen === undefined) show(stops[opening]);
  else choose(panel.chosen);
}
