// The tables of the chosen cell.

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
