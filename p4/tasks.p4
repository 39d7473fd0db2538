/* Scheduling: tasks wait for signals, links and each other, and then change rules. */

// One more of the things that a task awaits has come.
control Satisfy(inout stage_t stage, in index_t task) {
    apply {
        index_t missing;
        task_missing.read(missing, (bit<32>) task);
        task_missing.write((bit<32>) task, missing - 1);
        if (missing == 1) {
            ready_queue.write((bit<32>) stage.ready, task);
            stage.ready = stage.ready + 1;
        }
    }
}

// Put a task last in the queue for its link. Tasks arrive in rank order.
control Claim(in stage_t stage, in index_t task, in task_t part) {
    apply {
        bit<32> port = (bit<32>) part.claim_port;
        epoch_t epoch;
        index_t first;
        index_t last;
        link_epoch.read(epoch, port);
        link_first_claim.read(first, port);
        link_last_claim.read(last, port);
        if (epoch != stage.epoch) {
            link_epoch.write(port, stage.epoch);
            link_residual.write(port, part.residual);
            first = NONE;
        }
        if (first == NONE) {
            link_first_claim.write(port, task);
        } else {
            task_next_claim.write((bit<32>) last, task);
        }
        link_last_claim.write(port, task);
        task_next_claim.write((bit<32>) task, NONE);
        task_claim.write((bit<32>) task, part.claim_bps);
    }
}

// Grant a link to its first claim only, so that a move never takes what an earlier one needs.
// `port` is cleared once there is nothing more to grant.
control Grant(inout stage_t stage, inout port_t port) {
    apply {
        epoch_t epoch;
        index_t task;
        index_t next = NONE;
        link_epoch.read(epoch, (bit<32>) port);
        link_first_claim.read(task, (bit<32>) port);
        if (epoch == stage.epoch && task != NONE) {
            bps_t residual;
            bps_t claim;
            link_residual.read(residual, (bit<32>) port);
            task_claim.read(claim, (bit<32>) task);
            if (claim <= residual) {
                task_next_claim.read(next, (bit<32>) task);
                link_first_claim.write((bit<32>) port, next);
                link_residual.write((bit<32>) port, residual - claim);
                Satisfy.apply(stage, task);
            }
        }
        if (next == NONE) {
            port = NO_PORT;
        }
    }
}

// Send a task's GoodToMove or Removing, if it has one. Clone session n leads to port n. The clone
// joins that port's queue behind the traffic, so a Removing follows the last old packet.
control Signal(inout metadata_t meta, in index_t task) {
    apply {
        bit<32> send;
        task_send.read(send, (bit<32>) task);
        if (send[23:16] != NO_PORT) {
            meta.signal_kind = send[31:24];
            meta.signal_task = send[15:0];
            clone_preserving_field_list(CloneType.I2E, (bit<32>) send[23:16], SIGNAL);
        }
    }
}

// One addition turns every lane of a move at once.
action change_rule(in index_t task, in index_t rule, in time_t now) {
    hops_t hops;
    weights_t weights;
    weights_t change;
    rule_hops.read(hops, (bit<32>) rule);
    rule_weights.read(weights, (bit<32>) rule);
    task_change.read(change, (bit<32>) task);
    weights = weights + change;
    rule_weights.write((bit<32>) rule, weights);

    bit<32> length;
    journal_length.read(length, 0);
    journal_length.write(0, length + 1);
    bit<32> entry = length & (MAX_CHANGES - 1);
    journal_time.write(entry, now);
    journal_rule.write(entry, rule);
    journal_hops.write(entry, hops);
    journal_weights.write(entry, weights);
}

// Run the next ready task.
control Run(inout stage_t stage, inout metadata_t meta) {
    Satisfy() satisfy;

    apply {
        index_t task;
        index_t rule;
        bit<72> free;
        bit<32> wake;
        ready_queue.read(task, (bit<32>) stage.finished);
        task_rule.read(rule, (bit<32>) task);
        task_free.read(free, (bit<32>) task);
        task_wake.read(wake, (bit<32>) task);
        stage.finished = stage.finished + 1;

        if (rule != NONE) {
            change_rule(task, rule, meta.now);
        }
        meta.granting = free[71:64];
        if (meta.granting != NO_PORT) {
            bps_t residual;
            link_residual.read(residual, (bit<32>) meta.granting);
            link_residual.write((bit<32>) meta.granting, residual + free[63:0]);
        }
        Signal.apply(meta, task);
        if (wake[31:16] != NONE) {
            satisfy.apply(stage, wake[31:16]);
        }
        if (wake[15:0] != NONE) {
            satisfy.apply(stage, wake[15:0]);
        }
    }
}
