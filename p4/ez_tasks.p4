/* Scheduling: tasks wait for signals, links and each other, and then change rules. */

// One more of the things that a task awaits has come.
control EzSatisfy(inout ez_stage_t stage, in ez_index_t task) {
    apply {
        ez_index_t missing;
        ez_task_missing.read(missing, (bit<32>) task);
        ez_task_missing.write((bit<32>) task, missing - 1);
        if (missing == 1) {
            ez_ready_queue.write((bit<32>) stage.ready, task);
            stage.ready = stage.ready + 1;
        }
    }
}

// Put a task last in the queue for its link. Tasks arrive in rank order.
control EzClaim(in ez_stage_t stage, in ez_index_t task, in ez_task_t part) {
    apply {
        bit<32> port = (bit<32>) part.claim_port;
        ez_epoch_t epoch;
        ez_index_t first;
        ez_index_t last;
        ez_link_epoch.read(epoch, port);
        ez_link_first_claim.read(first, port);
        ez_link_last_claim.read(last, port);
        if (epoch != stage.epoch) {
            ez_link_epoch.write(port, stage.epoch);
            ez_link_residual.write(port, part.residual);
            first = EZ_NONE;
        }
        if (first == EZ_NONE) {
            ez_link_first_claim.write(port, task);
        } else {
            ez_task_next_claim.write((bit<32>) last, task);
        }
        ez_link_last_claim.write(port, task);
        ez_task_next_claim.write((bit<32>) task, EZ_NONE);
        ez_task_claim.write((bit<32>) task, part.claim_bps);
    }
}

// Grant a link to its first claim only, so that a move never takes what an earlier one needs.
// `port` is cleared once there is nothing more to grant.
control EzGrant(inout ez_stage_t stage, inout ez_port_t port) {
    apply {
        ez_epoch_t epoch;
        ez_index_t task;
        ez_index_t next = EZ_NONE;
        ez_link_epoch.read(epoch, (bit<32>) port);
        ez_link_first_claim.read(task, (bit<32>) port);
        if (epoch == stage.epoch && task != EZ_NONE) {
            ez_bps_t residual;
            ez_bps_t claim;
            ez_link_residual.read(residual, (bit<32>) port);
            ez_task_claim.read(claim, (bit<32>) task);
            if (claim <= residual) {
                ez_task_next_claim.read(next, (bit<32>) task);
                ez_link_first_claim.write((bit<32>) port, next);
                ez_link_residual.write((bit<32>) port, residual - claim);
                EzSatisfy.apply(stage, task);
            }
        }
        if (next == EZ_NONE) {
            port = EZ_NO_PORT;
        }
    }
}

// Send a task's GoodToMove or Removing, if it has one. Clone session n leads to port n. The clone
// joins that port's queue behind the traffic, so a Removing follows the last old packet.
control EzSignal(inout ez_metadata_t meta, in ez_index_t task) {
    apply {
        bit<32> send;
        ez_task_send.read(send, (bit<32>) task);
        if (send[23:16] != EZ_NO_PORT) {
            meta.signal_kind = send[31:24];
            meta.signal_task = send[15:0];
            clone_preserving_field_list(CloneType.I2E, (bit<32>) send[23:16], EZ_SIGNAL);
        }
    }
}

action ez_change_rule(in ez_index_t rule, in ez_weights_t weights, in ez_time_t now) {
    ez_hops_t hops;
    ez_rule_hops.read(hops, (bit<32>) rule);
    ez_rule_weights.write((bit<32>) rule, weights);

    bit<32> length;
    ez_journal_length.read(length, 0);
    ez_journal_length.write(0, length + 1);
    bit<32> entry = length & (EZ_MAX_CHANGES - 1);
    ez_journal_time.write(entry, now);
    ez_journal_rule.write(entry, rule);
    ez_journal_hops.write(entry, hops);
    ez_journal_weights.write(entry, weights);
}

// The top bit of each weight. It is set in one that has gone below zero.
const ez_weights_t EZ_SIGNS =
    0x80000000_80000000_80000000_80000000_80000000_80000000_80000000_80000000;

// Run the next ready task, or else give its number and the fault.
control EzRun(inout ez_stage_t stage, inout ez_metadata_t meta, inout ez_index_t task,
              inout EzFault fault) {
    EzSatisfy() satisfy;

    apply {
        ez_index_t rule;
        bit<72> free;
        bit<32> wake;
        ez_ready_queue.read(task, (bit<32>) stage.finished);
        ez_task_rule.read(rule, (bit<32>) task);
        ez_task_free.read(free, (bit<32>) task);
        ez_task_wake.read(wake, (bit<32>) task);

        if (rule != EZ_NONE) {
            ez_weights_t weights;
            ez_weights_t change;
            ez_rule_weights.read(weights, (bit<32>) rule);
            ez_task_change.read(change, (bit<32>) task);
            // One addition turns every lane of a move at once.
            weights = weights + change;
            if (weights & EZ_SIGNS != 0) {
                fault = EzFault.UNDERFLOW;
                return;
            }
            ez_change_rule(rule, weights, meta.now);
        }
        stage.finished = stage.finished + 1;
        meta.granting = free[71:64];
        if (meta.granting != EZ_NO_PORT) {
            ez_bps_t residual;
            ez_link_residual.read(residual, (bit<32>) meta.granting);
            ez_link_residual.write((bit<32>) meta.granting, residual + free[63:0]);
        }
        EzSignal.apply(meta, task);
        if (wake[31:16] != EZ_NONE) {
            satisfy.apply(stage, wake[31:16]);
        }
        if (wake[15:0] != EZ_NONE) {
            satisfy.apply(stage, wake[15:0]);
        }
    }
}
