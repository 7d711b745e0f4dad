// Menus, sliders, mouse and keys, and the start.

const HINT = "Click a cell, or use the arrow keys. Drag or scroll to zoom; double-click to zoom out.";
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1] };

function choose(at) {
  cell = at;
  drawDetails();
  if (!byId("branch-panel").hidden) drawBranches();
  if (!byId("overview").hidden) Plotly.relayout("map", { shapes: mapCrosshair() });
}

function fillMenu(id, texts, onChange) {
  byId(id).append(...texts.map((text) => element("option", text)));
  byId(id).addEventListener("change", onChange);
}

function slider(axis) {
  const input = element("input", [], { type: "range", max: page.axes[axis].values.length - 1, value: cell[axis] });
  const output = element("output", setting(cell, axis));
  input.addEventListener("input", () => {
    choose(moved(cell, axis, input.valueAsNumber));
    output.textContent = setting(cell, axis);
    drawMap();
  });
  return element("label", [input, " ", output]);
}

function step(event) {
  const [axis, change] = ARROWS[event.key] ?? [];
  if (page.axes[axis]?.values[cell[axis] + change] === undefined) return;
  event.preventDefault();
  choose(moved(cell, axis, cell[axis] + change));
}

async function startMap() {
  const map = byId("map");
  const hint = (text) => (byId("hint").textContent = text);
  fillMenu("layer", page.layers.map((layer) => layer.title), () => drawMap().then(drawDetails));
  byId("overlay-control").hidden = !page.overlays.length;
  byId("overlays").addEventListener("change", drawMap);
  byId("sliders").append(...range(cell.length).slice(2).map(slider));
  map.classList.toggle("strip", cell.length === 1);
  hint(HINT);
  await drawMap();
  map.on("plotly_click", (event) => {
    choose(pointedCell(event));
    map.focus({ preventScroll: true });
  });
  map.on("plotly_hover", (event) => hint(`${place(pointedCell(event))}: ${layerWords(pointedCell(event))}`));
  map.on("plotly_unhover", () => hint(HINT));
  map.addEventListener("keydown", step);
}

async function start() {
  page = await unpack(JSON.parse(byId("content").textContent));
  cell = page.axes.map((axis) => axis.values.length >> 1);
  byId("model").textContent = page.model;
  byId("about").textContent = page.extent + (page.fixed && ` Fixed: ${page.fixed}.`);
  byId("overview").hidden = !cell.length || !page.layers.length;
  byId("branch-panel").hidden = !cell.length || !page.states.length || !Object.keys(page.slots).length;
  fillMenu("branch-state", page.states, drawBranches);
  fillMenu("branch-axis", page.axes.map((axis) => axis.symbol), drawBranches);
  if (!byId("overview").hidden) await startMap();
  choose(cell);
}

start()
  .catch((error) => {
    byId("about").textContent = `This page could not be shown. It needs a browser from 2023 or later. (${error})`;
    throw error;
  })
  .finally(() => document.body.classList.add("ready"));
