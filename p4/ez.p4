/* ez-Segway for a v1model program of your own. Include this file after v1model.p4, and use
 * ez_headers_t, ez_metadata_t, EzParser, EzIngress and EzEgress. docs/p4.md says how.
 *
 * P4 has no loops and cannot make packets. A message that sets off more than one step is
 * resubmitted, one step to a pass, and each GoodToMove or Removing is a clone of it.
 */
#include "ez_headers.p4"
#include "ez_state.p4"
#include "ez_forward.p4"
#include "ez_tasks.p4"
#include "ez_messages.p4"
#include "ez_inspect.p4"

const bit<16> EZ_ETHERTYPE_VLAN = 0x8100;
const bit<32> EZ_INGRESS_CLONE = 1;  // simple_switch's value of instance_type

// Apply it after the Ethernet header. If the packet has a tag, `ethertype` becomes the one inside.
parser EzParser(packet_in packet, out ez_headers_t hdr, inout bit<16> ethertype) {
    state start {
        transition select(ethertype) {
            EZ_ETHERTYPE: message;
            EZ_ETHERTYPE_VLAN: vlan;
            default: accept;
        }
    }

    state vlan {
        transition select(packet.lookahead<bit<16>>()[11:0]) {
            EZ_FIRST_VLAN &&& EZ_FIRST_VLAN: tag;
            default: accept;
        }
    }

    state tag {
        packet.extract(hdr.tag);
        ethertype = hdr.tag.ethertype;
        transition accept;
    }

    state message {
        packet.extract(hdr.message);
        transition select(hdr.message.version, hdr.message.kind) {
            (EZ_VERSION, EzKind.INSTALL_UPDATE): task;
            (EZ_VERSION, EzKind.LOAD_RULE): rule;
            (EZ_VERSION, EzKind.READ_RULE): rule;
            (EZ_VERSION, EzKind.READ_CHANGE): rule;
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
}

// Handles a message, or picks the port for traffic. It drops what it has no rule for.
control EzIngress(inout ez_headers_t hdr, inout ez_metadata_t meta, inout standard_metadata_t std) {
    bool from_link = false;
    bit<32> own_id = 0;

    @name(".ez_link")
    action link(bit<32> id) {
        from_link = true;
        own_id = id;
    }

    // Any port that is neither here nor the controller's faces hosts. The annotation tells a
    // controller which packets a compiled program speaks.
    @name(".ez_ports") @ez_version(2)
    table ports {
        key = { meta.port: exact @name("port"); }
        actions = { link; @defaultonly NoAction; }
        const default_action = NoAction;
        size = EZ_MAX_PORTS;
    }

    apply {
        mark_to_drop(std);
        if (meta.resubmitted == 0) {
            meta.port = std.ingress_port;
            meta.ceiling = EZ_TOP_PRIORITY;
        }
        std.ingress_port = meta.port;
        ports.apply();
        bool from_controller = meta.port == (bit<9>) EZ_CONTROLLER_PORT;
        bool ours = hdr.message.version == EZ_VERSION;
        bool handle = false;
        EzKind kind = hdr.message.kind;

        if (std.parser_error != error.NoError) {
            return;
        } else if (!hdr.message.isValid()) {
            if (from_link || !(from_controller || hdr.tag.isValid())) {
                EzForward.apply(hdr, meta, std, !from_link);
            }
        } else if (from_controller) {
            if (hdr.rule.isValid()) {
                EzInspect.apply(hdr, std);
            } else if (ours && (kind == EzKind.HELLO || kind == EzKind.HOST_FRAME)) {
                std.egress_spec = (bit<9>) hdr.message.index;
            } else {
                handle = true;
            }
        } else if (from_link && ours) {
            if (kind == EzKind.HELLO) {
                hdr.message.kind = EzKind.ECHO;
                hdr.message.epoch = (ez_epoch_t) own_id;
                std.egress_spec = meta.port;
            } else if (kind == EzKind.ECHO) {
                hdr.message.index = (ez_index_t) meta.port;
                std.egress_spec = (bit<9>) EZ_CONTROLLER_PORT;
            } else {
                handle = kind == EzKind.GOOD_TO_MOVE || kind == EzKind.REMOVING;
            }
        }
        if (handle) {
            EzHandle.apply(hdr, meta, std);
        }
    }
}

// Apply it last. It sets the Ethernet header's `ethertype` to suit what follows that header.
control EzEgress(inout ez_headers_t hdr, in ez_metadata_t meta, inout bit<16> ethertype,
                 in standard_metadata_t std) {
    apply {
        if (meta.signal_kind != 0 && std.instance_type == EZ_INGRESS_CLONE) {
            hdr.message.kind = (EzKind) meta.signal_kind;
            hdr.message.index = meta.signal_task;
            hdr.task.setInvalid();
        } else if (hdr.tag.isValid()) {
            hdr.tag.ethertype = ethertype;
            ethertype = EZ_ETHERTYPE_VLAN;
        } else if (hdr.message.isValid() && hdr.message.kind == EzKind.HOST_FRAME) {
            if (std.egress_port == (bit<9>) EZ_CONTROLLER_PORT) {
                hdr.message.epoch = (ez_epoch_t) ethertype;
                ethertype = EZ_ETHERTYPE;
            } else {
                ethertype = hdr.message.epoch[15:0];
                hdr.message.setInvalid();
            }
        }
    }
}
