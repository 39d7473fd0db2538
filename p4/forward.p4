/* Forwarding traffic: a table says which flow a packet is, and the registers where it goes. */

// Drop the first hop of a rule, unless `point` falls within its weight.
control SkipHop(inout bit<32> point, inout hops_t hops, inout weights_t weights) {
    apply {
        if (point >= weights[31:0]) {
            point = point - weights[31:0];
            hops = hops >> 16;
            weights = weights >> 32;
        }
    }
}

control Forward(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    SkipHop() skip;
    bit<32> rule = 0;
    bit<32> multiplier = 0;
    bit<12> tag = 0;

    // `salt` must differ between switches, or a split after a split would not be even.
    action route(index_t flow, bit<32> salt) {
        rule = (bit<32>) flow * MAX_TAGS + (bit<32>) tag;
        multiplier = salt | 1;
    }

    // The last switch's standing rule.
    action deliver(port_t port) {
        std.egress_spec = (bit<9>) port;
        tag = 0;
    }

    table flows {
        key = {
            hdr.ethernet.src: ternary;
            hdr.ethernet.dst: ternary;
            meta.ethertype: ternary;
            hdr.ipv4.dscp: ternary;
            hdr.ipv4.protocol: ternary;
            hdr.ipv4.src: ternary;
            hdr.ipv4.dst: ternary;
            hdr.l4.src: ternary;
            hdr.l4.dst: ternary;
        }
        actions = { route; deliver; NoAction; }
        const default_action = NoAction;
        size = MAX_FLOWS;
    }

    apply {
        if (hdr.vlan.isValid()) {
            tag = hdr.vlan.tag;
        }
        switch (flows.apply().action_run) {
            route: {
                hops_t hops;
                weights_t weights;
                rule_hops.read(hops, rule);
                rule_weights.read(weights, rule);
                if (tag >= MAX_TAGS || weights == 0) {
                    return;
                }
                if (weights[255:32] != 0) {
                    bit<32> point;
                    hash(point, HashAlgorithm.crc32, 32w0,
                         {hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.protocol, hdr.l4.src, hdr.l4.dst},
                         64w1 << 32);
                    bit<32> total = weights[31:0] + weights[63:32] + weights[95:64]
                        + weights[127:96] + weights[159:128] + weights[191:160]
                        + weights[223:192] + weights[255:224];
                    point = ((bit<64>) (point * multiplier) * (bit<64>) total)[63:32];
                    skip.apply(point, hops, weights);
                    skip.apply(point, hops, weights);
                    skip.apply(point, hops, weights);
                    skip.apply(point, hops, weights);
                    skip.apply(point, hops, weights);
                    skip.apply(point, hops, weights);
                    skip.apply(point, hops, weights);
                }
                std.egress_spec = (bit<9>) hops[15:8];
                tag = (bit<12>) hops[7:0];
            }
        }
        if (tag == 0) {
            hdr.vlan.setInvalid();
            hdr.ethernet.ethertype = meta.ethertype;
        } else {
            hdr.vlan = {0, tag, meta.ethertype};
            hdr.ethernet.ethertype = ETHERTYPE_VLAN;
        }
    }
}
