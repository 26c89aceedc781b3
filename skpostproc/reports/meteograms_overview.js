// The overview: a table of stations by days, and a map. Both show one "view" of a variable.
const FIRST_ROWS = 12, MORE_ROWS = 100, MAP_HEIGHT = 380;
const REDS = ["#fff", "#fee5d0", "#fdbe85", "#fd8d3c", "#c9400a", "#7f1d04"];
const BLUES = ["#f7fbff", "#deebf7", "#b3d3ea", "#6baed6", "#2171b5", "#08306b"];
const CHANCE_CLASSES = [5, 20, 40, 60, 80];

// A view is one entry of the menu. `value` picks the number to show from a step, and `text` and
// `shade` give that number's label and its position in `colours`. `sign` is 1 if a higher value is
// worse, -1 if a lower one is, and 0 if neither is.
function chanceViews(panels) {
  const events = panels.flatMap((panel) => panel.events);
  return [...new Set(events.map((event) => event.number))].sort((a, b) => a - b).map((number) => {
    const own = (event) => event.number === number;
    const { side, at } = events.find(own);
    const same = events.filter(own).every((event) => event.at === at);
    return {
      name: `chance ${side} ${same ? at : "the station's threshold"}`,
      meaning: "The highest chance at any one time or period of the day, in percent. Highest risk first.",
      panels: panels.filter((panel) => panel.events.some(own)),
      value: (panel, step) => step.chances[panel.events.findIndex(own)],
      text: (p) => percent(p).replace("%", ""),
      unit: "%",
      shade: (p) => CHANCE_CLASSES.filter((edge) => Math.round(100 * p) >= edge).length,
      colours: REDS,
      sign: 1,
    };
  });
}

function valueViews(panels) {
  // Directions have no highest or lowest value. With the sign 0, each day shows its first.
  const kinds = panels[0].turn ? [["first median", 2, 0]]
    : [["highest median", 2, 1], ["lowest median", 2, -1], ["highest 95% quantile", 4, 1]];
  return kinds.map(([name, level, sign]) => {
    const values = panels.flatMap((panel) => panel.steps.filter((s) => s.fan).map((s) => s.fan[level]));
    const low = least(values), high = most(values), range = high > low ? high - low : 1;
    const decimals = Math.min(20, Math.max(0, 1 - Math.floor(Math.log10(range / 2))));
    return {
      name,
      meaning: `The ${name} of the day.${sign ? ` Darker is ${sign > 0 ? "higher" : "lower"}, and comes first.` : ""}`,
      panels,
      value: (panel, step) => step.fan[level],
      text: (value) => fixed(value, decimals),
      unit: panels[0].units && ` ${panels[0].units}`,
      shade: (value) => sign && Math.min(5, Math.floor((6 * (sign > 0 ? value - low : high - value)) / range)),
      colours: BLUES,
      sign,
    };
  });
}

function allViews() {
  return [chanceViews, valueViews].flatMap((make) => data.variables.flatMap((variable, number) =>
    make(data.panels.filter((panel) => panel.variable === number)).map((view) =>
      ({ ...view, name: [variable.name, view.name].filter(Boolean).join(": ") }))));
}

// A period counts for the day that holds its middle, so rain up to midnight is that day's rain.
function dayOf(panel, step) {
  const middle = data.variables[panel.variable].bars || step.time === undefined;
  return DAY * Math.floor((middle ? (step.from + step.to) / 2 : step.time) / DAY);
}

// The days of a view, and its rows with the worst first. A cell holds its day's worst step.
function summarise(view) {
  const days = new Set(), today = DAY * Math.floor(NEWEST / DAY);
  const rows = view.panels.map((panel) => {
    const cells = new Map();
    for (const step of panel.steps) {
      const t = dayOf(panel, step);
      if (step.time === undefined || (t < today && panel.issue < NEWEST)) continue;
      if (!cells.has(t)) cells.set(t, { step });
      days.add(t);
      const cell = cells.get(t), value = step.fan && view.value(panel, step);
      if (step.why) cell.why = step.why;
      else if (cell.value === undefined || view.sign * (value - cell.value) > 0) Object.assign(cell, { value, step });
    }
    const ranked = [...cells.values()].filter((cell) => cell.value !== undefined)
      .sort((a, b) => view.sign * (b.value - a.value));
    const total = ranked.reduce((sum, cell) => sum + view.sign * cell.value, 0);
    return { panel, cells, worst: ranked[0], total };
  });
  // Many stations can be tied, as at a chance of 100%. The total over all days then orders them.
  const risk = (row) => (row.worst ? view.sign * row.worst.value.toPrecision(5) : -Number.MAX_VALUE);
  rows.sort((a, b) => risk(b) - risk(a) || b.total - a.total);
  return { days: [...days].sort((a, b) => a - b), rows };
}

// The cell for a day on which a panel has no lead time at all.
function emptyCell(panel, t) {
  const step = panel.steps.find((s) => s.to > t) ?? panel.steps.at(-1);
  return { step, why: step.why ?? "the run has no lead time on this day" };
}

function drawTable(view, rows, open) {
  const table = byId("table");
  table.replaceChildren();
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  add(head, "th", { scope: "col" }, "Station");
  view.days.forEach((t, i) => {
    const label = !i || date(t).getUTCDate() === 1 ? day(t) : date(t).getUTCDate();
    add(head, "th", { scope: "col" }, `${WEEKDAYS[date(t).getUTCDay()]}\n${label}`.replace(" ", "\n"));
  });
  for (const { panel, cells } of rows) {
    const line = add(body, "tr"), alerts = panel.alerts.join(" ");
    const name = add(line, "th", { scope: "row", title: `${panel.site} ${alerts}` }, (alerts && "⚠ ") + panel.site);
    if (panel.issue !== NEWEST) add(name, "div", { class: "older" }, " older run");
    for (const t of view.days) {
      const { value, step, why } = cells.get(t) ?? emptyCell(panel, t), known = value !== undefined;
      const words = [known && view.text(value) + view.unit, why && `no forecast${known ? " in part" : ""}: ${why}`];
      const label = `${panel.site}, ${day(t)}: ${words.filter(Boolean).join("; ")}`;
      const button = add(add(line, "td"), "button", { tabindex: -1, title: label, "aria-label": label },
        known ? view.text(value) + (why ? "*" : "") : "–");
      if (known) {
        button.style.background = view.colours[view.shade(value)];
        button.style.color = view.shade(value) > 3 ? "#fff" : "#111";
      } else button.className = "gap";
      button.addEventListener("click", () => {
        makeTabStop(button);
        open(panel, step);
      });
    }
  }
  makeTabStop(body.querySelector("button"));
}

// The table is one stop of the Tab key, since thousands of cells would bury the meteograms.
const tabStop = () => byId("table").querySelector('[tabindex="0"]');
function makeTabStop(button) {
  tabStop()?.setAttribute("tabindex", -1);
  button?.setAttribute("tabindex", 0);
}

function moveInTable(event) {
  const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  const cell = event.target.closest("td");
  if (!move || !cell || event.altKey) return;
  event.preventDefault();
  const row = byId("table").rows[cell.parentNode.rowIndex + move[0]];
  const button = row?.cells[cell.cellIndex + move[1]]?.querySelector("button");
  if (!button) return;
  makeTabStop(button);
  button.focus();
}

// The longitudes from 0 or from -180 degrees, whichever keeps them closer together, as matters
// around the date line.
function unwrapped(longitudes) {
  const [east, both] = [0, 180].map((shift) => longitudes.map((l) => ((l + shift + 720) % 360) - shift));
  return most(east) - least(east) < most(both) - least(both) - 1e-6 ? east : both;
}

function drawMap(view, rows, open) {
  const placed = rows.filter((row) => row.panel.position), [frame, caption] = byId("map").children;
  byId("map").hidden = !placed.length;
  frame.replaceChildren();
  if (!placed.length) return;
  const north = placed.map((row) => row.panel.position[0]);
  const east = unwrapped(placed.map((row) => row.panel.position[1]));
  const [midNorth, midEast] = [north, east].map((values) => (least(values) + most(values)) / 2);
  const width = frame.clientWidth, squeeze = Math.max(0.1, Math.cos((midNorth * Math.PI) / 180));
  const scale = Math.min((width - 90) / (squeeze * (most(east) - least(east) || 0.1)),
    (MAP_HEIGHT - 60) / (most(north) - least(north) || 0.1));
  const x = (l) => width / 2 + (l - midEast) * squeeze * scale;
  const y = (l) => MAP_HEIGHT / 2 - (l - midNorth) * scale;
  const svg = add(frame, "svg", { viewBox: `0 0 ${width} ${MAP_HEIGHT}`, role: "img", "aria-label": "Map of the stations" });
  const across = (width - 90) / squeeze / scale, up = (MAP_HEIGHT - 40) / scale;
  for (const l of multiples(roundStep(across, 5), midEast - across / 2, midEast + across / 2)) {
    const signed = +(l > 180 ? l - 360 : l).toFixed(6);
    add(svg, "path", { class: "grid", d: `M${x(l)},0V${MAP_HEIGHT}` });
    add(svg, "text", { x: x(l), y: MAP_HEIGHT - 4, "text-anchor": "middle" }, `${Math.abs(signed)}°${signed < 0 ? "W" : "E"}`);
  }
  for (const l of multiples(roundStep(up, 6), Math.max(-90, midNorth - up / 2), Math.min(90, midNorth + up / 2))) {
    add(svg, "path", { class: "grid", d: `M0,${y(l)}H${width}` });
    add(svg, "text", { x: 3, y: y(l) - 3 }, `${Math.abs(l)}°${l < 0 ? "S" : l > 0 ? "N" : ""}`);
  }
  // The worst are drawn last, so that they lie on top.
  for (let i = placed.length - 1; i >= 0; i--) {
    const { panel, worst } = placed[i], fill = worst ? view.colours[view.shade(worst.value)] : "url(#hatch)";
    const dot = add(svg, "circle", { cx: x(east[i]), cy: y(north[i]), r: placed.length > 200 ? 4 : 7, fill });
    add(dot, "title", {}, `${panel.site}: ${worst ? view.text(worst.value) + view.unit : "no forecast"}`);
  }
  // A finger is wider than a dot, so the nearest dot within its reach counts.
  svg.addEventListener("click", (event) => {
    const box = svg.getBoundingClientRect();
    const distances = placed.map((_, i) =>
      Math.hypot(box.left + x(east[i]) - event.clientX, box.top + y(north[i]) - event.clientY));
    const { panel, worst } = placed[distances.indexOf(least(distances))];
    if (least(distances) < 24) open(panel, worst?.step ?? panel.steps[0]);
  });
  const unplaced = rows.length - placed.length;
  caption.textContent = `Each station has the colour of its darkest day.${unplaced ? ` Without a position: ${unplaced}.` : ""}`;
}

// Shows the panels that the search has left. `open` leads to a panel's step.
function drawOverview(view, rowCount, open) {
  if (!view.rows) Object.assign(view, summarise(view));
  const rows = view.rows.filter((row) => !row.panel.section.hidden);
  byId("meaning").textContent = view.meaning;
  drawTable(view, rows.slice(0, rowCount), open);
  const left = rows.length - rowCount;
  byId("more").hidden = left <= 0;
  byId("more").textContent = left > MORE_ROWS ? `Show ${MORE_ROWS} more of ${left}` : `Show ${left} more`;
  drawMap(view, rows, open);
}
