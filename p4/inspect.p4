/* Loading rules, and reading them and the journal. Each request returns with the answer. */

control Inspect(inout headers_t hdr, inout standard_metadata_t std) {
    apply {
        bit<32> index = (bit<32>) hdr.message.index;
        if (hdr.message.kind == Kind.READ_CHANGE) {
            index = index & (MAX_CHANGES - 1);
            journal_rule.read(hdr.rule.rule, index);
            journal_hops.read(hdr.rule.hops, index);
            journal_weights.read(hdr.rule.weights, index);
            journal_time.read(hdr.rule.changed, index);
        } else if (index < MAX_RULES) {
            // A load names the epoch that it precedes, so a late copy cannot undo an update.
            stage_t stage;
            read_stage(stage);
            if (hdr.message.kind == Kind.LOAD_RULE && hdr.message.epoch > stage.epoch
                    && stage.finished == stage.tasks) {
                rule_hops.write(index, hdr.rule.hops);
                rule_weights.write(index, hdr.rule.weights);
            }
            hdr.rule.rule = hdr.message.index;
            rule_hops.read(hdr.rule.hops, index);
            rule_weights.read(hdr.rule.weights, index);
        } else {
            return;
        }
        std.egress_spec = (bit<9>) CONTROLLER_PORT;
    }
}
