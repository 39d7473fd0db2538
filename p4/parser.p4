/* From bytes to headers, and back. */

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_VLAN = 0x8100;
const bit<8> TCP = 6;
const bit<8> UDP = 17;

error { WrongVersion }

parser EzParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
              inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        meta.ethertype = hdr.ethernet.ethertype;
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE: message;
            ETHERTYPE_VLAN: vlan;
            ETHERTYPE_IPV4: ipv4;
            default: accept;
        }
    }

    state message {
        packet.extract(hdr.message);
        verify(hdr.message.version == VERSION, error.WrongVersion);
        transition select(hdr.message.kind) {
            Kind.INSTALL_UPDATE: task;
            Kind.LOAD_RULE: rule;
            Kind.READ_RULE: rule;
            Kind.READ_CHANGE: rule;
            default: accept;
        }
    }

    state task {
        packet.extract(hdr.task);
        transition accept;
    }

    state rule {
        packet.extract(hdr.rule);
        transition accept;
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.ethertype = hdr.vlan.ethertype;
        transition select(hdr.vlan.ethertype) {
            ETHERTYPE_IPV4: ipv4;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.ihl >= 5, error.HeaderTooShort);
        packet.extract(hdr.options, ((bit<32>) hdr.ipv4.ihl - 5) * 32);
        transition select(hdr.ipv4.offset, hdr.ipv4.protocol) {
            (0, TCP): l4_ports;
            (0, UDP): l4_ports;
            default: accept;
        }
    }

    state l4_ports {
        packet.extract(hdr.l4);
        transition accept;
    }
}

control EzDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}
