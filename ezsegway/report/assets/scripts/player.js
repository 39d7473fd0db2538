// Time, the chosen flow and the chosen update: what the reader changes, and what is then redrawn.

const PLAY_SECONDS = 12;
let playing = null;

function drawInstant() {
  const { update, t, flow } = view;
  const loads = $("target").checked ? update.target : update.loadsAt(t);
  const route = flow && update.routeAt(flow, t);
  const messages = update.messagesAt(t);
  drawMap(loads, route, messages);
  showFullestLinks(loads);
  markCurrentEvents();
  $("clock").value = t < 0 ? "before" : `${t.toFixed(update.end < 100 ? 2 : 1)} ms`;
  $("cursor").style.left = `${timeToX(t)}px`;
  $("flow-now").textContent = $("flow-now").title = flow ? `${flow.id}: ${update.describeRoute(route)}` : "";
  const unrecorded = update.source === "plan" ? "" : "messages were not recorded";
  $("flying").textContent = update.messages.length ? `${number(messages.length)} in flight` : unrecorded;
}

function seek(t, spot = null) {
  Object.assign(view, { t, spot });
  $("slider").value = t;
  drawInstant();
}

function follow(index) {
  view.flow = view.update.flows[index] ?? null;
  showFlowChoices();
  showFlows();
  drawTimeline();
}

function jumpTo(event) {
  pause();
  Object.assign(map, { zoom: 1, pan: [0, 0] });
  $("target").checked = false;
  follow(event.flow);
  seek(event.start, event);
  const row = timeline.rows.get(event.route[0]);
  if (row) $("rows").scrollTop = row.y - $("rows").clientHeight / 2;
  $("network").scrollIntoView({ block: "nearest" });
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  $("play").textContent = "Play";
}

function play() {
  const { start, end } = view.update;
  const [from, began] = [view.t >= end ? start : view.t, performance.now()];
  const frame = () => {
    seek(Math.min(end, from + ((performance.now() - began) / 1000 / PLAY_SECONDS) * end));
    if (view.t < end) playing = requestAnimationFrame(frame);
    else pause();
  };
  $("play").textContent = "Pause";
  frame();
}

function stepThroughChanges(forward) {
  const { update, flow, t } = view;
  const changes = (flow?.rules ?? update.changes).filter((change) => change.t >= 0);
  pause();
  if (forward) seek(changes.find((change) => change.t > t)?.t ?? update.end);
  else seek(changes.findLast((change) => change.t < t)?.t ?? update.start);
}

function openUpdate(index) {
  pause();
  const update = (view.update = new Update(readBlock(index + 1)));
  Object.assign(map, { zoom: 1, pan: [0, 0] });
  Object.assign($("slider"), { min: update.start, max: update.end });
  $("map").classList.toggle("large", update.switches.length > 60);
  $("player").hidden = $("switches").hidden = update.source === "plan";
  $("message-keys").hidden = $("busy-key").hidden = !update.messages.length;
  $("target").checked = update.facts.refusal?.overloaded !== undefined;
  $("search").value = "";
  showHeading(update);
  showAudit(update);
  showCriticalPath(update);
  showExports(update);
  layOutTimeline(update);
  follow(update.steps.findLast((step) => step.flow !== null)?.flow);
  seek(update.start);
}

function start() {
  const runs = readBlock(0);
  const label = ([name, strategy, status]) => [shortened(name, 60), strategy, status].filter(Boolean).join(" · ");
  $("runs").append(...runs.map((run, index) => new Option(`${index + 1} of ${runs.length}: ${label(run)}`, index)));
  $("runs").hidden = runs.length === 1;
  $("runs").onchange = () => openUpdate(Number($("runs").value));
  $("play").onclick = () => (playing === null ? play() : pause());
  $("back").onclick = () => stepThroughChanges(false);
  $("forward").onclick = () => stepThroughChanges(true);
  $("slider").oninput = () => {
    pause();
    seek($("slider").valueAsNumber);
  };
  $("rows").firstElementChild.onclick = (event) => {
    pause();
    seek(xToTime(event.offsetX));
  };
  $("flow").onchange = () => {
    follow($("flow").value);
    seek(view.t);
  };
  $("target").onchange = drawInstant;
  $("search").oninput = showFlows;
  steerMap(drawInstant);
  explainOnHover($("timeline"), describeTimelineAt);
  onRestyle(() => {
    drawTimeline();
    drawInstant();
  });
  // Of several, the first that went wrong is the one to look at.
  $("runs").value = Math.max(0, runs.findIndex(([, , status]) => status !== "done"));
  openUpdate(Number($("runs").value));
}

start();
