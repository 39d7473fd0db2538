/* The registers: all that a switch remembers. */

// Rules, at MAX_TAGS * flow + tag.
const int MAX_RULES = MAX_FLOWS * MAX_TAGS;
register<hops_t>(MAX_RULES) rule_hops;
register<weights_t>(MAX_RULES) rule_weights;

// The journal, a ring of the latest rule changes.
register<bit<32>>(1) journal_length;
register<time_t>(MAX_CHANGES) journal_time;
register<index_t>(MAX_CHANGES) journal_rule;
register<hops_t>(MAX_CHANGES) journal_hops;
register<weights_t>(MAX_CHANGES) journal_weights;

// Tasks, under the names that task_t gives their parts.
register<index_t>(MAX_TASKS) task_missing;  // wakers, signals and grants yet to come
register<bit<16>>(MAX_TASKS) task_await;  // kind and port; 0 once it is heard
register<bit<64>>(MAX_TASKS) task_early;  // epoch, kind and port of a signal that came first
register<bps_t>(MAX_TASKS) task_claim;
register<index_t>(MAX_TASKS) task_next_claim;  // on the same link
register<index_t>(MAX_TASKS) task_rule;
register<weights_t>(MAX_TASKS) task_change;
register<bit<72>>(MAX_TASKS) task_free;  // port and bits per second
register<bit<32>>(MAX_TASKS) task_send;  // kind, port and task
register<bit<32>>(MAX_TASKS) task_wake;  // two tasks

// Links, by port. Each has a list of the claims not yet granted, in rank order.
register<epoch_t>(MAX_PORTS + 1) link_epoch;  // the other three hold for this epoch only
register<bps_t>(MAX_PORTS + 1) link_residual;
register<index_t>(MAX_PORTS + 1) link_first_claim;
register<index_t>(MAX_PORTS + 1) link_last_claim;

// Tasks in the order in which they became ready. The first `finished` of them have run.
register<index_t>(MAX_TASKS) ready_queue;

struct stage_t {
    epoch_t epoch;
    index_t tasks;
    index_t installed;
    index_t ready;
    index_t finished;
}

register<bit<112>>(1) current_stage;

action read_stage(out stage_t stage) {
    bit<112> bits;
    current_stage.read(bits, 0);
    stage = {bits[111:64], bits[63:48], bits[47:32], bits[31:16], bits[15:0]};
}

action write_stage(in stage_t stage) {
    current_stage.write(
        0, stage.epoch ++ stage.tasks ++ stage.installed ++ stage.ready ++ stage.finished);
}

// No task runs until all have arrived, so a stage that is only partly here can still give way.
bool running(in stage_t stage) {
    return stage.installed == stage.tasks && stage.finished < stage.tasks;
}
