/* A switch that runs ez-Segway and nothing else. It changes no byte of a packet but its tag. */
#include <core.p4>
#include <v1model.p4>

#include "ez.p4"

const bit<16> IPV4 = 0x0800;
const bit<16> VLAN = 0x8100;
const bit<16> IPV6 = 0x86DD;

const bit<8> HOP_BY_HOP = 0;
const bit<8> ICMP = 1;
const bit<8> TCP = 6;
const bit<8> UDP = 17;
const bit<8> ROUTING = 43;
const bit<8> FRAGMENT = 44;
const bit<8> ICMPV6 = 58;
const bit<8> DESTINATION_OPTIONS = 60;

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ethertype;
}

header vlan_t {
    bit<4> priority;
    bit<12> id;
    bit<16> ethertype;
}

header ipv4_t {
    bit<4> version;
    bit<4> ihl;
    bit<6> dscp;
    bit<2> ecn;
    bit<16> length;
    bit<16> id;
    bit<2> flags;
    bit<1> more_fragments;
    bit<13> offset;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header options_t {
    varbit<320> bytes;
}

header ipv6_t {
    bit<4> version;
    bit<6> dscp;
    bit<2> ecn;
    bit<20> label;
    bit<16> length;
    bit<8> next_header;
    bit<8> hop_limit;
    bit<128> src;
    bit<128> dst;
}

header extension_t {
    varbit<16384> bytes;
}

header fragment_t {
    bit<8> next_header;
    bit<8> reserved;
    bit<13> offset;
    bit<3> flags;
    bit<32> id;
}

struct headers_t {
    ethernet_t ethernet;
    ez_headers_t ez;
    vlan_t vlan;
    ipv4_t ipv4;
    options_t options;
    ipv6_t ipv6;
    extension_t[4] extensions;
    fragment_t fragment;
}

struct metadata_t {
    ez_metadata_t ez;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        EzParser.apply(packet, hdr.ez, hdr.ethernet.ethertype);
        meta.ez.eth_src = hdr.ethernet.src;
        meta.ez.eth_dst = hdr.ethernet.dst;
        meta.ez.eth_type = hdr.ethernet.ethertype;
        transition select(meta.ez.eth_type) {
            VLAN: vlan;
            default: network;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.ez.vlan_vid = 1w1 ++ hdr.vlan.id;
        meta.ez.eth_type = hdr.vlan.ethertype;
        transition network;
    }

    state network {
        transition select(meta.ez.eth_type) {
            IPV4: ipv4;
            IPV6: ipv6;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.ihl >= 5, error.HeaderTooShort);
        packet.extract(hdr.options, ((bit<32>) hdr.ipv4.ihl - 5) * 32);
        meta.ez.ip_dscp = hdr.ipv4.dscp;
        meta.ez.ip_proto = hdr.ipv4.protocol;
        meta.ez.ip_src = (bit<128>) hdr.ipv4.src;
        meta.ez.ip_dst = (bit<128>) hdr.ipv4.dst;
        meta.ez.is_fragment = hdr.ipv4.more_fragments | (bit<1>) (hdr.ipv4.offset != 0);
        meta.ez.fragment_offset = hdr.ipv4.offset;
        meta.ez.fragment_id = (bit<32>) hdr.ipv4.id;
        transition transport;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.ez.ip_dscp = hdr.ipv6.dscp;
        meta.ez.ip_proto = hdr.ipv6.next_header;
        meta.ez.ip_src = hdr.ipv6.src;
        meta.ez.ip_dst = hdr.ipv6.dst;
        transition next_header;
    }

    state next_header {
        transition select(meta.ez.ip_proto) {
            HOP_BY_HOP: extension;
            ROUTING: extension;
            DESTINATION_OPTIONS: extension;
            FRAGMENT: fragment;
            default: transport;
        }
    }

    state extension {
        bit<16> next_and_length = packet.lookahead<bit<16>>();
        meta.ez.ip_proto = next_and_length[15:8];
        packet.extract(hdr.extensions.next, ((bit<32>) next_and_length[7:0] + 1) * 64);
        transition next_header;
    }

    state fragment {
        packet.extract(hdr.fragment);
        meta.ez.ip_proto = hdr.fragment.next_header;
        meta.ez.is_fragment = 1;
        meta.ez.fragment_offset = hdr.fragment.offset;
        meta.ez.fragment_id = hdr.fragment.id;
        transition transport;
    }

    state transport {
        transition select(meta.ez.fragment_offset, meta.ez.ip_proto) {
            (0, TCP): ports;
            (0, UDP): ports;
            (0, ICMP): icmp;
            (0, ICMPV6): icmp;
            default: accept;
        }
    }

    state ports {
        bit<32> both = packet.lookahead<bit<32>>();
        meta.ez.src_port = both[31:16];
        meta.ez.dst_port = both[15:0];
        transition accept;
    }

    state icmp {
        bit<16> type_and_code = packet.lookahead<bit<16>>();
        meta.ez.icmp_type = type_and_code[15:8];
        meta.ez.icmp_code = type_and_code[7:0];
        transition accept;
    }
}

control Receive(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        EzIngress.apply(hdr.ez, meta.ez, std);
    }
}

control Send(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        EzEgress.apply(hdr.ez, meta.ez, hdr.ethernet.ethertype, std);
    }
}

// The program changes nothing that a checksum covers.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(Parse(), NoChecksum(), Receive(), Send(), NoChecksum(), Deparse()) main;
