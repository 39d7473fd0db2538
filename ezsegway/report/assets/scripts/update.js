// One update (see data.py), and what is true of it at any time.

const CONTROLLER = -1;

class Update {
  constructor(data) {
    Object.assign(this, data);
    this.arcs = data.links.flatMap(([a, b, capacity, delay]) => [
      { from: a, to: b, capacity, delay, levels: [] },
      { from: b, to: a, capacity, delay, levels: [] },
    ]);
    for (const [t, arc, mbps] of data.loads) this.arcs[arc].levels.push([t ?? -Infinity, mbps]);
    this.flows = data.flows.map(([id, mbps, before, after, changes], index) => {
      const path = before[0] ?? after[0];
      return { index, id, mbps, before, after, changes, first: path[0], last: path.at(-1), rules: [], done: null };
    });
    this.changes = [];
    const held = new Set();
    for (const [t, at, flow, tag, hops] of data.rules) {
      const place = flow * data.switches.length + at;
      const key = tag ? `${place} ${tag}` : place;
      const kind = !hops.length ? "deleted" : held.has(key) ? "changed" : "added";
      const rule = { t: t ?? -Infinity, at, flow, tag, hops, kind };
      held[hops.length ? "add" : "delete"](key);
      this.flows[flow].rules.push(rule);
      if (t !== null) {
        this.changes.push(rule);
        this.flows[flow].done = t;
      }
    }
    this.messages = data.messages.map(([sent, arrived, from, to, kind, flows]) => {
      // A lost datagram is drawn halfway along its link.
      const end = arrived ?? sent + this.arcBetween(from, to).delay / 2;
      return { sent, end, lost: arrived === null, from, to, kind, flows };
    });
    this.inward = this.shortestPathTree();
    const last = [data.facts.update_ms, this.changes.at(-1)?.t, data.violations.at(-1)?.start];
    this.end = Math.max(...last.map((t) => t ?? 0)) || 1;
    this.start = -this.end / 100;
  }

  arcBetween(from, to) {
    this.byEnds ??= new Map(this.arcs.map((arc) => [`${arc.from} ${arc.to}`, arc]));
    return this.byEnds.get(`${from} ${to}`);
  }

  /** The link that a message is on, and how far along it. The controller's take the shortest path. */
  whereIs({ sent, end, lost, from, to }, t) {
    const part = (t - sent) / (end - sent);
    if (from !== CONTROLLER && to !== CONTROLLER) return [from, to, lost ? part / 2 : part];
    const outward = from === CONTROLLER;
    let far = outward ? to : from;
    const distance = this.remoteness[far] * (outward ? part : 1 - part);
    let near = this.inward.get(far) ?? this.controller;
    while (this.remoteness[near] > distance) [far, near] = [near, this.inward.get(near)];
    const out = (distance - this.remoteness[near]) / (this.remoteness[far] - this.remoteness[near] || 1);
    return outward ? [near, far, out] : [far, near, 1 - out];
  }

  /** For each switch, the next one on its way to the controller. */
  shortestPathTree() {
    const tight = this.switches.map(() => []);
    for (const { from, to, delay } of this.arcs) {
      if (Math.abs(this.remoteness[from] + delay - this.remoteness[to]) < 1e-5) tight[from].push(to);
    }
    const inward = new Map([[this.controller, this.controller]]);
    for (const [near] of inward) for (const far of tight[near]) if (!inward.has(far)) inward.set(far, near);
    return inward;
  }

  name(at) {
    return at === CONTROLLER ? "controller" : this.switches[at];
  }

  pathName(path) {
    return path.map((at) => this.name(at)).join(" → ");
  }

  arcName(index) {
    return this.pathName([this.arcs[index].from, this.arcs[index].to]);
  }

  /** Mbps on each arc. */
  loadsAt(t) {
    return this.arcs.map(({ levels }) => levels[countUpTo(levels, t, (level) => level[0]) - 1]?.[1] ?? 0);
  }

  fullness(index, mbps) {
    return mbps && mbps / this.arcs[index].capacity;
  }

  isOver(index, mbps) {
    return mbps > this.arcs[index].capacity * (1 + 1e-8) + 2e-6;
  }

  messagesAt(t) {
    return this.messages.filter((message) => message.sent <= t && t < message.end);
  }

  /** The hops that the flow's rules make it take, and the switches where it meets no rule. */
  routeAt(flow, t) {
    const table = new Map();
    for (const rule of flow.rules) if (rule.t <= t) table.set(`${rule.at} ${rule.tag}`, rule.hops);
    const [hops, holes, met] = [[], [], new Map([[`${flow.first} 0`, flow.first]])];
    for (const [key, from] of met) {
      if (from === flow.last) continue;
      if (!table.get(key)?.length && hops.length) holes.push(from);
      for (const [to, tag, share] of table.get(key) ?? []) {
        hops.push({ from, to, share });
        met.set(`${to} ${tag}`, to);
      }
    }
    return { hops, holes };
  }

  describeRoute({ hops, holes }) {
    if (!hops.length) return "not sending";
    const ending = holes.length ? `, and meets no rule on ${this.name(holes[0])}` : "";
    const splits = hops.filter((hop) => hop.share < 1);
    if (!splits.length) return this.pathName([hops[0].from, ...hops.map((hop) => hop.to)]) + ending;
    const parts = splits.filter((hop) => hop.from === splits[0].from);
    const shares = parts.map((hop) => `${number(100 * hop.share, 1)}% to ${this.name(hop.to)}`);
    return `split at ${this.name(splits[0].from)}: ${shares.join(", ")}${ending}`;
  }
}

/** What the reader has chosen. `spot` is the violation or step last clicked. */
const view = { update: null, t: 0, flow: null, spot: null };
