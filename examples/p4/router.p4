/* An IPv4 router whose routes ez-Segway updates. It rewrites MAC addresses and lowers the TTL.
 *
 * Its host is on port 1, and a host's MAC address is 02:00 followed by its IPv4 address. Flows may
 * match on the IPv4 addresses and the protocol, since the parser passes on no more than those.
 */
#include <core.p4>
#include <v1model.p4>

#include "ez.p4"

const bit<16> TYPE_IPV4 = 0x0800;
const bit<9> HOST_PORT = 1;
const bit<48> ROUTER_MAC = 0x02FF00000001;

header ethernet_t {
    bit<48> dstAddr;
    bit<48> srcAddr;
    bit<16> etherType;
}

header ipv4_t {
    bit<4> version;
    bit<4> ihl;
    bit<8> diffserv;
    bit<16> totalLen;
    bit<16> identification;
    bit<3> flags;
    bit<13> fragOffset;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> hdrChecksum;
    bit<32> srcAddr;
    bit<32> dstAddr;
}

struct headers {
    ethernet_t ethernet;
    ez_headers_t ez;
    ipv4_t ipv4;
}

struct metadata {
    ez_metadata_t ez;
}

parser MyParser(packet_in packet, out headers hdr, inout metadata meta,
                inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        EzParser.apply(packet, hdr.ez, hdr.ethernet.etherType);
        meta.ez.eth_type = hdr.ethernet.etherType;
        transition select(hdr.ethernet.etherType) {
            TYPE_IPV4: parse_ipv4;
            default: accept;
        }
    }

    state parse_ipv4 {
        packet.extract(hdr.ipv4);
        meta.ez.ip_src = (bit<128>) hdr.ipv4.srcAddr;
        meta.ez.ip_dst = (bit<128>) hdr.ipv4.dstAddr;
        meta.ez.ip_proto = hdr.ipv4.protocol;
        transition accept;
    }
}

control MyVerifyChecksum(inout headers hdr, inout metadata meta) {
    apply {}
}

control MyIngress(inout headers hdr, inout metadata meta, inout standard_metadata_t std) {
    apply {
        // The checksum below does not cover options.
        if (hdr.ipv4.isValid() && (hdr.ipv4.ttl <= 1 || hdr.ipv4.ihl != 5)) {
            mark_to_drop(std);
        } else {
            EzIngress.apply(hdr.ez, meta.ez, std);
        }
    }
}

control MyEgress(inout headers hdr, inout metadata meta, inout standard_metadata_t std) {
    apply {
        if (hdr.ipv4.isValid()) {
            hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
            hdr.ethernet.srcAddr = ROUTER_MAC;
            if (std.egress_port == HOST_PORT) {
                hdr.ethernet.dstAddr = 16w0x0200 ++ hdr.ipv4.dstAddr;
            } else {
                hdr.ethernet.dstAddr = ROUTER_MAC;
            }
        }
        EzEgress.apply(hdr.ez, meta.ez, hdr.ethernet.etherType, std);
    }
}

control MyComputeChecksum(inout headers hdr, inout metadata meta) {
    apply {
        update_checksum(
            hdr.ipv4.isValid(),
            {hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.diffserv, hdr.ipv4.totalLen,
             hdr.ipv4.identification, hdr.ipv4.flags, hdr.ipv4.fragOffset, hdr.ipv4.ttl,
             hdr.ipv4.protocol, hdr.ipv4.srcAddr, hdr.ipv4.dstAddr},
            hdr.ipv4.hdrChecksum, HashAlgorithm.csum16);
    }
}

control MyDeparser(packet_out packet, in headers hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(MyParser(), MyVerifyChecksum(), MyIngress(), MyEgress(), MyComputeChecksum(),
         MyDeparser()) main;
