/* The handlers of InstallUpdate, GoodToMove, Removing, Resend and Halt, and the report. */

// Whether a task was made for the rule that the switch holds: the same weights on the same hops.
control EzCheck(in ez_task_t part, inout EzFault fault) {
    apply {
        ez_hops_t hops;
        ez_weights_t weights;
        ez_rule_hops.read(hops, (bit<32>) part.rule);
        ez_rule_weights.read(weights, (bit<32>) part.rule);
        hops = hops ^ part.hops;
        if (weights != part.held
                || (weights[31:0] != 0 && hops[15:0] != 0)
                || (weights[63:32] != 0 && hops[31:16] != 0)
                || (weights[95:64] != 0 && hops[47:32] != 0)
                || (weights[127:96] != 0 && hops[63:48] != 0)
                || (weights[159:128] != 0 && hops[79:64] != 0)
                || (weights[191:160] != 0 && hops[95:80] != 0)
                || (weights[223:192] != 0 && hops[111:96] != 0)
                || (weights[255:224] != 0 && hops[127:112] != 0)) {
            fault = EzFault.OTHER_RULE;
        }
    }
}

// Take tasks strictly in order. That drops duplicates, and one count tells the controller
// where to resume after a loss. After a rejected task none is taken, and so none runs.
control EzInstall(inout ez_stage_t stage, inout ez_metadata_t meta, in ez_message_t message,
                  in ez_task_t part, inout EzFault fault) {
    apply {
        if (message.index == 0) {
            if (message.epoch < stage.epoch) {
                fault = EzFault.STALE;
            } else if (part.tasks == 0 || part.tasks > EZ_MAX_TASKS) {
                fault = EzFault.OUT_OF_RANGE;
            } else if (message.epoch > stage.epoch && ez_running(stage)) {
                fault = EzFault.BUSY;
            } else if (message.epoch > stage.epoch) {
                stage = {message.epoch, part.tasks, 0, 0, 0};
            }
        }
        if (message.epoch != stage.epoch || message.index != stage.installed
                || stage.installed == stage.tasks) {
            return;
        }
        if (part.rule < EZ_MAX_RULES) {
            EzCheck.apply(part, fault);
        } else if (part.rule != EZ_NONE) {
            fault = EzFault.OUT_OF_RANGE;
        }
        if (fault != EzFault.NO_FAULT) {
            return;
        }
        bit<32> task = (bit<32>) message.index;
        stage.installed = stage.installed + 1;

        bit<64> early;
        bit<16> await = part.await_kind ++ part.await_port;
        ez_index_t missing = part.wakers + 1;  // the one is this message
        ez_task_early.read(early, task);
        if (early == stage.epoch ++ await) {
            await = 0;
        }
        if (await != 0) {
            missing = missing + 1;
        }
        if (part.claim_port != EZ_NO_PORT) {
            missing = missing + 1;
            meta.granting = part.claim_port;
            EzClaim.apply(stage, message.index, part);
        }
        // Hops in use keep their places, so this turns no packet.
        if (part.rule != EZ_NONE) {
            ez_write_hops(part.rule, part.hops);
        }
        ez_task_missing.write(task, missing);
        ez_task_await.write(task, await);
        ez_task_rule.write(task, part.rule);
        ez_task_change.write(task, part.change);
        ez_task_free.write(task, part.free_port ++ part.free_bps);
        ez_task_send.write(task, part.send_kind ++ part.send_port ++ part.send_task);
        ez_task_wake.write(task, part.wake_first ++ part.wake_second);
        EzSatisfy.apply(stage, message.index);
    }
}

// A GoodToMove or a Removing counts once, and only from the port where its task awaits it.
control EzHear(inout ez_stage_t stage, in ez_message_t message, in ez_port_t port) {
    apply {
        bit<32> task = (bit<32>) message.index;
        bit<16> heard = (bit<8>) message.kind ++ port;
        if (message.epoch == stage.epoch && message.index < stage.installed) {
            bit<16> await;
            ez_task_await.read(await, task);
            if (await == heard) {
                ez_task_await.write(task, 0);
                EzSatisfy.apply(stage, message.index);
            }
        } else if (message.epoch >= stage.epoch && message.index < EZ_MAX_TASKS) {
            ez_task_early.write(task, message.epoch ++ heard);
        }
    }
}

action ez_report(inout ez_headers_t hdr, inout standard_metadata_t std, in ez_time_t now,
                 in EzFault fault) {
    ez_stage_t stage;
    bit<32> changes;
    ez_index_t rules;
    ez_read_stage(stage);
    ez_journal_length.read(changes, 0);
    ez_rules_used.read(rules, 0);
    hdr.task.setInvalid();
    hdr.status = {
        stage.epoch, now, stage.tasks, stage.installed, stage.finished, changes, rules, fault};
    std.egress_spec = (bit<9>) EZ_CONTROLLER_PORT;
}

// One pass of a message. Only a message of the current epoch can set off any work, so its clones
// carry the right epoch.
control EzHandle(inout ez_headers_t hdr, inout ez_metadata_t meta, inout standard_metadata_t std) {
    apply {
        ez_stage_t stage;
        ez_read_stage(stage);
        EzKind kind = hdr.message.kind;
        ez_index_t task = hdr.message.index;
        EzFault fault = EzFault.NO_FAULT;
        bool again = false;
        bool tell = false;

        if (meta.resubmitted == 0) {
            // simple_switch takes packets in order of arrival, and resubmitted ones before any
            // other. So for traffic, all that a message sets off happens when it arrives.
            meta.now = std.ingress_global_timestamp;
            if (hdr.message.version != EZ_VERSION) {
                fault = EzFault.OTHER_VERSION;
            } else if (kind == EzKind.GOOD_TO_MOVE || kind == EzKind.REMOVING) {
                EzHear.apply(stage, hdr.message, (ez_port_t) meta.port);
            } else if (kind == EzKind.INSTALL_UPDATE) {
                EzInstall.apply(stage, meta, hdr.message, hdr.task, fault);
            } else if (kind == EzKind.HALT && hdr.message.epoch > stage.epoch) {
                stage = {hdr.message.epoch, 0, 0, 0, 0};
            }
        }

        if (kind == EzKind.RESEND || kind == EzKind.STATUS || kind == EzKind.HALT) {
            again = kind == EzKind.RESEND && hdr.message.epoch == stage.epoch
                && meta.resent < stage.finished;
            tell = true;
            if (again && fault == EzFault.NO_FAULT) {
                ez_ready_queue.read(task, (bit<32>) meta.resent);
                meta.resent = meta.resent + 1;
                EzSignal.apply(meta, task);
            }
        } else if (hdr.message.epoch == stage.epoch && fault == EzFault.NO_FAULT) {
            if (meta.granting == EZ_NO_PORT && ez_running(stage) && stage.finished < stage.ready) {
                EzRun.apply(stage, meta, task, fault);
                if (stage.finished == stage.tasks) {
                    tell = true;
                    hdr.message.kind = EzKind.STATUS;
                    hdr.message.index = 0;
                }
            }
            if (meta.granting != EZ_NO_PORT) {
                EzGrant.apply(stage, meta.granting);
            }
            again = meta.granting != EZ_NO_PORT
                || (ez_running(stage) && stage.finished < stage.ready);
        }
        ez_write_stage(stage);

        if (fault != EzFault.NO_FAULT) {
            hdr.message.version = EZ_VERSION;
            hdr.message.kind = EzKind.REJECTED;
            hdr.message.index = task;
            ez_report(hdr, std, meta.now, fault);
        } else if (again) {
            meta.resubmitted = 1;
            resubmit_preserving_field_list(EZ_NEXT_PASS);
        } else if (tell) {
            ez_report(hdr, std, meta.now, fault);
        }
    }
}
