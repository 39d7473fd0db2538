/* The registers: all that a switch remembers. */

// Rules. A table entry says which flow and tag each is for.
register<ez_index_t>(1) ez_rules_used;
register<ez_hops_t>(EZ_MAX_RULES) ez_rule_hops;
register<ez_weights_t>(EZ_MAX_RULES) ez_rule_weights;

// The ports of recent fragmented datagrams, by a hash of their addresses and id.
const bit<32> EZ_DATAGRAMS = 4096;
register<bit<32>>(EZ_DATAGRAMS) ez_datagram_ports;

// The journal, a ring of the latest rule changes.
register<bit<32>>(1) ez_journal_length;
register<ez_time_t>(EZ_MAX_CHANGES) ez_journal_time;
register<ez_index_t>(EZ_MAX_CHANGES) ez_journal_rule;
register<ez_hops_t>(EZ_MAX_CHANGES) ez_journal_hops;
register<ez_weights_t>(EZ_MAX_CHANGES) ez_journal_weights;

// Tasks, under the names that ez_task_t gives their parts.
register<ez_index_t>(EZ_MAX_TASKS) ez_task_missing;  // wakers, signals and grants yet to come
register<bit<16>>(EZ_MAX_TASKS) ez_task_await;  // kind and port; 0 once it is heard
register<bit<64>>(EZ_MAX_TASKS) ez_task_early;  // epoch, kind and port of a signal that came first
register<ez_bps_t>(EZ_MAX_TASKS) ez_task_claim;
register<ez_index_t>(EZ_MAX_TASKS) ez_task_next_claim;  // on the same link
register<ez_index_t>(EZ_MAX_TASKS) ez_task_rule;
register<ez_weights_t>(EZ_MAX_TASKS) ez_task_change;
register<bit<72>>(EZ_MAX_TASKS) ez_task_free;  // port and bits per second
register<bit<32>>(EZ_MAX_TASKS) ez_task_send;  // kind, port and task
register<bit<32>>(EZ_MAX_TASKS) ez_task_wake;  // two tasks

// Links, by port. Each has a list of the claims not yet granted, in rank order.
register<ez_epoch_t>(EZ_MAX_PORTS + 1) ez_link_epoch;  // the other three hold for this epoch only
register<ez_bps_t>(EZ_MAX_PORTS + 1) ez_link_residual;
register<ez_index_t>(EZ_MAX_PORTS + 1) ez_link_first_claim;
register<ez_index_t>(EZ_MAX_PORTS + 1) ez_link_last_claim;

// Tasks in the order in which they became ready. The first `finished` of them have run.
register<ez_index_t>(EZ_MAX_TASKS) ez_ready_queue;

struct ez_stage_t {
    ez_epoch_t epoch;
    ez_index_t tasks;
    ez_index_t installed;
    ez_index_t ready;
    ez_index_t finished;
}

register<bit<112>>(1) ez_current_stage;

action ez_read_stage(out ez_stage_t stage) {
    bit<112> bits;
    ez_current_stage.read(bits, 0);
    stage = {bits[111:64], bits[63:48], bits[47:32], bits[31:16], bits[15:0]};
}

action ez_write_stage(in ez_stage_t stage) {
    ez_current_stage.write(
        0, stage.epoch ++ stage.tasks ++ stage.installed ++ stage.ready ++ stage.finished);
}

action ez_write_hops(in ez_index_t rule, in ez_hops_t hops) {
    ez_index_t used;
    ez_rules_used.read(used, 0);
    ez_rules_used.write(0, used + ((rule + 1) |-| used));
    ez_rule_hops.write((bit<32>) rule, hops);
}

// No task runs until all have arrived, so a stage that is only partly here can still give way.
bool ez_running(in ez_stage_t stage) {
    return stage.installed == stage.tasks && stage.finished < stage.tasks;
}
