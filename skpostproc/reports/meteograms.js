// Puts the page together, and answers the search, the pointer and the keys.
// This many charts are drawn at once after a search, without waiting until they are seen.
const FIRST_SCREEN = 6;
// `panelIn` gives the panel of each section element.
const views = allViews(), panelIn = new Map();
let rowCount = FIRST_ROWS;

function addSection(panel) {
  const section = add(byId("panels"), "section");
  const about = [panel.units, data.variables[panel.variable].period].filter(Boolean).join(" · ");
  const title = add(section, "h2", {}, panel.name);
  if (about) add(title, "span", {}, ` ${about}`);
  if (panel.issue !== NEWEST) add(title, "span", { class: "older" }, ` older run: ${moment(panel.issue)}`);
  // The numbers stand above the chart, where a finger does not cover them.
  const readout = add(section, "div", { class: "readout" });
  const chart = add(section, "div", { class: "chart", tabindex: 0, role: "application",
    "aria-label": `Meteogram of ${panel.name}. The left and right arrows choose a time.` });
  const reasons = [...new Set(panel.steps.map((step) => step.why).filter(Boolean))];
  if (reasons.length) add(section, "p", { class: "small why" }, `No forecast where hatched: ${reasons.join("; ")}.`);
  panel.alerts.forEach((message) => add(section, "p", { class: "small alert" }, `⚠ ${message}`));
  Object.assign(panel, { section, readout, chart, key: plain(panel.name) });
  panelIn.set(section, panel);
}

// Calls the handler with the panel whose chart an event reaches.
function onChart(type, handler) {
  byId("panels").addEventListener(type, (event) => {
    if (!event.target.matches(".chart")) return;
    const panel = panelIn.get(event.target.parentNode);
    draw(panel);
    handler(panel, event);
  });
}

// Scrolls the whole section into view. The browser alone would show only the focused chart, without
// its title and numbers.
function reveal(panel) {
  panel.section.scrollIntoView({ block: "nearest" });
}

function openPanel(panel, step) {
  draw(panel);
  panel.chooseStep(step);
  panel.chart.focus({ preventScroll: true });
  panel.section.scrollIntoView({ block: "start" });
}

function showOverview() {
  drawOverview(views[byId("view").selectedIndex], rowCount, openPanel);
}

function filter() {
  const words = plain(byId("search").value).split(/\s+/);
  for (const panel of data.panels) panel.section.hidden = !words.every((word) => panel.key.includes(word));
  const found = data.panels.filter((panel) => !panel.section.hidden);
  byId("count").textContent = `${found.length} of ${data.panels.length}`;
  // If the search leaves no row in the chosen view, as one for another variable does, switch to a
  // view that has some.
  const hasRows = (view) => view.panels.some((panel) => !panel.section.hidden);
  if (found.length && !hasRows(views[byId("view").selectedIndex])) byId("view").selectedIndex = views.findIndex(hasRows);
  rowCount = FIRST_ROWS;
  showOverview();
  found.slice(0, FIRST_SCREEN).forEach(draw);
}

// A link such as today.html#Bilt opens with that search.
function searchAddress() {
  byId("search").value = new URLSearchParams(`q=${location.hash.slice(1)}`).get("q");
  filter();
}

data.panels.forEach(addSection);
views.forEach((view) => add(byId("view"), "option", {}, view.name));
byId("observed-key").hidden = !data.panels.some((panel) => panel.past);
byId("threshold-key").hidden = !data.panels.some((panel) => panel.events.length);

for (const type of ["pointerdown", "pointermove"]) {
  onChart(type, (panel, event) => panel.chooseAt(event.clientX - panel.chart.getBoundingClientRect().left));
}
onChart("focusin", (panel) => {
  panel.readout.setAttribute("aria-live", "polite");
  // Only the keyboard scrolls, since a chart must not move from under a finger.
  if (panel.chart.matches(":focus-visible")) reveal(panel);
});
onChart("keydown", (panel, event) => {
  const count = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (event.key === "Escape") byId("back").click();
  if (!count || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  panel.chooseBy(count);
  reveal(panel);
});
byId("table").addEventListener("keydown", moveInTable);
byId("view").addEventListener("change", showOverview);
byId("more").addEventListener("click", () => {
  const firstNew = rowCount;
  rowCount += MORE_ROWS;
  showOverview();
  makeTabStop(byId("table").tBodies[0].rows[firstNew].querySelector("button"));
  tabStop()?.focus();
});
byId("back").addEventListener("click", () => {
  scrollTo(0, 0);
  tabStop()?.focus();
});
byId("search").addEventListener("input", () => {
  filter();
  scrollTo(0, 0);
});
addEventListener("hashchange", searchAddress);
addEventListener("beforeprint", () => data.panels.forEach(draw));
searchAddress();

// Only the charts near the screen are drawn, which keeps thousands of stations quick.
const nearScreen = new Set();
const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) nearScreen[isIntersecting ? "add" : "delete"](panelIn.get(target));
  nearScreen.forEach(draw);
}, { rootMargin: "600px" });
data.panels.forEach((panel) => observer.observe(panel.section));
let pageWidth = innerWidth;
addEventListener("resize", () => {
  // A phone's address bar changes the height while scrolling, which needs no new drawing.
  if (pageWidth === innerWidth) return;
  pageWidth = innerWidth;
  nearScreen.forEach(draw);
  showOverview();
});
