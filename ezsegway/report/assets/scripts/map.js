// The network at one instant. Each direction of a link is drawn on its own right-hand side.

const SHADES = 20;
const map = { zoom: 1, pan: [0, 0], points: [], loads: [] };

function loadColour(stops, fullness) {
  const [from, to, part] = fullness < 0.6 ? [0, 1, fullness / 0.6] : [1, 2, (fullness - 0.6) / 0.4];
  return `rgb(${stops[from].map((value, i) => value + (stops[to][i] - value) * Math.min(part, 1))})`;
}

function project({ places, geographic }, width, height) {
  const extent = [0, 1].map((axis) => places.reduce((most, place) => Math.max(most, place[axis]), 1e-3));
  const fits = [(width - 110) / extent[0], (height - 76) / extent[1]];
  const scales = fits.map((fit) => Math.min(fit, Math.min(...fits) * (geographic ? 2.2 : 1.7)) * map.zoom);
  const middle = [width / 2, height / 2];
  return places.map((place) => place.map((v, i) => middle[i] + map.pan[i] + (v - extent[i] / 2) * scales[i]));
}

/** The line from one switch to another, moved `offset` pixels to its right. */
function lane(from, to, offset) {
  const [a, b] = [map.points[from], map.points[to]];
  const scale = offset / (Math.hypot(b[0] - a[0], b[1] - a[1]) || 1);
  return [a, b].map(([x, y]) => [x - (b[1] - a[1]) * scale, y + (b[0] - a[0]) * scale]);
}

const along = ([a, b], part) => a.map((value, i) => value + (b[i] - value) * part);

function drawMap(loads, route, messages) {
  const { update } = view;
  const canvas = $("map");
  const pen = penFor(canvas);
  map.points = project(update, canvas.clientWidth, canvas.clientHeight);
  map.loads = loads;
  const size = Math.min(1, Math.max(0.3, (5.5 * map.zoom) / Math.sqrt(update.switches.length)));
  const concerns = ({ kind, flows }) => kind !== "command" && flows.includes(view.flow?.index);
  drawMarks(pen, size);
  // In a crowded network, the rest steps back from the chosen flow.
  const alpha = route && size < 0.6 ? 0.55 : 1;
  drawLinks(pen, loads, size, alpha);
  pen.globalAlpha = alpha;
  if (size < 0.6) drawMessages(pen, messages, 2.2);
  pen.globalAlpha = 1;
  if (route) drawFlow(pen, route, size);
  drawSwitches(pen, route, size);
  if (size >= 0.6) drawMessages(pen, messages, 4.5 * size, colour("card"));
  drawMessages(pen, messages.filter(concerns), 5.5, colour("flow"));
}

function drawMessages(pen, messages, radius, edge) {
  const [card, over, command] = ["card", "over", "command"].map(colour);
  const fills = { command, report: command, "good-to-move": colour("good-to-move"), removing: colour("removing") };
  for (const message of messages) {
    const [from, to, part] = view.update.whereIs(message, view.t);
    // The two signals may share a datagram, and must not hide each other.
    const point = along(lane(from, to, radius * (message.kind === "removing" ? 1.2 : 0.5)), part);
    disc(pen, point, radius, message.lost ? card : fills[message.kind], message.lost ? over : edge);
  }
}

/** A glow under the links that a refusal, or the chosen violation or step, is about. */
function drawMarks(pen, size) {
  const { update, spot } = view;
  const glow = colour(update.steps.includes(spot) ? "accent" : "over");
  pen.globalAlpha = 0.22;
  for (const index of [...update.blocked, ...(spot?.arc == null ? [] : [spot.arc])]) {
    stroke(pen, lane(update.arcs[index].from, update.arcs[index].to, 0), glow, 12 + 12 * size);
  }
  if (spot?.route.length === 1) disc(pen, map.points[spot.route[0]], 12 + 10 * size, glow);
  pen.globalAlpha = 1;
}

function drawLinks(pen, loads, size, alpha) {
  const { update } = view;
  const stops = ["idle", "half", "full"].map((name) => colour(name).match(/\w\w/g).map((x) => parseInt(x, 16)));
  const over = colour("over");
  // One stroke for each shade, the fullest on top, and the overloaded last of all.
  const shades = Array.from({ length: SHADES + 2 }, () => []);
  update.arcs.forEach((arc, index) => {
    const shade = Math.round(SHADES * Math.min(update.fullness(index, loads[index]), 1));
    shades[update.isOver(index, loads[index]) ? SHADES + 1 : shade].push(arc);
  });
  pen.setLineDash([]);
  shades.forEach((arcs, shade) => {
    const lineWidth = shade > SHADES ? Math.max(4.5 * size, 2.5) : size * (1.6 + (2.6 * shade) / SHADES);
    pen.globalAlpha = shade > SHADES ? 1 : alpha;
    pen.beginPath();
    for (const { from, to } of arcs) {
      const [a, b] = lane(from, to, lineWidth / 2 + 0.5 * size);
      pen.moveTo(...a);
      pen.lineTo(...b);
    }
    Object.assign(pen, { lineWidth, strokeStyle: shade > SHADES ? over : loadColour(stops, shade / SHADES) }).stroke();
  });
}

function drawFlow(pen, { hops }, size) {
  const [style, offset] = [colour("flow"), 2 + 7 * size];
  for (const path of [...view.flow.before, ...view.flow.after]) {
    path.slice(1).forEach((to, i) => stroke(pen, lane(path[i], to, offset), style, 1, [2, 4]));
  }
  for (const { from, to, share } of hops) {
    const line = lane(from, to, offset);
    stroke(pen, line, style, 1.2 + 1.8 * share);
    const [x, y] = along(line, 0.55);
    const heading = Math.atan2(line[1][1] - line[0][1], line[1][0] - line[0][0]);
    const barb = (turn) => [x - 7 * Math.cos(heading + turn), y - 7 * Math.sin(heading + turn)];
    stroke(pen, [barb(0.6), [x, y], barb(-0.6)], style, 2.2);
  }
}

function drawSwitches(pen, route, size) {
  const { update, spot } = view;
  const [card, ink, radius] = [colour("card"), colour("ink"), 1 + 6 * size];
  const onRoute = new Set(route?.hops.flatMap((hop) => [hop.from, hop.to]));
  map.points.forEach((point, at) => {
    const fill = route?.holes.includes(at) ? colour("over") : at === update.controller ? colour("command") : card;
    disc(pen, point, radius, fill, onRoute.has(at) ? colour("flow") : ink, 0.4 + 1.4 * size);
  });
  // The names that matter most go first, and none is written over another.
  const others = size > 0.45 ? update.switches.keys() : [];
  const taken = [];
  // A name goes on the side of its switch that has fewer links.
  const downward = map.points.map(() => 0);
  for (const { from, to } of update.arcs) {
    const [a, b] = [map.points[from], map.points[to]];
    downward[from] += Math.sin(Math.atan2(b[1] - a[1], b[0] - a[0]));
  }
  const { clientWidth: width, clientHeight: height } = pen.canvas;
  for (const at of new Set([...(spot?.route ?? []), ...onRoute, update.controller, ...others])) {
    if (at === CONTROLLER) continue;
    const [x, y] = map.points[at];
    if (x < 0 || y < 0 || x > width || y > height) continue;
    const text = shortened(update.name(at), 22) + (at === update.controller ? " · controller" : "");
    const half = pen.measureText(text).width / 2 + 2;
    const middle = Math.min(Math.max(x, half), width - half);
    const isFree = (row) => !taken.some(([u, v, w]) => Math.abs(u - middle) < w + half && Math.abs(v - row) < 13);
    const rows = [y - radius - 10, y + radius + 11];
    const row = (downward[at] < 0 ? rows.reverse() : rows).find(isFree);
    if (row === undefined) continue;
    taken.push([middle, row, half]);
    Object.assign(pen, { strokeStyle: card, lineWidth: 4, textAlign: "center" }).strokeText(text, middle, row);
    write(pen, text, middle, row, ink, "center");
  }
}

function describeMapAt(x, y) {
  const { update } = view;
  const gap = ([u, v]) => Math.hypot(u - x, v - y);
  const at = map.points.findIndex((point) => gap(point) < 8);
  if (at >= 0) return `${update.name(at)}\n${ms(update.remoteness[at])} from the controller`;
  const link = update.links.findIndex(([from, to]) => {
    const [a, b] = [map.points[from], map.points[to]];
    const part = ((x - a[0]) * (b[0] - a[0]) + (y - a[1]) * (b[1] - a[1])) / ((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2);
    return part > 0 && part < 1 && gap(along([a, b], part)) < 5;
  });
  if (link < 0) return "";
  const [, , capacity, delay] = update.links[link];
  const load = (arc) => `${update.arcName(arc)}: ${number(map.loads[arc], 2)} of ${number(capacity, 2)} Mbps`;
  return `${load(2 * link)}\n${load(2 * link + 1)}\n${ms(delay)} each way`;
}

function steerMap(redraw) {
  const canvas = $("map");
  explainOnHover(canvas, describeMapAt);
  const zoomAt = (event, factor) => {
    const zoom = Math.min(Math.max(map.zoom * factor, 1), 40);
    const fixed = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
    map.pan = map.pan.map((pan, i) => (zoom === 1 ? 0 : fixed[i] - ((fixed[i] - pan) * zoom) / map.zoom));
    map.zoom = zoom;
    event.preventDefault();
    redraw();
  };
  // A plain wheel is left to scroll the page.
  canvas.onwheel = (event) => {
    if (event.ctrlKey || event.metaKey) zoomAt(event, event.deltaY < 0 ? 1.2 : 1 / 1.2);
  };
  canvas.ondblclick = (event) => zoomAt(event, event.shiftKey ? 0 : 2);
  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1) return;
    map.pan = [map.pan[0] + event.movementX, map.pan[1] + event.movementY];
    redraw();
  });
}
