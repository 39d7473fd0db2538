import time
from dataclasses import replace
from random import Random

from global_ctl.p4.wire import Kind
from tests.p4.service.testbed import address, bed, configure, in_a_namespace, target, until

PATHS = "abd", "acd", "abcd", "acbd"


def applied(service, update, *arguments, **flags):
    outcome = service.client.apply(update, *arguments, force=True, **flags)
    assert outcome.state == "done", outcome.reason
    return outcome


def paths(service):
    return {f.id: ["".join(x.path) for x in f.old] for f in service.client.current().flows}


def assert_none_lost(traffic):
    tally = traffic.finish(updated=False)
    assert (+tally.lost, +tally.duplicated) == ({}, {})
    assert tally.sent.total() > 0
    return tally


def random_target(random):
    def routing(reverse=False):
        chosen = [path[::-1] if reverse else path for path in random.sample(PATHS, 2)]
        share = random.choice([0.25, 0.5, 1, 1])
        return chosen[0] if share == 1 else {chosen[0]: share, chosen[1]: 1 - share}

    flows = [(name, 2, "", routing()) for name in "fg"] + [("h", 2, "", routing(True))]
    flows += [(name, 1.5, "", routing()) for name in "xy" if random.random() < 0.5]
    return target(*flows)


@in_a_namespace
def test_successive_random_updates_lose_no_packet_and_leave_no_growth(full):
    random = Random(1)
    steady = [("f", 1, "abd", "abd"), ("g", 1, "abd", "abd"), ("h", 1, "dba", "dba")]
    everything = target(*steady, ("x", 1, "", "abd"), ("y", 1, "", "abd"))
    with bed() as net:
        with net.launcher() as service:
            applied(service, target(*steady))
            with net.traffic(everything) as traffic:
                attempts = [
                    applied(
                        service,
                        random_target(random),
                        random.choice(["segway"] * 3 + ["two-phase"]),
                    ).attempts
                    for _ in range(200 if full else 20)
                ]
                tally = assert_none_lost(traffic)
            flows = service.client.current().flows
            time.sleep(2.5)
        holdings = net.assert_registers_are(flows)
    print(f"{len(attempts)} updates, {tally.sent.total()} packets, {net.tagged} tagged on links")
    print({name: (len(rules), entries, used) for name, (rules, entries, used) in holdings.items()})
    assert max(attempts) <= 1
    assert net.tagged > 0 < min(tally.sent[name] for name in "fghxy")
    for rules, entries, used in holdings.values():
        assert entries == len(rules)
        assert used <= 5 * 8


@in_a_namespace
def test_an_update_finishes_after_the_controller_is_killed_in_the_middle_of_it():
    move = target(("f", 1, "abd", "acd"), ("g", 1, "abcd", "acbd"))
    back = target(("f", 1, "acd", "abd"), ("g", 1, "acbd", "abcd"))
    with bed() as net:
        with net.launcher() as service:
            applied(service, back)
            with net.traffic(move) as traffic:
                for update, kind in ((move, Kind.GOOD_TO_MOVE), (back, Kind.REMOVING)):
                    net.withheld = {kind}
                    number = service.client.apply(update, wait=False).number
                    until(lambda kind=kind: kind in net.seen)
                    service.stop(crash=True)
                    net.withheld = set()
                    service.start()
                    assert service.client.wait(number).state == "done"
                    assert paths(service) == {x.id: ["".join(x.new[0].path)] for x in update.flows}
                assert_none_lost(traffic)
            flows = service.client.current().flows
            loads = [x["program_loaded"] for x in service.events() if "program_loaded" in x]
        assert loads == [True] * 4 + [False] * 8
        net.assert_registers_are(flows)


@in_a_namespace
def test_a_cut_link_halts_an_update_and_a_target_round_it_applies():
    with bed() as net:
        with net.launcher() as service:
            applied(service, target(("f", 1, "", "abd"), ("g", 1, "", "acd")))
            move = target(("f", 1, "abd", "acd"), ("g", 1, "acd", "acd"))
            with net.traffic(move) as traffic:
                net.withheld = {Kind.GOOD_TO_MOVE}
                number = service.client.apply(move, wait=False).number
                until(lambda: net.seen)
                net.cut.add("ac")
                halted = service.client.wait(number)
                lost = traffic.finish(updated=False).lost
            assert (halted.state, "link a-c is down" in halted.reason) == ("halted", True)
            assert lost["f"] == 0 < lost["g"]
            net.withheld = set()
            around = target(("f", 1, "abd", "abcd"), ("g", 1, "abd", "abd"))
            applied(service, around)
            with net.traffic(around) as traffic:
                assert_none_lost(traffic)
            flows = service.client.current().flows
        net.assert_registers_are(flows)


@in_a_namespace
def test_flows_leave_a_dead_switch_and_return_once_it_is_started_again():
    with bed() as net:
        with net.launcher() as service:
            applied(service, target(("f", 1, "", "abcd"), ("g", 1, "", "abd")))
            net.kill_switch("b")
            until(
                lambda: "b" in (status := service.client.status()).absent and not status.unsettled
            )
            around = target(("f", 1, "acd", "acd"), ("g", 1, "acd", "acd"))
            applied(service, around)
            net.start_switch("b")
            with net.traffic(around) as traffic:
                until(
                    lambda: (
                        not ((x := service.client.status()).absent or x.links_down or x.unsettled)
                    )
                )
                applied(service, target(("f", 1, "", "abd"), ("g", 1, "", "abcd")))
                assert_none_lost(traffic)
            flows = service.client.current().flows
        net.assert_registers_are(flows)


@in_a_namespace
def test_a_switch_that_restarts_gets_its_rules_back():
    steady = target(("f", 1, {"abd": 0.5, "abcd": 0.5}, {"abd": 0.5, "abcd": 0.5}))
    with bed() as net:
        with net.launcher() as service:
            applied(service, steady)
            net.kill_switch("b")
            net.start_switch("b")
            until(lambda: any(x.get("restored") for x in service.events()))
            with net.traffic(steady) as traffic:
                assert_none_lost(traffic)
            flows = service.client.current().flows
        net.assert_registers_are(flows)


@in_a_namespace
def test_abort_and_rollback_lose_no_packet():
    move = target(("f", 1, "abd", "acd"))
    with bed() as net, net.launcher() as service:
        applied(service, target(("f", 1, "", "abd")))
        with net.traffic(move) as traffic:
            net.withheld = {Kind.GOOD_TO_MOVE}
            number = service.client.apply(move, wait=False).number
            until(lambda: net.seen)
            assert service.client.abort(number).state == "aborted"
            assert paths(service) == {"f": ["abd"]}
            net.withheld = set()
            applied(service, move)
            assert service.client.rollback().state == "done"
            assert_none_lost(traffic)
        assert paths(service) == {"f": ["abd"]}


@in_a_namespace
def test_a_narrower_flow_takes_its_packets_from_a_wider_one_and_gives_them_back():
    wide = "wide", 1, "abd", "abd", {"match": {"ipv4_dst": address("d")}}
    other = "other", 1, "bd", "bd", {"match": {"ipv4_dst": address("d")}}
    both = target(wide, ("narrow", 1, "", "acd"))
    with bed() as net:
        with net.launcher() as service:
            applied(service, target(wide))
            with net.traffic(both) as traffic:
                for update in (both, target(wide, other, ("narrow", 1, "", "abcd")), target(wide)):
                    applied(service, update)
                assert assert_none_lost(traffic).sent["narrow"] > 0
            flows = service.client.current().flows
        net.assert_registers_are(flows)


@in_a_namespace
def test_a_new_store_takes_over_the_rules_of_a_lost_one():
    move = target(("f", 1, "abd", "acd"))
    with bed() as net:
        with net.launcher() as service:
            for path in ("abd", "acd", "abd"):
                applied(service, target(("f", 1, "", path), ("g", 1, "", path)))
        launcher = net.launcher()
        launcher.ready = lambda: None
        with net.traffic(move) as traffic, launcher as service:
            applied(service, move)
            assert_none_lost(traffic)
            flows = service.client.current().flows
        net.assert_registers_are(flows)


@in_a_namespace
def test_what_the_program_cannot_do_is_refused_and_crossed_cables_are_named():
    add = target(("f", 1, "", "abd"))
    reserved = target(("f", 1, "", "abd", {"match": {"vlan_vid": 4000}}))
    with bed() as net:
        with net.launcher() as service:
            for update, strategy in ((add, "centralized"), (add, "paper"), (reserved, "segway")):
                outcome = service.client.apply(update, strategy)
                assert (outcome.state, "the P4 program" in outcome.reason) == ("refused", True)
        ports = net.emulation.ports["a"]
        ports["b"], ports["c"] = ports["c"], ports["b"]
        with configure(net.launcher(), patience_s=10) as service:
            outcome = service.client.apply(replace(add, name="crossed"))
        assert outcome.state == "refused"
        assert "the port of a toward b leads to c" in outcome.reason


@in_a_namespace
def test_a_switch_rejects_tasks_for_a_rule_that_it_has_lost_and_the_update_is_planned_again():
    with bed() as net:
        with net.launcher() as service:
            applied(service, target(("f", 1, "", "abd")))
            net.switches["b"]._thrift()._call("standard:bm_register_reset", 0, b"ez_rule_weights")
            assert applied(service, target(("f", 1, "", "acd"))).attempts == 2
            causes = [event.get("cause", "") for event in service.events()]
            flows = service.client.current().flows
        assert any(cause.startswith("b: flow f: the rule here is not") for cause in causes)
        net.assert_registers_are(flows)


@in_a_namespace
def test_repair_moves_a_flow_off_a_cut_link():
    with bed() as net, net.launcher(repair={}) as service:
        applied(service, target(("f", 1, "", "abd")))
        net.cut.add("bd")
        (path,) = until(lambda: (now := paths(service)["f"]) != ["abd"] and now)
        assert "bd" not in path
        with net.traffic(target(("f", 1, path, path))) as traffic:
            assert_none_lost(traffic)
