// What every page uses. Names reach the page only as text nodes and canvas text, never as markup.

const $ = (id) => document.getElementById(id);
const blocks = [...document.querySelectorAll('script[type="application/json"]')];
const readBlock = (index) => JSON.parse(blocks[index].textContent);
const rootStyle = getComputedStyle(document.documentElement);
const colour = (name) => rootStyle.getPropertyValue(`--${name}`).trim();
const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const formats = [0, 1, 2, 3, 4].map((digits) => new Intl.NumberFormat("en", { maximumFractionDigits: digits }));
const number = (value, digits = 0) => formats[digits].format(value);
const ms = (value) => `${number(value, value < 1 ? 3 : value < 1000 ? 1 : 0)} ms`;
const counted = (count, noun, plural = `${noun}s`) => `${number(count)} ${count === 1 ? noun : plural}`;
const numberCell = (text, className = "") => make("td", { className: `number ${className}` }, text);

function showTiles(tiles) {
  $("tiles").replaceChildren(
    ...tiles.map(([name, value, title = ""]) => make("div", { title }, make("dt", {}, name), make("dd", {}, value))),
  );
}

/** How many of the sorted `items` have a key of at most `limit`. */
function countUpTo(items, limit, key) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(items[middle]) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Round numbers from 0 to `most`, about `count` of them. */
function ticks(most, count) {
  const power = 10 ** Math.floor(Math.log10(most / count));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= most / count) * power;
  return Array.from({ length: Math.floor(most / step) + 1 }, (_, i) => i * step);
}

/** A cleared context that draws in CSS pixels. */
function penFor(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const sharpness = height > 8000 ? 1 : Math.min(devicePixelRatio, 2);
  const pixels = [width, height].map((size) => Math.round(size * sharpness));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const pen = canvas.getContext("2d");
  pen.setTransform(sharpness, 0, 0, sharpness, 0, 0);
  pen.clearRect(0, 0, width, height);
  return Object.assign(pen, { font: FONT, textBaseline: "middle", lineCap: "round", lineJoin: "round" });
}

function stroke(pen, points, style, width, dash = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.setLineDash(dash);
  Object.assign(pen, { strokeStyle: style, lineWidth: width }).stroke();
}

function disc(pen, [x, y], radius, fill, edge, width = 1.5) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.setLineDash([]);
  if (fill) Object.assign(pen, { fillStyle: fill }).fill();
  if (edge) Object.assign(pen, { strokeStyle: edge, lineWidth: width }).stroke();
}

function write(pen, text, x, y, fillStyle, textAlign) {
  Object.assign(pen, { fillStyle, textAlign }).fillText(text, x, y);
}

const shortened = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** Show `describe(x, y)` beside the pointer, while it gives any text. */
function explainOnHover(element, describe) {
  const tip = $("tip");
  element.addEventListener("pointermove", (event) => {
    tip.textContent = (!event.buttons && describe(event.offsetX, event.offsetY)) || "";
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
  });
  element.addEventListener("pointerleave", () => (tip.hidden = true));
}

function onRestyle(redraw) {
  addEventListener("resize", redraw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}

/** A spreadsheet runs text that starts like a formula, quoted or not; an apostrophe stops that. */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^(?=\s*[=+\-@＝＋－＠]|[\t\r\n])/, "'").replaceAll('"', '""')}"`;
}

function csvButton(label, fileName, rows) {
  const save = () => {
    const text = rows().map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
    const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    make("a", { href, download: `${fileName}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  return make("button", { onclick: save }, label);
}
