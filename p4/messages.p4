/* The handlers of InstallUpdate, GoodToMove, Removing and Resend, and the report. */

// Take tasks strictly in order. That drops duplicates, and one count tells the controller
// where to resume after a loss.
control Install(inout stage_t stage, inout metadata_t meta, in message_t message, in task_t part) {
    apply {
        if (message.epoch > stage.epoch && message.index == 0 && !running(stage)
                && part.tasks != 0 && part.tasks <= MAX_TASKS) {
            stage = {message.epoch, part.tasks, 0, 0, 0};
        }
        if (message.epoch != stage.epoch || message.index != stage.installed
                || stage.installed == stage.tasks) {
            return;
        }
        bit<32> task = (bit<32>) message.index;
        stage.installed = stage.installed + 1;

        bit<64> early;
        bit<16> await = part.await_kind ++ part.await_port;
        index_t missing = part.wakers + 1;  // the one is this message
        task_early.read(early, task);
        if (early == stage.epoch ++ await) {
            await = 0;
        }
        if (await != 0) {
            missing = missing + 1;
        }
        if (part.claim_port != NO_PORT) {
            missing = missing + 1;
            meta.granting = part.claim_port;
            Claim.apply(stage, message.index, part);
        }
        // Hops in use keep their places, so this turns no packet.
        if (part.rule != NONE) {
            rule_hops.write((bit<32>) part.rule, part.hops);
        }
        task_missing.write(task, missing);
        task_await.write(task, await);
        task_rule.write(task, part.rule);
        task_change.write(task, part.change);
        task_free.write(task, part.free_port ++ part.free_bps);
        task_send.write(task, part.send_kind ++ part.send_port ++ part.send_task);
        task_wake.write(task, part.wake_first ++ part.wake_second);
        Satisfy.apply(stage, message.index);
    }
}

// A GoodToMove or a Removing counts once, and only from the port where its task awaits it.
control Hear(inout stage_t stage, in message_t message, in port_t port) {
    apply {
        bit<32> task = (bit<32>) message.index;
        bit<16> heard = (bit<8>) message.kind ++ port;
        if (message.epoch == stage.epoch && message.index < stage.installed) {
            bit<16> await;
            task_await.read(await, task);
            if (await == heard) {
                task_await.write(task, 0);
                Satisfy.apply(stage, message.index);
            }
        } else if (message.epoch >= stage.epoch && message.index < MAX_TASKS) {
            task_early.write(task, message.epoch ++ heard);
        }
    }
}

action report(inout headers_t hdr, inout standard_metadata_t std, in stage_t stage, in time_t now) {
    bit<32> changes;
    journal_length.read(changes, 0);
    hdr.message.kind = Kind.STATUS;
    hdr.message.epoch = stage.epoch;
    hdr.task.setInvalid();
    hdr.status = {now, stage.tasks, stage.installed, stage.finished, changes};
    std.egress_spec = (bit<9>) CONTROLLER_PORT;
}

// One pass of a message. Only a message of the current epoch can set off any work, so its clones
// carry the right epoch.
control Handle(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std,
               in Side side) {
    apply {
        stage_t stage;
        read_stage(stage);
        Kind kind = hdr.message.kind;
        bool is_signal = kind == Kind.GOOD_TO_MOVE || kind == Kind.REMOVING;
        bool again = false;
        bool tell = false;

        if (side != Side.SELF) {
            // simple_switch takes packets in order of arrival, and resubmitted ones before any
            // other. So for traffic, all that a message sets off happens when it arrives.
            meta.now = std.ingress_global_timestamp;
            if (is_signal != (side == Side.LINK)) {
                return;
            } else if (is_signal) {
                Hear.apply(stage, hdr.message, (port_t) std.ingress_port);
            } else if (kind == Kind.INSTALL_UPDATE) {
                Install.apply(stage, meta, hdr.message, hdr.task);
            }
        }

        if (kind == Kind.RESEND || kind == Kind.STATUS) {
            again = kind == Kind.RESEND && hdr.message.epoch == stage.epoch
                && meta.resent < stage.finished;
            tell = !again;
            if (again) {
                index_t task;
                ready_queue.read(task, (bit<32>) meta.resent);
                meta.resent = meta.resent + 1;
                Signal.apply(meta, task);
            }
        } else if (hdr.message.epoch == stage.epoch) {
            if (meta.granting == NO_PORT && running(stage) && stage.finished < stage.ready) {
                Run.apply(stage, meta);
                tell = stage.finished == stage.tasks;
            }
            if (meta.granting != NO_PORT) {
                Grant.apply(stage, meta.granting);
            }
            again = meta.granting != NO_PORT || (running(stage) && stage.finished < stage.ready);
            write_stage(stage);
        }

        if (again) {
            resubmit_preserving_field_list(NEXT_PASS);
        } else if (tell) {
            if (kind != Kind.STATUS) {
                hdr.message.index = 0;
            }
            report(hdr, std, stage, meta.now);
        }
    }
}
