from global_ctl.p4 import wire
from global_ctl.p4.wire import CONTROLLER_PORT, MAX_RULES, MAX_TASKS, Fault, Kind, TaskHeader, frame
from tests.p4.bench import HOST, TAGS, A, B, C, on_one_switch, vectors

EPOCH = 5
GOOD, REMOVING = Kind.GOOD_TO_MOVE, Kind.REMOVING
DONE = CONTROLLER_PORT, Kind.STATUS, EPOCH, 0


def task(*hops, rule=0, awaits=(0, 0), claims=(0, 0, 0), frees=(0, 0), sends=(0, 0, 0), **more):
    """Each hop is a port, a tag and the change in its weight."""
    places, weights = vectors(*hops)
    change = rule if hops else wire.NONE, places, 0, weights
    return TaskHeader(0, 0, *awaits, *claims, *change, *frees, *sends)._replace(**more)


def part(*tasks, epoch=EPOCH):
    counted = [each._replace(tasks=len(tasks)) for each in tasks]
    return [frame(Kind.INSTALL_UPDATE, epoch, *pair) for pair in enumerate(counted)]


def install(switch, *tasks, epoch=EPOCH):
    return switch.messages(CONTROLLER_PORT, *part(*tasks, epoch=epoch))


def signal(switch, port, kind, index, epoch=EPOCH):
    return switch.messages(port, frame(kind, epoch, index))


def rejections(switch, *frames):
    """Each as the task's epoch and index, and the fault."""
    (answers,) = switch.send(CONTROLLER_PORT, *frames).values()
    assert {wire.message_of(x).kind for x in answers} == {Kind.REJECTED}
    return [(*wire.message_of(x)[2:], wire.body_of(x, wire.StatusHeader).fault) for x in answers]


def weights(switch, rule=0):
    return wire.from_vector(switch.read(Kind.READ_RULE, rule).weights, wire.WEIGHT_BITS)[:2]


PREPARE = task((B, 0, 10), awaits=(GOOD, B), sends=(GOOD, A, 7))
PREPARED = [(A, GOOD, EPOCH, 7), DONE]


@on_one_switch
def test_install_update_starts_good_to_move_at_the_end_of_a_lane(switch):
    assert install(switch, task((B, 0, 10), claims=(B, 5, 5), sends=(GOOD, A, 7))) == PREPARED
    assert weights(switch) == [10, 0]


@on_one_switch
def test_good_to_move_installs_the_rule_and_travels_on(switch):
    assert install(switch, PREPARE) == []
    assert weights(switch) == [0, 0]
    assert signal(switch, B, GOOD, 0) == PREPARED
    assert weights(switch) == [10, 0]


@on_one_switch
def test_the_head_flips_in_one_change_and_journals_its_time(switch):
    switch.load(0, (A, 0, 10))
    install(
        switch, task((A, 0, -10), (B, 0, 10), awaits=(GOOD, B), sends=(REMOVING, A, 3), held=10)
    )
    before = switch.status()
    assert signal(switch, B, GOOD, 0) == [(A, REMOVING, EPOCH, 3), DONE]
    after, entry = switch.status(), switch.read(Kind.READ_CHANGE, 0)
    assert (before.changes, after.changes) == (0, 1)
    assert entry[:3] == (0, *vectors((A, 0, 0), (B, 0, 10)))
    assert before.now < entry.changed < after.now


@on_one_switch
def test_removing_deletes_the_rule_and_travels_on(switch):
    switch.load(0, (B, 0, 10))
    install(switch, task((B, 0, -10), awaits=(REMOVING, A), sends=(REMOVING, B, 2), held=10))
    assert weights(switch) == [10, 0]
    assert signal(switch, A, REMOVING, 0) == [(B, REMOVING, EPOCH, 2), DONE]
    assert weights(switch) == [0, 0]


@on_one_switch
def test_a_link_is_granted_in_rank_order_as_removings_free_it(switch):
    wanted = [10**10, 1, 6]
    claims = [task(claims=(B, bps, 10**10 - 1), sends=(GOOD, A, n)) for n, bps in enumerate(wanted)]
    elsewhere = task(claims=(C, 1, 1), sends=(GOOD, A, 9))
    leaves = [task(awaits=(REMOVING, C), frees=(B, bps)) for bps in (2, 5, 1)]
    assert install(switch, *claims, elsewhere, *leaves) == [(A, GOOD, EPOCH, 9)]
    assert signal(switch, C, REMOVING, 4) == [(A, GOOD, EPOCH, 0), (A, GOOD, EPOCH, 1)]
    assert signal(switch, C, REMOVING, 5) == []
    assert signal(switch, C, REMOVING, 6) == [(A, GOOD, EPOCH, 2), DONE]


@on_one_switch
def test_one_removing_can_set_off_hundreds_of_moves(switch):
    claims = [task(claims=(B, 1, 0), sends=(GOOD, A, n)) for n in range(500)]
    install(switch, task(awaits=(REMOVING, C), frees=(B, 500)), *claims)
    assert signal(switch, C, REMOVING, 0) == [*((A, GOOD, EPOCH, n) for n in range(500)), DONE]


@on_one_switch
def test_an_inloop_move_waits_for_the_removing_of_the_move_before(switch):
    other = task((C, 0, 4), rule=TAGS, wakers=1)
    watch = task(awaits=(REMOVING, C), wake_first=0, wake_second=1)
    install(switch, PREPARE._replace(wakers=1), other, watch)
    assert signal(switch, B, GOOD, 0) == []
    assert weights(switch) == weights(switch, TAGS) == [0, 0]
    assert signal(switch, C, REMOVING, 2) == PREPARED
    assert (weights(switch), weights(switch, TAGS)) == ([10, 0], [4, 0])


@on_one_switch
def test_an_early_signal_is_kept_for_its_own_epoch(switch):
    assert signal(switch, B, GOOD, 0) == []
    assert install(switch, PREPARE) == PREPARED
    assert install(switch, PREPARE._replace(held=10), epoch=EPOCH + 1) == []


@on_one_switch
def test_duplicates_count_once(switch):
    frames = part(PREPARE._replace(wakers=1), task(awaits=(REMOVING, C), wake_first=0))
    assert switch.messages(CONTROLLER_PORT, frames[0], *frames, *frames) == []
    assert signal(switch, B, GOOD, 0) == signal(switch, B, GOOD, 0) == []
    assert signal(switch, C, REMOVING, 1) == PREPARED
    assert signal(switch, C, REMOVING, 1) == switch.messages(CONTROLLER_PORT, *frames) == []
    assert weights(switch) == [10, 0]


@on_one_switch
def test_stale_messages_change_nothing(switch):
    install(switch, PREPARE)
    assert signal(switch, B, GOOD, 0, epoch=EPOCH - 1) == []
    assert signal(switch, B, GOOD, 0) == PREPARED
    stale = part(task((B, 0, 1), held=10), epoch=EPOCH - 1)
    assert rejections(switch, *stale) == [(EPOCH - 1, 0, Fault.STALE)]
    switch.load(0, (C, 0, 1), epoch=EPOCH)
    assert weights(switch) == [10, 0]


@on_one_switch
def test_a_busy_switch_takes_no_new_stage_or_rule(switch):
    install(switch, PREPARE)
    early = part(task((B, 0, 1)), epoch=EPOCH + 1)
    assert rejections(switch, *early) == [(EPOCH + 1, 0, Fault.BUSY)]
    switch.load(0, (C, 0, 1), epoch=EPOCH + 1)
    assert signal(switch, B, GOOD, 0) == PREPARED
    assert weights(switch) == [10, 0]


@on_one_switch
def test_each_stage_starts_with_its_own_residual(switch):
    install(switch, task(claims=(B, 1, 100)), epoch=EPOCH - 1)
    assert install(switch, task(claims=(B, 2, 1)), task(awaits=(REMOVING, A), frees=(B, 1))) == []
    assert switch.status().finished == 0
    assert signal(switch, A, REMOVING, 1) == [DONE]


@on_one_switch
def test_nothing_runs_until_a_lost_task_has_been_sent_again(switch):
    frames = part(task((B, 0, 10), sends=(GOOD, A, 7)), task(), task())
    assert switch.messages(CONTROLLER_PORT, frames[0], frames[2]) == []
    assert switch.status()[2:5] == (3, 1, 0)
    assert switch.messages(CONTROLLER_PORT, *frames[1:]) == PREPARED


@on_one_switch
def test_resend_repeats_just_the_signals_already_sent_and_reports(switch):
    sent = install(switch, task(sends=(GOOD, A, 1)), PREPARE, task(), task(sends=(REMOVING, C, 2)))
    assert sent == [(A, GOOD, EPOCH, 1), (C, REMOVING, EPOCH, 2)]
    assert switch.messages(CONTROLLER_PORT, frame(Kind.RESEND, EPOCH)) == [
        *sent,
        (CONTROLLER_PORT, Kind.RESEND, EPOCH, 0),
    ]
    assert switch.messages(CONTROLLER_PORT, frame(Kind.RESEND, EPOCH + 1)) == [
        (CONTROLLER_PORT, Kind.RESEND, EPOCH + 1, 0)
    ]
    assert switch.status()[2:5] == (4, 4, 3)


@on_one_switch
def test_each_message_counts_only_from_its_own_side(switch):
    load = frame(Kind.LOAD_RULE, 0, 0, wire.RuleHeader(0, *vectors((C, 0, 1))))
    for port in (HOST, A):
        commands = (
            load,
            *part(task((B, 0, 1))),
            frame(Kind.HALT, 9),
            frame(Kind.RESEND),
            frame(Kind.STATUS),
        )
        assert switch.send(port, *commands) == {}
    assert weights(switch) == [0, 0]
    install(switch, PREPARE, task(awaits=(GOOD, HOST)))
    for port in (HOST, A, CONTROLLER_PORT):
        assert signal(switch, port, GOOD, 0) == signal(switch, port, GOOD, 1) == []
    assert signal(switch, B, REMOVING, 0) == []
    assert switch.status().finished == 0


@on_one_switch
def test_malformed_messages_are_dropped(switch):
    (good,) = part(task((B, 0, 1)))
    wrong_version, unknown = good[:14] + b"\x09" + good[15:], good[:15] + b"\x63" + good[16:]
    too_many = frame(Kind.INSTALL_UPDATE, EPOCH, 0, task(tasks=MAX_TASKS + 1))
    no_rule = frame(Kind.INSTALL_UPDATE, EPOCH, 0, task((B, 0, 1), rule=MAX_RULES, tasks=1))
    assert switch.send(CONTROLLER_PORT, good[:-1], unknown) == {}
    assert signal(switch, A, GOOD, MAX_TASKS) == []
    faults = [fault for _, _, fault in rejections(switch, wrong_version, too_many, no_rule)]
    assert faults == [Fault.OTHER_VERSION, Fault.OUT_OF_RANGE, Fault.OUT_OF_RANGE]
    assert switch.status()[3:] == (0, 0, 0, 0, 0)


@on_one_switch
def test_a_task_made_for_another_rule_is_rejected_and_nothing_of_its_stage_runs(switch):
    switch.load(0, (A, 0, 10))
    before = switch.read(Kind.READ_RULE, 0)
    harmless = task((C, 0, 1), rule=TAGS, sends=(GOOD, A, 7))
    wrong = [
        task((A, 0, -9), (B, 0, 9), held=9),
        task((C, 0, -10), (B, 0, 10), held=10),
        task((A, 1, -10), (B, 0, 10), held=10),
        task((B, 0, 10)),
    ]
    for epoch, each in enumerate(wrong, 1):
        frames = part(harmless, each, task(), epoch=epoch)
        assert rejections(switch, *frames) == [(epoch, 1, Fault.OTHER_RULE)]
    assert (switch.read(Kind.READ_RULE, 0), switch.status().changes) == (before, 0)
    assert install(switch, task((A, 0, -10), (B, 0, 10), held=10)) == [DONE]


@on_one_switch
def test_a_change_that_takes_more_than_a_hop_has_is_rejected(switch):
    switch.load(0, (A, 0, 10))
    greedy = task((A, 0, -11), (B, 0, 11), held=10, sends=(REMOVING, A, 0))
    assert rejections(switch, *part(task(), greedy)) == [(EPOCH, 1, Fault.UNDERFLOW)]
    assert weights(switch) == [10, 0]


@on_one_switch
def test_halt_ends_a_stage_whose_signal_never_came(switch):
    install(switch, PREPARE)
    switch.send(CONTROLLER_PORT, frame(Kind.HALT, EPOCH))
    assert switch.status().tasks == 1
    switch.send(CONTROLLER_PORT, frame(Kind.HALT, EPOCH + 1))
    assert signal(switch, B, GOOD, 0) == []
    assert weights(switch) == [0, 0]
    switch.load(0, (C, 0, 3), epoch=EPOCH + 1)
    (done,) = install(switch, task((C, 0, 1), held=3), epoch=EPOCH + 2)
    assert (done[1:3], weights(switch)) == ((Kind.STATUS, EPOCH + 2), [4, 0])
