// Pages through the spindles that report/browser.py has packed. All text goes in as text, never as HTML.
"use strict";
const PER_PAGE = 3, WIDTH = 560, HEIGHT = 170, LEFT = 46, TOP = 16, BOTTOM = 20;
const { reach, spindles } = JSON.parse(document.getElementById("pager-data").textContent);
const [order, band, earlier, later, place, list] = ["order", "band", "earlier", "later", "place", "list"].map(
  (name) => document.getElementById(`pager-${name}`),
);
const ORDERS = {
  time: (a, b) => a.time - b.time,
  strongest: (a, b) => b.strength - a.strength,
  weakest: (a, b) => a.strength - b.strength,
};
let first = 0;

function shape(parent, name, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(parent.namespaceURI, name));
  Object.entries(attributes).forEach(([key, value]) => node.setAttribute(key, value));
  node.textContent = text;
}

const xOf = (seconds) => LEFT + ((seconds + reach) / (2 * reach)) * (WIDTH - LEFT - 8);
const yOf = (level) => TOP + ((127 - level) / 254) * (HEIGHT - TOP - BOTTOM);

// A smooth curve through signed bytes, of which -128 marks a bad sample.
function curve(packed) {
  const levels = Int8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const step = (xOf(reach) - xOf(-reach)) / (levels.length - 1);
  const near = (i, usual) => (levels[i] === undefined || levels[i] === -128 ? usual : levels[i]);
  const slope = (i) => (near(i + 1, levels[i]) - near(i - 1, levels[i])) / 6;
  return Array.from(levels, (level, i) => {
    const x = LEFT + i * step;
    if (level === -128) return "";
    if (i === 0 || levels[i - 1] === -128) return `M${x},${yOf(level)}`;
    const leaving = yOf(levels[i - 1] + slope(i - 1)), arriving = yOf(level - slope(i));
    return `C${x - (2 * step) / 3},${leaving} ${x - step / 3},${arriving} ${x},${yOf(level)}`;
  }).join("");
}

function drawTrace(spindle, trace) {
  const svg = document.getElementById("pager-panel").content.firstElementChild.cloneNode();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  svg.setAttribute("aria-label", trace.name);
  const [start, end] = spindle.span.map(xOf);
  shape(svg, "rect", { x: start, y: TOP, width: end - start, height: HEIGHT - TOP - BOTTOM, fill: "#eef1f5" });
  shape(svg, "path", { d: curve(trace.wide), stroke: "#7d8694", "stroke-width": 0.9 });
  shape(svg, "path", { d: curve(trace.band), stroke: spindle.colour, "stroke-width": 1.2 });
  shape(svg, "text", { x: LEFT, y: 11 }, trace.name);
  for (const side of [-1, 0, 1]) {
    shape(svg, "text", { x: LEFT - 5, y: yOf(127 * side) + 4, "text-anchor": "end" }, side * trace.limit);
  }
  for (let second = -reach; second <= reach; second++) {
    shape(svg, "text", { x: xOf(second), y: HEIGHT - 4, "text-anchor": second < reach ? "middle" : "end" }, `${second} s`);
  }
  return svg;
}

function drawSpindle(spindle) {
  const [row, words, traces] = ["div", "p", "div"].map((name) => document.createElement(name));
  row.className = "spindle";
  traces.className = "traces";
  words.textContent = spindle.words;
  traces.append(...spindle.traces.map((trace) => drawTrace(spindle, trace)));
  row.append(words, traces);
  return row;
}

function show(from) {
  const chosen = spindles.filter((spindle) => band.value === "" || spindle.band === band.value).sort(ORDERS[order.value]);
  first = from;
  list.replaceChildren(...chosen.slice(first, first + PER_PAGE).map(drawSpindle));
  place.textContent = `${first + 1} to ${Math.min(first + PER_PAGE, chosen.length)} of ${chosen.length}`;
  earlier.disabled = first === 0;
  later.disabled = first + PER_PAGE >= chosen.length;
}

new Set(spindles.map((spindle) => spindle.band)).forEach((name) => band.add(new Option(name, name)));
order.onchange = band.onchange = () => show(0);
earlier.onclick = () => show(first - PER_PAGE);
later.onclick = () => show(first + PER_PAGE);
document.onkeydown = ({ key, target }) => {
  if (target.tagName !== "SELECT") ({ ArrowLeft: earlier, ArrowRight: later })[key]?.click();
};
show(0);
