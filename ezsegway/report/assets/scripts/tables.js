// The lists of flows and links, on the page and as CSV.

const FLOWS_LISTED = 25;
const FLOWS_OFFERED = 300;
const LINKS_LISTED = 6;

const slowestFirst = (flows) => [...flows].sort((a, b) => (b.done ?? -1) - (a.done ?? -1) || b.changes - a.changes);
const pathsName = (update, paths) => paths.map((path) => update.pathName(path)).join("; ");

function showFlowChoices() {
  const { update, flow } = view;
  const offered = new Set([...(flow ? [flow] : []), ...slowestFirst(update.flows).slice(0, FLOWS_OFFERED)]);
  const options = [...offered].map(({ id, index }) => new Option(shortened(id, 60), index));
  options.sort((a, b) => a.value - b.value);
  $("flow").replaceChildren(new Option("Follow a flow…", ""), ...options);
  $("flow").value = flow?.index ?? "";
}

function showFlows() {
  const { update } = view;
  const sought = $("search").value.trim().toLowerCase();
  const named = (flow) => flow.id.toLowerCase() === sought;
  const switches = update.switches.map((name) => name.toLowerCase().includes(sought));
  const passes = (flow) => [...flow.before, ...flow.after].some((path) => path.some((at) => switches[at]));
  const found = slowestFirst(update.flows.filter((flow) => flow.id.toLowerCase().includes(sought) || passes(flow)));
  const listed = found.sort((a, b) => named(b) - named(a)).slice(0, FLOWS_LISTED);
  $("flow-count").textContent = listed.length < found.length ? `the last ${listed.length} to finish, of ${number(found.length)}` : counted(found.length, "flow");
  $("flows").replaceChildren(...listed.map((flow) => {
    const onclick = () => jumpTo({ start: view.t, flow: flow.index, route: [] });
    const onkeydown = (event) => void (event.key === "Enter" && onclick());
    return make(
      "tr",
      { tabIndex: 0, className: flow === view.flow ? "current" : "", onclick, onkeydown },
      make("td", {}, flow.id),
      numberCell(number(flow.mbps, 3)),
      make("td", {}, pathsName(update, flow.before) || "none: added"),
      make("td", {}, !flow.changes ? "the same" : pathsName(update, flow.after) || "none: withdrawn"),
      numberCell(flow.done === null ? "" : number(flow.done, 1)),
    );
  }));
}

function showFullestLinks(loads) {
  const { update } = view;
  const fullness = loads.map((mbps, index) => update.fullness(index, mbps));
  const fullest = [...loads.keys()].sort((a, b) => fullness[b] - fullness[a]).slice(0, LINKS_LISTED);
  $("links").replaceChildren(...fullest.map((index) => make(
    "tr",
    {},
    make("td", {}, update.arcName(index)),
    numberCell(`${number(loads[index], 2)} of ${number(update.arcs[index].capacity, 2)} Mbps`, "quiet"),
    numberCell(`${number(100 * fullness[index], 1)}%`, update.isOver(index, loads[index]) ? "over" : ""),
  )));
}

function showExports(update) {
  const flowName = (index) => update.flows[index]?.id;
  const tables = {
    Flows: () => [
      ["flow", "volume_mbps", "old", "new", "last_change_ms"],
      ...update.flows.map((x) => [x.id, x.mbps, pathsName(update, x.before), pathsName(update, x.after), x.done]),
    ],
    Links: () => {
      const [first, last] = [update.loadsAt(update.start), update.loadsAt(Infinity)];
      const peak = (arc) => arc.levels.reduce((most, level) => Math.max(most, level[1]), 0);
      return [
        ["from", "to", "capacity_mbps", "start_mbps", "peak_mbps", "end_mbps"],
        ...update.arcs.map((x, i) => [update.name(x.from), update.name(x.to), x.capacity, first[i], peak(x), last[i]]),
      ];
    },
    "Critical path": () => [
      ["start_ms", "end_ms", "kind", "flow", "text"],
      ...update.steps.map((x) => [x.start, x.end, x.kind, flowName(x.flow), x.text]),
    ],
    Violations: () => [
      ["t_ms", "kind", "flow", "switch", "text"],
      ...update.violations.map((x) => [x.start, x.kind, flowName(x.flow), update.switches[x.route[0]], x.text]),
    ],
  };
  if (!update.steps.length) delete tables["Critical path"];
  if (!update.violations.length) delete tables.Violations;
  const fileName = (label) => `${update.facts.name}-${label.toLowerCase().replace(" ", "-")}`;
  $("exports").replaceChildren(...Object.entries(tables).map(([label, rows]) => csvButton(label, fileName(label), rows)));
}
