/* The limits, and the layout of packets. A test holds global_ctl/p4/wire.py to this file. */

const bit<8> EZ_VERSION = 2;
const bit<16> EZ_ETHERTYPE = 0x88B6;  // one of IEEE 802's two for local experiments
const bit<8> EZ_CONTROLLER_PORT = 255;
const bit<8> EZ_NO_PORT = 0;
const bit<16> EZ_NONE = 0xFFFF;  // no task, or no rule
const bit<12> EZ_FIRST_VLAN = 3840;  // tag 1 on a link; the ids above it are the other tags
const bit<32> EZ_TOP_PRIORITY = 0x7FFFFFFF;  // above that of every table entry

// What one switch holds.
const int EZ_MAX_PORTS = 254;
const int EZ_MAX_RULES = 16384;  // one for each flow and tag
const int EZ_MAX_HOPS = 8;  // for each rule
const int EZ_MAX_TASKS = 4096;  // in each stage
const int EZ_MAX_CHANGES = 8192;  // in the journal

typedef bit<8> ez_port_t;
typedef bit<16> ez_index_t;
typedef bit<48> ez_epoch_t;  // the update's number, then 16 bits for the stage's
typedef bit<48> ez_time_t;  // microseconds since the switch started
typedef bit<64> ez_bps_t;

// A rule is two vectors of EZ_MAX_HOPS items, the first item in the lowest bits.
typedef bit<128> ez_hops_t;  // each a port and a tag, of 8 bits each
typedef bit<256> ez_weights_t;  // each below 2^31, and their sum below 2^32; zero for no rule

enum bit<8> EzKind {
    INSTALL_UPDATE = 1,  // with ez_task_t: task `index` of this switch's part
    GOOD_TO_MOVE = 2,  // for the receiver's task `index`
    REMOVING = 3,  // for the receiver's task `index`
    RESEND = 4,  // repeat the signals sent in this epoch, then report
    STATUS = 5,  // report
    LOAD_RULE = 6,  // with ez_rule_t: set rule `index` outright
    READ_RULE = 7,  // with ez_rule_t, for the switch to fill in
    READ_CHANGE = 8,  // the same, from the journal's entry `index`
    HALT = 9,  // drop the stage and enter this epoch, if it is a later one; then report
    REJECTED = 10,  // a report on task `index` of this epoch, with the fault
    HELLO = 11,  // goes out by port `index`
    ECHO = 12,  // a HELLO back by port `index`, with the neighbour's id for an epoch
    HOST_FRAME = 13  // ARP or neighbour discovery by port `index`, with its EtherType for an epoch
}

enum bit<8> EzFault {
    NO_FAULT = 0,
    OTHER_VERSION = 1,
    STALE = 2,  // the switch is in a later epoch
    BUSY = 3,  // it has not finished an earlier stage
    OUT_OF_RANGE = 4,  // too many tasks, or no such rule
    OTHER_RULE = 5,  // the rule is not the one that the task was made for
    UNDERFLOW = 6  // the change takes more from a hop than it has
}

header ez_message_t {
    bit<8> version;
    EzKind kind;
    ez_epoch_t epoch;
    ez_index_t index;
}

// A task runs once it has all that it awaits. Each of its parts is optional.
header ez_task_t {
    ez_index_t tasks;  // how many this switch has in the stage

    ez_index_t wakers;  // it awaits this many other tasks here,
    bit<8> await_kind;  // a signal,
    ez_port_t await_port;
    ez_port_t claim_port;  // and room on a link,
    ez_bps_t claim_bps;
    ez_bps_t residual;  // which has this much free when the stage starts

    ez_index_t rule;  // it changes a rule,
    ez_hops_t hops;
    ez_weights_t held;  // which has these weights when the stage starts
    ez_weights_t change;  // gains less losses, modulo 2^256
    ez_port_t free_port;  // frees room on a link,
    ez_bps_t free_bps;
    bit<8> send_kind;  // signals a neighbour's task,
    ez_port_t send_port;
    ez_index_t send_task;
    ez_index_t wake_first;  // and wakes two tasks here
    ez_index_t wake_second;
}

// A report is the message that asked for it, with this added.
header ez_status_t {
    ez_epoch_t epoch;
    ez_time_t now;
    ez_index_t tasks;
    ez_index_t installed;
    ez_index_t finished;
    bit<32> changes;  // ever written to the journal
    ez_index_t rules;  // none from this one on has ever been written
    EzFault fault;
}

header ez_rule_t {
    ez_index_t rule;
    ez_hops_t hops;
    ez_weights_t weights;
    ez_time_t changed;
}

// A VLAN header.
header ez_tag_t {
    bit<4> priority;
    bit<12> vlan;
    bit<16> ethertype;
}

struct ez_headers_t {
    ez_message_t message;
    ez_task_t task;
    ez_status_t status;
    ez_rule_t rule;
    ez_tag_t tag;
}

// Field lists: the metadata that a resubmitted packet keeps, and that a clone does.
const bit<8> EZ_NEXT_PASS = 201;
const bit<8> EZ_SIGNAL = 202;

struct ez_metadata_t {
    // What flows match on, and splits hash. The including program's parser sets those that a
    // packet has, and leaves the others 0.
    bit<48> eth_src;
    bit<48> eth_dst;
    bit<16> eth_type;  // the one inside any VLAN header
    bit<13> vlan_vid;  // the traffic's own VLAN, plus 0x1000
    bit<6> ip_dscp;
    bit<8> ip_proto;
    bit<128> ip_src;  // an IPv4 address is in the lowest bits
    bit<128> ip_dst;
    bit<16> src_port;  // of TCP or UDP
    bit<16> dst_port;
    bit<8> icmp_type;
    bit<8> icmp_code;
    bit<1> is_fragment;
    bit<13> fragment_offset;
    bit<32> fragment_id;

    // EzIngress sets this for a packet that a flow's entry takes: a hash of its id and match.
    bit<64> flow;

    // The protocol's own.
    @field_list(EZ_NEXT_PASS) bit<1> resubmitted;
    @field_list(EZ_NEXT_PASS) bit<9> port;  // by which the packet came
    @field_list(EZ_NEXT_PASS) bit<32> ceiling;  // only entries of lower priority are left to try
    @field_list(EZ_NEXT_PASS) ez_time_t now;
    @field_list(EZ_NEXT_PASS) ez_port_t granting;  // a link that may have room for its next claim
    @field_list(EZ_NEXT_PASS) ez_index_t resent;  // the finished tasks that a RESEND has passed
    @field_list(EZ_SIGNAL) bit<8> signal_kind;
    @field_list(EZ_SIGNAL) ez_index_t signal_task;
}
