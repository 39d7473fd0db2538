// The text panels: the heading, the audit's verdict and the critical path.

const SOURCES = { simulation: "simulated", lab: "run in a lab", trace: "from a saved trace", plan: "nothing was changed" };
const DELAYS = {
  command: "controller to switch",
  "good-to-move": "GoodToMove",
  removing: "Removing",
  word: "between switches",
  rules: "changing rules",
  retry: "sending again",
  pause: "timers",
  unexplained: "unexplained",
  report: "switch to controller",
};
const EVENTS_AT_ONCE = 200;

function showHeading(update) {
  const { facts } = update;
  document.title = `${facts.name} · ezsegway`;
  $("name").textContent = facts.name;
  Object.assign($("status"), { textContent: facts.status, className: `badge ${facts.status}` });
  $("about").textContent = [
    facts.strategy && `strategy ${facts.strategy}`,
    SOURCES[update.source],
    counted(update.switches.length, "switch", "switches"),
    counted(update.links.length, "link"),
  ].filter(Boolean).join(" · ");
  const moved = update.flows.filter((flow) => flow.changes).length;
  const ran = update.source !== "plan";
  const tile = (name, value, show, title) => value != null && [name, show(value), title];
  showTiles([
    tile("Update time", facts.update_ms, ms, "From the controller's first message until the last switch's report reaches it"),
    tile("Last change", facts.last_change_ms, ms),
    tile("Floor", facts.floor_ms, ms, "The update time if no link were short of capacity"),
    ["Flows to move", `${number(moved)} of ${number(update.flows.length)}`],
    ran && ["Rule changes", number(update.changes.length)],
    ran && tile("Messages", facts.messages, number, "GoodToMove and Removing, between switches"),
    ran && tile("Splits", facts.splits, number, "Segments moved in more than one part"),
    tile("Packets lost", facts.packets_lost, (lost) => `${number(lost)} of ${number(facts.packets_sent)}`),
  ].filter(Boolean));
}

/** Fill a list with buttons that jump to their events, some at a time. */
function listEvents(list, events, kindOf, from = 0) {
  const items = events.slice(from, from + EVENTS_AT_ONCE).map((event) => {
    const took = event.end > event.start ? make("span", { className: "quiet" }, ` +${ms(event.end - event.start).replace(" ", "\u00a0")}`) : "";
    event.button = make(
      "button",
      { className: kindOf(event), onclick: () => jumpTo(event) },
      make("time", {}, number(event.start, event.start < 1000 ? 1 : 0)),
      make("i", { className: "dot" }),
      make("span", {}, event.text, took),
    );
    return make("li", {}, event.button);
  });
  const left = events.length - from - items.length;
  const showMore = () => listEvents(list, events, kindOf, from + EVENTS_AT_ONCE);
  if (left) items.push(make("li", {}, make("button", { className: "more", onclick: showMore }, `Show more (${number(left)} left)`)));
  if (from) list.lastChild.replaceWith(...items);
  else list.replaceChildren(...items);
}

function showAudit(update) {
  const { facts, violations, source } = update;
  const lost = facts.packets_lost ? `${counted(facts.packets_lost, "packet")} lost` : "";
  $("audit").className = facts.status;
  $("verdict").textContent = {
    done: source === "plan" ? "No rule was changed" : "Audit: safe throughout",
    unsafe: `Audit: ${violations.length ? counted(violations.length, "violation") : `no violation, but ${lost}`}`,
    stalled: "Audit: safe so far, but unfinished",
    refused: "Refused: no safe plan was found",
  }[facts.status];
  $("reason").textContent = facts.reason ?? "";
  const notes = [];
  if (violations.length) notes.push("Click one to see it on the network. Times are in ms.");
  else if (source !== "plan") notes.push("No black hole, loop, missed waypoint or congestion at any instant, nor any packet in flight stranded or sent back.");
  if (facts.status === "refused") notes.push("Nothing was sent, and the network is as it was.");
  const overloaded = update.loadsAt(update.start).filter((mbps, index) => update.isOver(index, mbps)).length;
  if (overloaded) notes.push(`${counted(overloaded, "link")} started above capacity, which is no violation unless the load grows.`);
  if (facts.overlap?.links) {
    const where = counted(facts.overlap.links, "link");
    notes.push(`Old and new packets in flight overlapped on ${where}, by ${number(facts.overlap.mbit, 3)} Mbit; that is no violation.`);
  }
  if (facts.traffic_lost_mbit) notes.push(`Paused flows did not send ${number(facts.traffic_lost_mbit, 3)} Mbit.`);
  if (facts.leftover_rules) notes.push(`${counted(facts.leftover_rules, "unused rule")} stayed behind.`);
  $("checked").textContent = notes.join(" ");
  listEvents($("violations"), violations, () => "violation");
}

function showCriticalPath({ steps, facts, observed, source }) {
  $("why").hidden = !steps.length;
  if (!steps.length) return;
  const total = steps.at(-1).end;
  $("why-title").textContent = facts.update_ms == null ? `Why the last change came at ${ms(total)}` : `Why it took ${ms(total)}`;
  const waits = steps.filter((step) => step.kind === "capacity").length;
  const parts = [`This chain of events took longest: each step ${observed ? "had" : "seems to have had"} to wait for the one before.`];
  if (waits) parts.push(`${["Once", "Twice"][waits - 1] ?? `${number(waits)} times`}, a flow waited for another to make room on a link.`);
  if (facts.update_ms > facts.floor_ms + 1e-3) parts.push(`The update ended ${ms(total - facts.floor_ms)} above the floor.`);
  else if (facts.update_ms > facts.floor_ms - 1e-3 && !waits) parts.push("It met the floor: the links' delays alone set the time.");
  $("why-text").textContent = parts.join(" ");
  const spent = new Map();
  const pieces = steps.filter((step) => step.end > step.start).map(({ kind, start, end }) => {
    spent.set(kind, (spent.get(kind) ?? 0) + end - start);
    return make("span", { className: kind, style: `flex: ${(1000 * (end - start)) / total}` });
  });
  $("breakdown").replaceChildren();
  for (const piece of pieces) $("breakdown").append(piece);
  $("breakdown-keys").replaceChildren(
    ...[...spent].map(([kind, time]) => make("span", {}, make("i", { className: `dot ${kind}` }), `${DELAYS[kind]} ${ms(time)}`)),
  );
  listEvents($("steps"), steps, (step) => step.kind);
  const why = { lab: "A lab records rule changes but no messages, so this", trace: "A trace holds rule changes but no messages, so this" };
  $("why-note").textContent = observed ? "" : `${why[source] ?? "This"} chain is inferred from the changes' times, the links' delays and their loads. Unexplained time may be a switch at work, or a wait that left no mark.`;
}

function markCurrentEvents() {
  const { update, t, spot } = view;
  const step = update.steps.includes(spot) ? spot : update.steps.find(({ start, end }) => start <= t && t < end);
  for (const button of document.querySelectorAll(".events .current")) button.classList.remove("current");
  for (const event of [step, spot]) event?.button?.classList.add("current");
  const [list, button] = [$("steps"), step?.button];
  const room = button && button.offsetTop - list.scrollTop;
  if (button && (room < 0 || room > list.clientHeight - button.offsetHeight)) list.scrollTop = button.offsetTop - 40;
}
