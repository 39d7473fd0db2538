/* ez-Segway in the data plane, for v1model. docs/p4.md says how to compile and load it.
 *
 * P4 has no loops and cannot make packets. A message that sets off more than one step is
 * resubmitted, one step to a pass, and each GoodToMove or Removing is a clone of it.
 */
#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "parser.p4"
#include "state.p4"
#include "forward.p4"
#include "tasks.p4"
#include "messages.p4"
#include "inspect.p4"

// simple_switch's values of instance_type.
const bit<32> INGRESS_CLONE = 1;
const bit<32> RESUBMITTED = 6;

control EzIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Side side = Side.HOST;

    action link() {
        side = Side.LINK;
    }

    // Any port that is neither here nor the controller's faces hosts.
    table ports {
        key = { std.ingress_port: exact; }
        actions = { link; NoAction; }
        const default_action = NoAction;
        size = MAX_PORTS;
    }

    apply {
        mark_to_drop(std);
        if (std.instance_type == RESUBMITTED) {
            side = Side.SELF;
        } else if (std.ingress_port == (bit<9>) CONTROLLER_PORT) {
            side = Side.CONTROLLER;
        } else {
            ports.apply();
        }

        if (std.parser_error != error.NoError) {
            exit;
        } else if (!hdr.message.isValid()) {
            if (side == Side.LINK || (side == Side.HOST && !hdr.vlan.isValid())) {
                Forward.apply(hdr, meta, std);
            }
        } else if (hdr.rule.isValid()) {
            if (side == Side.CONTROLLER) {
                Inspect.apply(hdr, std);
            }
        } else if (side != Side.HOST) {
            Handle.apply(hdr, meta, std, side);
        }
    }
}

control EzEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (std.instance_type == INGRESS_CLONE) {
            hdr.message.kind = (Kind) meta.signal_kind;
            hdr.message.index = meta.signal_task;
            hdr.task.setInvalid();
        }
    }
}

// The program changes nothing that a checksum covers.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(EzParser(), NoChecksum(), EzIngress(), EzEgress(), NoChecksum(), EzDeparser()) main;
