from local_agent.table import Table
from protocol.rules import Hop, Rule

F, G = ("f", 0), ("g", 0)


def test_changes_share_a_batch_and_only_the_last_of_a_rule_is_sent():
    table = Table([Rule(*G, (Hop("b", 0, 1),))])
    table.write(F, {("b", 0): 1})
    table.write(F, {("c", 0): 1})
    table.write(G, {})
    assert table.take_batch() == (1, (Rule(*F, (Hop("c", 0, 1),)), Rule(*G, ())))
    assert table.take_batch() is None


def test_a_change_of_booking_alone_does_not_reach_the_switch():
    table = Table([Rule(*F, (Hop("b", 0, 1), Hop("c", 0, 2)))])
    table.write(F, {("b", 0): 10, ("c", 0): 20})
    assert (table.take_batch(), table.weights(F)["c", 0]) == (None, 20)


def test_a_waiter_needs_the_latest_change_of_its_rule():
    table, called = Table(), []
    for to in "bc":
        table.write(F, {(to, 0): 1})
        table.take_batch()
    table.when_confirmed([F], lambda: called.append("f"))
    table.when_confirmed([G], lambda: called.append("g"))
    table.confirm(1)
    assert called == ["g"]
    table.confirm(2)
    assert called == ["g", "f"]
