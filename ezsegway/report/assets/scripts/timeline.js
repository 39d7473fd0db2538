// A row for each switch that has a part, with the critical path drawn through the rows.

const ROW_HEIGHT = 19;
const MOST_ROWS = 1500; // browsers draw no taller canvas
const timeline = { rows: new Map(), left: 0, width: 0 };

const timeToX = (t) => timeline.left + (Math.max(t, 0) / view.update.end) * timeline.width;
const xToTime = (x) => Math.min(Math.max((x - timeline.left) / timeline.width, 0), 1) * view.update.end;

/** Nearest to the controller first; but if the rows will scroll, the critical path's come first. */
function layOutTimeline(update) {
  const rows = new Map();
  const rowOf = (at) => rows.get(at) ?? rows.set(at, { at, changes: [], busy: [] }).get(at);
  for (const change of update.changes) rowOf(change.at).changes.push(change);
  const begun = new Map();
  for (const { kind, from, to, sent, end } of update.messages) {
    if (kind === "command" && !begun.has(to)) {
      begun.set(to, [end, update.end]);
      rowOf(to).busy.push(begun.get(to));
    } else if (kind === "report" && begun.has(from)) {
      begun.get(from)[1] = sent;
      begun.delete(from);
    }
  }
  const critical = [...update.steps, ...update.violations].flatMap(({ route }) => [...route.slice(0, 1), ...route.slice(-1)]);
  critical.forEach(rowOf);
  rows.delete(CONTROLLER);
  const nearest = [...rows.keys()].sort((a, b) => update.remoteness[a] - update.remoteness[b]);
  const order = [...new Set([CONTROLLER, ...(rows.size > 21 ? critical : []), ...nearest])].slice(0, MOST_ROWS);
  timeline.rows = new Map(order.map((at, i) => [at, { ...rowOf(at), y: (i + 0.5) * ROW_HEIGHT }]));
  $("timeline").style.height = `${order.length * ROW_HEIGHT}px`;
}

function drawTimeline() {
  const { update, flow } = view;
  const [pen, axis] = [penFor($("timeline")), penFor($("axis"))];
  const rows = [...timeline.rows.values()];
  const label = (row) => shortened(update.name(row.at), 20);
  timeline.left = 14 + Math.max(...rows.map((row) => pen.measureText(label(row)).width));
  timeline.width = pen.canvas.clientWidth - timeline.left - 24;
  for (const t of ticks(update.end, timeline.width / 90)) {
    stroke(pen, [[timeToX(t), 0], [timeToX(t), rows.length * ROW_HEIGHT]], colour("rule"), 1);
    write(axis, `${number(t, 4)} ms`, timeToX(t), 12, colour("quiet"), "center");
  }
  const fills = { added: colour("good-to-move"), changed: colour("rules"), deleted: colour("removing") };
  for (const row of rows) {
    write(pen, label(row), timeline.left - 10, row.y, colour(row.at === CONTROLLER ? "command" : "ink"), "right");
    pen.fillStyle = colour("busy");
    for (const [from, until] of row.busy) pen.fillRect(timeToX(from), row.y - 5, timeToX(until) - timeToX(from), 10);
    for (const kind of ["deleted", "added", "changed"]) {
      pen.fillStyle = fills[kind];
      const columns = new Set(row.changes.filter((x) => x.kind === kind).map((x) => Math.round(timeToX(x.t))));
      for (const x of columns) pen.fillRect(x - 1, row.y - 5, 2, 10);
    }
  }
  drawCriticalPath(pen);
  const mark = (at, t, radius, fill, edge) => {
    if (timeline.rows.has(at)) disc(pen, [timeToX(t), timeline.rows.get(at).y], radius, fill, edge);
  };
  for (const { t, at } of flow?.rules ?? []) if (t >= 0) mark(at, t, 6.5, null, colour("flow"));
  const waits = update.steps.filter((step) => step.kind === "capacity");
  const [ink, over, card] = ["ink", "over", "card"].map(colour);
  for (const { route, start } of waits) mark(route[0], start, 4.5, ink, card);
  for (const { route, start } of update.violations) mark(route[0], start, 4, over, card);
}

function drawCriticalPath(pen) {
  const points = view.update.steps.flatMap(({ route, start, end }) => [
    [route[0] ?? CONTROLLER, start],
    [route.at(-1) ?? CONTROLLER, end],
  ]);
  const shown = points.filter(([at]) => timeline.rows.has(at));
  stroke(pen, shown.map(([at, t]) => [timeToX(t), timeline.rows.get(at).y]), colour("ink"), 1.5);
}

function describeTimelineAt(x, y) {
  const { update } = view;
  const row = [...timeline.rows.values()][Math.floor(y / ROW_HEIGHT)];
  if (!row) return "";
  const near = row.changes.filter((change) => Math.abs(timeToX(change.t) - x) < 4);
  const lines = near.slice(0, 6).map(({ t, flow, kind }) => `${ms(t)}: rule ${kind} for ${update.flows[flow].id}`);
  if (near.length > lines.length) lines.push(`and ${number(near.length - lines.length)} more`);
  return [update.name(row.at), ...lines].join("\n");
}
