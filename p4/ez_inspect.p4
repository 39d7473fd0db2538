/* Loading rules, and reading them and the journal. Each request returns with the answer. */

control EzInspect(inout ez_headers_t hdr, inout standard_metadata_t std) {
    apply {
        bit<32> index = (bit<32>) hdr.message.index;
        if (hdr.message.kind == EzKind.READ_CHANGE) {
            index = index & (EZ_MAX_CHANGES - 1);
            ez_journal_rule.read(hdr.rule.rule, index);
            ez_journal_hops.read(hdr.rule.hops, index);
            ez_journal_weights.read(hdr.rule.weights, index);
            ez_journal_time.read(hdr.rule.changed, index);
        } else if (index < EZ_MAX_RULES) {
            // A load names the epoch of the Halt before it, so a late copy cannot undo an update.
            ez_stage_t stage;
            ez_read_stage(stage);
            if (hdr.message.kind == EzKind.LOAD_RULE && hdr.message.epoch == stage.epoch
                    && stage.tasks == 0) {
                ez_write_hops(hdr.message.index, hdr.rule.hops);
                ez_rule_weights.write(index, hdr.rule.weights);
            }
            hdr.rule.rule = hdr.message.index;
            ez_rule_hops.read(hdr.rule.hops, index);
            ez_rule_weights.read(hdr.rule.weights, index);
        } else {
            return;
        }
        std.egress_spec = (bit<9>) EZ_CONTROLLER_PORT;
    }
}
