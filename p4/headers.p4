/* The limits, and the layout of packets. A test holds global_ctl/p4/wire.py to this file. */

const bit<8> VERSION = 1;
const bit<16> ETHERTYPE = 0x88B6;  // one of IEEE 802's two for local experiments
const bit<8> CONTROLLER_PORT = 255;
const bit<8> NO_PORT = 0;
const bit<16> NONE = 0xFFFF;  // no task, or no rule

// What one switch holds.
const int MAX_PORTS = 254;
const int MAX_FLOWS = 1024;
const int MAX_TAGS = 16;  // for each flow, tag 0 included
const int MAX_HOPS = 8;  // for each rule
const int MAX_TASKS = 4096;  // in each stage
const int MAX_CHANGES = 8192;  // in the journal

typedef bit<8> port_t;
typedef bit<16> index_t;
typedef bit<48> epoch_t;  // the update's number, then 16 bits for the stage's
typedef bit<48> time_t;  // microseconds since the switch started
typedef bit<64> bps_t;

// A rule is two vectors of MAX_HOPS items, the first item in the lowest bits.
typedef bit<128> hops_t;  // each a port and a tag, of 8 bits each
typedef bit<256> weights_t;  // each of 32 bits, as is their sum; all zero for no rule

enum bit<8> Kind {
    INSTALL_UPDATE = 1,  // with task_t: task `index` of this switch's part
    GOOD_TO_MOVE = 2,  // for the receiver's task `index`
    REMOVING = 3,  // for the receiver's task `index`
    RESEND = 4,  // repeat the signals sent in this epoch, then report
    STATUS = 5,  // bare to ask for a report; with status_t, the report, under the same index
    LOAD_RULE = 6,  // with rule_t: set rule `index` outright
    READ_RULE = 7,  // with rule_t, for the switch to fill in
    READ_CHANGE = 8  // the same, from the journal's entry `index`
}

header message_t {
    bit<8> version;
    Kind kind;
    epoch_t epoch;
    index_t index;
}

// A task runs once it has all that it awaits. Each of its parts is optional.
header task_t {
    index_t tasks;  // how many this switch has in the stage

    index_t wakers;  // it awaits this many other tasks here,
    bit<8> await_kind;  // a signal,
    port_t await_port;
    port_t claim_port;  // and room on a link,
    bps_t claim_bps;
    bps_t residual;  // which has this much free when the stage starts

    index_t rule;  // it changes a rule,
    hops_t hops;
    weights_t change;  // gains less losses, modulo 2^256
    port_t free_port;  // frees room on a link,
    bps_t free_bps;
    bit<8> send_kind;  // signals a neighbour's task,
    port_t send_port;
    index_t send_task;
    index_t wake_first;  // and wakes two tasks here
    index_t wake_second;
}

header status_t {
    time_t now;
    index_t tasks;
    index_t installed;
    index_t finished;
    bit<32> changes;  // ever written to the journal
}

header rule_t {
    index_t rule;
    hops_t hops;
    weights_t weights;
    time_t changed;
}

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ethertype;
}

header vlan_t {
    bit<4> priority;
    bit<12> tag;
    bit<16> ethertype;
}

header ipv4_t {
    bit<4> version;
    bit<4> ihl;
    bit<6> dscp;
    bit<2> ecn;
    bit<16> length;
    bit<16> id;
    bit<3> flags;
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

header l4_ports_t {
    bit<16> src;
    bit<16> dst;
}

struct headers_t {
    ethernet_t ethernet;
    message_t message;
    task_t task;
    status_t status;
    rule_t rule;
    vlan_t vlan;
    ipv4_t ipv4;
    options_t options;
    l4_ports_t l4;
}

enum Side { HOST, LINK, CONTROLLER, SELF }

// Field lists: the metadata that a resubmitted packet keeps, and that a clone does.
const bit<8> NEXT_PASS = 1;
const bit<8> SIGNAL = 2;

struct metadata_t {
    bit<16> ethertype;  // the one inside any tag

    @field_list(NEXT_PASS) time_t now;
    @field_list(NEXT_PASS) port_t granting;  // a link that may have room for its next claim
    @field_list(NEXT_PASS) index_t resent;  // how many finished tasks a RESEND has been through

    @field_list(SIGNAL) bit<8> signal_kind;
    @field_list(SIGNAL) index_t signal_task;
}
