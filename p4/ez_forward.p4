/* Forwarding traffic: a table says which flow a packet is, and the registers where it goes. */

const bit<16> EZ_ARP = 0x0806;
const bit<8> EZ_ICMPV6 = 58;
const bit<8> EZ_SOLICITATION = 135;
const bit<8> EZ_ADVERTISEMENT = 136;

#define EZ_MATCH_FIELDS \
    meta.eth_src: ternary @name("eth_src"); \
    meta.eth_dst: ternary @name("eth_dst"); \
    meta.eth_type: ternary @name("eth_type"); \
    meta.vlan_vid: ternary @name("vlan_vid"); \
    meta.ip_dscp: ternary @name("ip_dscp"); \
    meta.ip_proto: ternary @name("ip_proto"); \
    meta.ip_src: ternary @name("ip_src"); \
    meta.ip_dst: ternary @name("ip_dst"); \
    transport: ternary @name("transport");

// Drop the first hop of a rule, unless `point` falls within its weight.
control EzSkipHop(inout bit<32> point, inout ez_hops_t hops, inout ez_weights_t weights) {
    apply {
        if (point >= weights[31:0]) {
            point = point - weights[31:0];
            hops = hops >> 16;
            weights = weights >> 32;
        }
    }
}

// A hash of the connection. Only a datagram's first fragment has the ports, so they are kept for
// the others. One that overtakes the first may take another hop.
control EzHashConnection(in ez_metadata_t meta, out bit<32> point) {
    apply {
        bit<32> ports = meta.src_port ++ meta.dst_port;
        if (meta.is_fragment == 1) {
            bit<32> datagram;
            hash(datagram, HashAlgorithm.crc32, 32w0,
                 {meta.ip_src, meta.ip_dst, meta.ip_proto, meta.fragment_id}, EZ_DATAGRAMS);
            if (meta.fragment_offset == 0) {
                ez_datagram_ports.write(datagram, ports);
            } else {
                ez_datagram_ports.read(ports, datagram);
            }
        }
        hash(point, HashAlgorithm.crc32, 32w0, {meta.ip_src, meta.ip_dst, meta.ip_proto, ports},
             64w1 << 32);
    }
}

control EzForward(inout ez_headers_t hdr, inout ez_metadata_t meta, inout standard_metadata_t std,
                  in bool from_host) {
    EzSkipHop() skip;
    bit<32> index = 0;
    bit<32> multiplier = 0;
    bit<12> tag = 0;
    // These count in no fragment, so that all of a datagram belongs to one flow.
    bit<48> transport = 0;

    // By `flow` a controller that restarts knows the entry.
    // `salt` must differ between switches, or a split after a split would not be even.
    @name(".ez_route")
    action route(bit<64> flow, ez_index_t rule, bit<32> priority, bit<32> salt) {
        meta.flow = flow;
        index = (bit<32>) rule;
        meta.ceiling = priority;
        multiplier = salt | 1;
    }

    @name(".ez_deliver")
    action deliver(ez_port_t port) {
        std.egress_spec = (bit<9>) port;
    }

    @name(".ez_rules")
    table rules {
        key = {
            tag: exact @name("tag");
            meta.ceiling: range @name("ceiling");
            meta.port: ternary @name("in_port");
            EZ_MATCH_FIELDS
        }
        actions = { route; @defaultonly NoAction; }
        const default_action = NoAction;
        // An entry whose priority changes is there twice for a moment.
        size = 2 * EZ_MAX_RULES;
    }

    @name(".ez_hosts")
    table hosts {
        key = { EZ_MATCH_FIELDS }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = EZ_MAX_RULES;
    }

    // The controller takes the frame to the hosts that have the address, so none is flooded.
    action hand_over() {
        hdr.message = {EZ_VERSION, EzKind.HOST_FRAME, 0, (ez_index_t) meta.port};
        std.egress_spec = (bit<9>) EZ_CONTROLLER_PORT;
    }

    apply {
        if (hdr.tag.isValid()) {
            tag = hdr.tag.vlan - (EZ_FIRST_VLAN - 1);
            hdr.tag.setInvalid();
        }
        if (meta.is_fragment == 0) {
            transport = meta.src_port ++ meta.dst_port ++ meta.icmp_type ++ meta.icmp_code;
        }
        if (from_host && meta.ip_proto == EZ_ICMPV6
                && (meta.icmp_type == EZ_SOLICITATION || meta.icmp_type == EZ_ADVERTISEMENT)) {
            hand_over();
        } else if (rules.apply().hit) {
            ez_hops_t hops;
            ez_weights_t weights;
            ez_rule_hops.read(hops, index);
            ez_rule_weights.read(weights, index);
            if (weights == 0) {
                // The entry's flow has no rule here now. The packet may be a wider flow's.
                meta.resubmitted = 1;
                resubmit_preserving_field_list(EZ_NEXT_PASS);
                return;
            }
            if (weights[255:32] != 0) {
                bit<32> point;
                EzHashConnection.apply(meta, point);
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
            if (hops[7:0] != 0) {
                hdr.tag = {0, EZ_FIRST_VLAN - 1 + (bit<12>) hops[7:0], 0};
            }
        } else if (from_host && meta.eth_type == EZ_ARP) {
            hand_over();
        } else {
            hosts.apply();
        }
    }
}
