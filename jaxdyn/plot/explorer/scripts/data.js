// The page's data, and what all scripts share. They are joined into one, with this one first.
// Text from the model reaches the page only through textContent, or through plain() for plotly.
"use strict";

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
