"""Random policies, a plain reference for what they do, and a service whose switches hold them."""

from collections import Counter
from itertools import product

from ezsegway import Conditions, scenario_from_dict
from global_ctl.service.storage.records import Request
from local_agent.actions import ReadRules, SetUpEdges, WritePolicy
from protocol.rules import HOSTS
from tests.simulation.service import ServiceSimulation
from tests.support import document

FIELDS = ("ipv4_src", "ipv4_dst")
PACKETS = [
    (s, dict(zip(FIELDS, x, strict=True))) for s in "ab" for x in product(range(4), repeat=2)
]
INGRESS = [{"id": x, "switch": x, "match": {"eth_type": 0x0800}} for x in "ab"]


def random_policy(random, per_switch=4):
    """On the two low bits of each address. Rules lead only to later switches, so nothing loops."""

    def bits():
        mask = random.randrange(4)
        return f"0.0.0.{random.randrange(4) & mask}/0.0.0.{mask}"

    def rule(switch, priority):
        rewritten = {random.choice(FIELDS): f"0.0.0.{random.randrange(4)}"}
        return {
            "switch": switch,
            "priority": priority,
            "match": {field: bits() for field in FIELDS},
            "arrives_from": random.choice([None, None, None, "a", switch]),
            "rewrite": random.choice([{}, rewritten]),
            "to": random.choice([None, switch, *[x for x in "abcd" if x > switch] * 3]),
        }

    return [rule(s, priority) for s in "abcd" for priority in random.sample(range(99), per_switch)]


def low_byte(address):
    return int(address.split(".")[-1])


def treat(rules, held, switch, header):
    """The rules that one packet meets, the way a switch would find them."""
    header, previous, met = dict(header), switch, []

    def matches(rule):
        pairs = ((header[k], *map(low_byte, text.split("/"))) for k, text in rule["match"].items())
        here = rule["switch"] == switch and rule["arrives_from"] in (None, previous)
        return here and all(bits & mask == value for bits, value, mask in pairs)

    while found := [i for i in held if matches(rules[i])]:
        met.append(max(found, key=lambda i: rules[i]["priority"]))
        rule = rules[met[-1]]
        header |= {field: low_byte(x) for field, x in rule["rewrite"].items()}
        if rule["to"] in (None, switch):
            break
        previous, switch = switch, rule["to"]
    return tuple(met)


def random_ingress(random):
    """Entries that overlap, and may leave some packets out."""
    narrow = [
        {"id": f"{x}{n}", "switch": x, "match": {field: f"0.0.0.{random.randrange(2)}/0.0.0.1"}}
        for x in "ab"
        for n, field in enumerate(FIELDS)
        if random.random() < 0.6
    ]
    return narrow + (INGRESS if not narrow or random.random() < 0.7 else [])


def change(old, new, ingress=INGRESS, *flows, **capacities):
    policy = {"ingress": ingress, "old": old, "new": new}
    network = document(*flows, spare=["abcdac", "bd"], delay=5, **capacities)
    return scenario_from_dict(network | {"policy": policy})


def fate(ingress, rules, switch, header):
    """By the scenario's rules: each switch that the packet leaves, where to, and its header."""

    def admits(entry):
        pairs = ((k, x.split("/")) for k, x in entry["match"].items() if k in FIELDS)
        return all(header[k] & low_byte(mask) == low_byte(x) for k, (x, mask) in pairs)

    steps = []
    if any(admits(entry) for entry in ingress if entry["switch"] == switch):
        for rule in (rules[i] for i in treat(rules, range(len(rules)), switch, header)):
            header = header | {field: low_byte(x) for field, x in rule["rewrite"].items()}
            steps += [(rule["switch"], rule["to"], *header.values())] if rule["to"] else []
    return steps


def forward(tables, switch, header):
    """The same, by the entries that the switches hold."""
    fields, tag, previous, steps = header | {"eth_type": 0x0800}, 0, None, []
    while found := [
        entry
        for entry in tables[switch].values()
        if entry.tag == tag and entry.arrives_from in (None, previous)
        if all(fields[name] & mask == value for name, value, mask in entry.match)
    ]:
        level = max(entry.level for entry in found)
        (does,) = {entry[4:] for entry in found if entry.level == level}
        rewrite, to, tag = does
        if to is None:
            break
        fields |= {name: fields[name] & ~mask | value for name, value, mask in rewrite}
        steps.append((switch, to or switch, *(fields[name] for name in FIELDS)))
        if to == HOSTS:
            break
        previous, switch = switch, to
    return steps


class PolicySite(ServiceSimulation):
    """After each change of one entry, every packet must meet one of the `allowed` policies."""

    holds_policy = True

    def __init__(self, network, store, conditions=None, features=None):
        self.entries = {switch: {} for switch in network.switches}
        self.peaks = Counter()
        self.allowed = None
        self.history = []
        """Each change, as its time, its switch and the entry that was put or None."""
        self._writing = dict.fromkeys(network.switches, 0.0)
        super().__init__(network, store, conditions or Conditions(), features)

    def install(self, scenario):
        update = self.apply(Request(scenario, force=True, old=True))
        assert update.state == "done", update.reason
        self.peaks.clear()

    def allow(self, *policies):
        """Each is a list of ingress entries and a list of rules."""
        self.allowed = [[fate(*policy, *packet) for policy in policies] for packet in PACKETS]
        self.check()

    def check(self):
        for packet, fates in zip(PACKETS, self.allowed or (), strict=False):
            assert forward(self.entries, *packet) in fates

    def counts(self):
        return Counter({switch: len(table) for switch, table in self.entries.items()})

    def _perform(self, name, session, action):
        match action:
            case ReadRules(epoch):
                self.after(self._writing[name] - self.now, self._read_all, name, session, epoch)
            case SetUpEdges(epoch, _, _, policy):
                features = self.tables[name].features
                self._write(name, session, policy, session.on_set_up, epoch, features)
            case WritePolicy(policy=policy):
                self._write(name, session, policy, session.on_policy_written, action)
            case _:
                super()._perform(name, session, action)

    def _read_all(self, name, session, epoch):
        session.on_read(epoch, self.tables[name].rules.values(), len(self.entries[name]))
        self._woken[name] = None

    def _write(self, name, session, policy, done, *args):
        """As the OpenFlow agent does, a millisecond for each entry. A crash stops it anywhere."""
        wanted, held = {entry.slot: entry for entry in policy}, self.entries[name]

        def step():
            if self.sessions.get(name) is not session:
                return
            put = [entry for slot, entry in wanted.items() if held.get(slot) != entry]
            gone = [entry for slot, entry in held.items() if slot not in wanted]
            self._random.shuffle(put)
            if not (put or gone) or (put and name in self._refusing):
                self._refusing -= {name} if put else set()
                done(*args, "the switch refused an entry" if put else None, self.now)
                self._woken[name] = None
                return
            if put:
                entry = max(put, key=lambda entry: entry.level)
                held[entry.slot] = entry
            else:
                del held[min(gone, key=lambda entry: entry.level).slot]
            self.history.append((self.now, name, entry if put else None))
            self.peaks[name] = max(self.peaks[name], len(held))
            self.check()
            self._writing[name] = self.now + 1
            self.after(1, step)

        self.after(self._writing[name] - self.now, step)
