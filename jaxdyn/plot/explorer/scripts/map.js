// The map, its curves and its legend.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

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
