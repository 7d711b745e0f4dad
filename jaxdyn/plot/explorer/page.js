// Text from the model reaches the page only through textContent, or through plain() for plotly.
"use strict";

const HINT = "Click a cell, or use the arrow keys. Drag or scroll to zoom; double-click to zoom out.";
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1] };

let page; // What content.py wrote.
let cell; // The chosen cell's index along each axis.

const byId = (id) => document.getElementById(id);
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const short = (x) => (Number.isNaN(x) ? "–" : String(Number(x.toPrecision(6))).replace(/^-/, "−"));
const range = (count) => Array.from({ length: count }, (_, index) => index);
const flat = (at) => page.axes.reduce((sum, axis, i) => sum * axis.values.length + at[i], 0);
const moved = (at, axis, index) => at.map((old, i) => (i === axis ? index : old));
const valueAt = (at, axis) => page.axes[axis].values[at[axis]];
const setting = (at, axis) => `${page.axes[axis].symbol} = ${short(valueAt(at, axis))}`;
const place = (at) => at.map((_, axis) => setting(at, axis)).join(", ");

function element(tag, children, properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[children].flat());
  return made;
}

// Data

async function inflated(packed) {
  const text = atob(packed);
  const deflated = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4;
  const bytes = new Uint8Array(planes.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = planes[(i & 3) * count + (i >> 2)];
  return new Float32Array(bytes.buffer);
}

async function unpack(tree) {
  for (const [key, branch] of Object.entries(tree)) {
    if (branch?.packed !== undefined) tree[key] = await inflated(branch.packed);
    else if (branch && typeof branch === "object") await unpack(branch);
  }
  return tree;
}

/** A cell's equilibria, attractors or cycles. Each maps a variable to its words, or to its numbers. */
function occupants(kind, at) {
  const slots = page.slots[kind];
  const positions = range(slots?.count ?? 0).map((slot) => flat(at) * slots.count + slot);
  return positions.filter((position) => slots.filled[position]).map((position) => {
    const entries = Object.entries(slots.variables).map(([name, { values, words }]) => {
      const width = values.length / slots.filled.length;
      const numbers = Array.from(values.subarray(position * width, (position + 1) * width));
      return [name, words[numbers[0]] ?? numbers];
    });
    return Object.fromEntries(entries);
  });
}

// The map

const chosenLayer = () => page.layers[byId("layer").selectedIndex];

function axisLayout(axis) {
  const look = { showline: true, mirror: true, ticks: "outside", showgrid: false, zeroline: false };
  return { ...look, title: { text: plain(axis.symbol) }, type: axis.scale, exponentformat: "e", automargin: true };
}

/** The borders of an axis's cells, which lie half way on its own scale. */
function borders({ values, scale }) {
  const [to, from] = scale === "log" ? [Math.log, Math.exp] : [Number, Number];
  const v = values.length > 1 ? values.map(to) : [values[0], values[0]];
  const padded = [2 * v[0] - v[1], ...v, 2 * v.at(-1) - v.at(-2)];
  return padded.slice(1).map((value, i) => from((padded[i] + value) / 2));
}

function heatmap(values) {
  const [across, up = { values: [0] }] = page.axes;
  const step = flat(moved(cell, 0, 1)) - flat(moved(cell, 0, 0));
  const z = up.values.map((_, row) => {
    const first = flat(moved(moved(cell, 0, 0), 1, row));
    return across.values.map((_, column) => values[first + column * step]);
  });
  const y = page.axes[1] ? borders(up) : [-1, 1];
  return { type: "heatmap", x: borders(across), y, z, hoverinfo: "none", showscale: false };
}

function layerTraces({ entries, categories, numbers }) {
  const steps = entries.flatMap(({ colour }, i) => [i, i + 1].map((end) => [end / entries.length, colour]));
  const scale = { zmin: -0.5, zmax: entries.length - 0.5, colorscale: steps };
  const traces = entries.length ? [{ ...heatmap(categories), ...scale }] : [];
  if (!numbers) return traces;
  const colours = { colorscale: "Viridis", zmin: numbers.low, zmax: numbers.high, showscale: true };
  return [...traces, { ...heatmap(numbers.values), ...colours, colorbar: { thickness: 12, exponentformat: "e" } }];
}

function visibleOverlays() {
  const here = (overlay) => overlay.slice.every((index, i) => index === cell[i + 2]);
  return byId("overlays").checked ? page.overlays.filter(here) : [];
}

function overlayTrace({ x, y, colour, marker, dash }) {
  const trace = { type: "scatter", x, y, hoverinfo: "skip" };
  if (!marker) return { ...trace, mode: "lines", line: { color: colour, width: 2, dash } };
  return { ...trace, mode: "markers", marker: { symbol: marker, color: "#fff", size: 10, line: { width: 1.5 } } };
}

function crosshair(axes) {
  const line = { color: "#222", width: 1, dash: "dot" };
  return axes.map((axis, i) => {
    const [along, across] = i ? "yx" : "xy";
    const value = valueAt(cell, axis);
    const ends = { [along + 0]: value, [along + 1]: value, [across + 0]: 0, [across + 1]: 1 };
    return { type: "line", line, [across + "ref"]: "paper", ...ends };
  });
}

const mapCrosshair = () => crosshair(range(Math.min(cell.length, 2)));

function framed(axis) {
  const ends = [0, -1].map((end) => borders(axis).at(end));
  return { ...axisLayout(axis), range: axis.scale === "log" ? ends.map(Math.log10) : ends };
}

function drawMap() {
  const [across, up] = page.axes;
  const layout = {
    xaxis: framed(across),
    yaxis: up ? framed(up) : { visible: false, fixedrange: true, range: [-1, 1] },
    margin: { l: 10, r: 10, t: 28, b: 10 },
    showlegend: false,
    shapes: mapCrosshair(),
    uirevision: "keep the zoom",
  };
  drawLegend();
  const traces = [...layerTraces(chosenLayer()), ...visibleOverlays().map(overlayTrace)];
  return Plotly.react("map", traces, layout, { ...CONFIG, scrollZoom: true, doubleClick: "reset" });
}

function drawLegend() {
  const item = (words, sign, style, className = "") => {
    const key = element("span", sign, { className });
    Object.assign(key.style, style);
    return element("li", [key, words]);
  };
  const fills = chosenLayer().entries.map(({ words, colour }) => item(words, "", { background: colour }, "fill"));
  const overlays = [...new Map(visibleOverlays().map((overlay) => [overlay.words, overlay])).values()];
  const marks = overlays.map(({ words, colour, sign }) => item(words, sign, { color: colour }));
  byId("legend").replaceChildren(...fills, ...marks);
}

function pointedCell(event) {
  const [row, column] = event.points[0].pointIndex;
  return moved(moved(cell, 0, column), 1, row);
}

function layerWords(at) {
  const { entries, categories, numbers, title } = chosenLayer();
  return entries[categories[flat(at)]]?.words ?? `${title} ${short(numbers.values[flat(at)])}`;
}

// The chosen cell

function complex(real, imaginary = 0) {
  return imaginary ? `${short(real)} ${imaginary < 0 ? "−" : "+"} ${short(Math.abs(imaginary))}i` : short(real);
}

function extent(low, high, state) {
  const ends = [low, high].filter(Boolean).map((end) => short(end[state]));
  return [...new Set(ends)].join(" to ") || undefined;
}

const single = (name) => (row) => row[name] && short(row[name][0]);
const perState = (read) => page.states.map((symbol, state) => [symbol, (row) => read(row, state)]);

function tables() {
  const eigenvalues = (row) => row.eigenvalue_real?.map((real, i) => complex(real, row.eigenvalue_imag?.[i]));
  return [
    ["equilibrium", "Equilibria", [
      ["type", (row) => row.equilibrium_type],
      ...perState((row, state) => row.equilibrium_state && short(row.equilibrium_state[state])),
      ["eigenvalues", (row) => eigenvalues(row)?.map((text) => text.replaceAll(" ", "\u00a0")).join(", ")],
    ]],
    ["attractor", "Attractors", [
      ["type", (row) => row.attractor_type],
      ...perState((row, state) => extent(row.attractor_min, row.attractor_max, state)),
      ["period", single("attractor_period")],
      ["Lyapunov exponent", single("attractor_lyapunov")],
      ["share of starts", single("basin_fraction")],
    ]],
    ["cycle", "Cycles", [
      ["stability", (row) => row.cycle_stable && cycleStability(row)],
      ...perState((row, state) => extent(row.cycle_min, row.cycle_max, state)),
      ["period", single("cycle_period")],
    ]],
  ];
}

function table(kind, title, columns) {
  if (!page.slots[kind]) return [];
  const rows = occupants(kind, cell);
  if (!rows.length) return [element("h3", title), element("p", "None found.")];
  const kept = columns.filter(([, read]) => read(rows[0]) !== undefined);
  const head = element("tr", kept.map(([heading]) => element("th", heading)));
  const body = rows.map((row) => element("tr", kept.map(([, read]) => element("td", String(read(row))))));
  return [element("h3", title), element("table", [head, ...body], { id: `${kind}-table` })];
}

function drawDetails() {
  const flags = Object.entries(page.statuses)
    .map(([analysis, { values, words }]) => [analysis, words[values[flat(cell)]]])
    .filter(([, status]) => status !== "ok")
    .map(([analysis, status]) => element("p", `Status of ${analysis}: ${status}`, { className: "flagged" }));
  const summary = chosenLayer() ? [element("p", layerWords(cell))] : [];
  const { start, before, end } = page.command;
  byId("cell").textContent = place(cell);
  byId("details").replaceChildren(...summary, ...flags, ...tables().flatMap((parts) => table(...parts)));
  byId("command").textContent = start + before.map((text, axis) => text + valueAt(cell, axis)).join("") + end;
}

// The branch diagram

const cycleStability = (row) => (row.cycle_stable[0] ? "stable" : "unstable");

function equilibriumStability(type) {
  if (type === undefined) return "equilibrium";
  return type.startsWith("stable") ? "stable" : type === "non hyperbolic" ? "non-hyperbolic" : "unstable";
}

/** The marks of one cell, as [legend entry, colour, symbol, values of the states]. */
function branchMarks(at) {
  const colours = page.branchColours;
  const equilibria = occupants("equilibrium", at).map((row) => {
    const kind = equilibriumStability(row.equilibrium_type);
    return [kind, colours[kind], kind === "unstable" ? "circle-open" : "circle", row.equilibrium_state];
  });
  const cycles = occupants("cycle", at).flatMap((row) => {
    const kind = row.cycle_stable ? cycleStability(row) : "";
    const symbol = kind === "unstable" ? "diamond-open" : "diamond";
    return [row.cycle_min, row.cycle_max].map((end) => [`${kind} cycle`, colours.cycle, symbol, end]);
  });
  const attractors = occupants("attractor", at)
    .filter((row) => row.attractor_type !== "equilibrium" || !page.slots.equilibrium)
    .filter((row) => row.attractor_type !== "cycle" || !page.slots.cycle)
    .flatMap((row) => [row.attractor_min, row.attractor_max])
    .map((end) => ["attractor's extremes", colours.attractor, "square", end]);
  return [...equilibria, ...cycles, ...attractors].filter((mark) => mark[3]);
}

function drawBranches() {
  const [axis, state] = ["branch-axis", "branch-state"].map((id) => byId(id).selectedIndex);
  const traces = new Map();
  page.axes[axis].values.forEach((x, index) => {
    for (const [name, color, symbol, values] of branchMarks(moved(cell, axis, index))) {
      const marker = { color, symbol, size: 4 };
      if (!traces.has(name)) traces.set(name, { name, marker, mode: "markers", x: [], y: [] });
      traces.get(name).x.push(x);
      traces.get(name).y.push(values[state]);
    }
  });
  const layout = {
    xaxis: framed(page.axes[axis]),
    yaxis: axisLayout({ symbol: page.states[state], scale: "linear" }),
    margin: { l: 10, r: 10, t: 28, b: 10 },
    showlegend: true,
    legend: { itemsizing: "constant" },
    shapes: crosshair([axis]),
  };
  const ordered = [...traces.keys()].sort().map((name) => traces.get(name));
  return Plotly.react("branches", ordered, layout, CONFIG);
}

// Controls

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
