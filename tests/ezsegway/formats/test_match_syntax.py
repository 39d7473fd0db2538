import re
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ezsegway
from ezsegway import InputError
from ezsegway.formats.match_values import WIDTHS
from ezsegway.formats.matches import format_match, parse_match
from protocol.rules import FIELD_BITS, Field
from tests.support import SHARED, document, needs_shared, scenario

V4, V6 = {"eth_type": 0x0800}, {"eth_type": 0x86DD}
DNS = V4 | {"ip_proto": 17, "udp_dst": 53}
OFCTL = {
    "udp,nw_dst=10.0.2.0/24,tp_dst=53": DNS | {"ipv4_dst": "10.0.2.0/24"},
    "tp_dst=53 nw_proto:17, ip": DNS,
    "tcp6,ipv6_src=2001:db8::/72,tp_src=0x1000/0xf000": V6
    | {"ip_proto": 6, "ipv6_src": "2001:db8::/72", "tcp_src": "0x1000/0xf000"},
    "ipv6,ipv6_dst=::1/::ff": V6 | {"ipv6_dst": "::1/::ff"},
    "icmp6,icmp_type=128,icmp_code=0": V6 | {"ip_proto": 58, "icmpv6_type": 128, "icmpv6_code": 0},
    "icmp,icmp_type=8": V4 | {"ip_proto": 1, "icmpv4_type": 8},
    "ip,nw_tos=184,nw_src=10.0.0.1/255.0.0.255": V4
    | {"ip_dscp": 46, "ipv4_src": "10.0.0.1/255.0.0.255"},
    "in_port=3,dl_vlan=100": {"in_port": 3, "vlan_vid": 100},
    "vlan_vid=0x1064": {"vlan_vid": 100},
    "vlan_tci=0x1064/0x1fff": {"vlan_vid": 100},
    "arp,dl_vlan=0xffff": {"eth_type": 0x0806},
    "sctp,vlan_tci=0x0000/0x1fff": V4 | {"ip_proto": 132},
    "dl_dst=1:0:0:0:0:0/1:0:0:0:0:0": {"eth_dst": "01:00:00:00:00:00/01:00:00:00:00:00"},
}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *OFCTL.items(),
        ({"nw_proto": 17, "tp_dst": 53}, DNS),
        ({"udp": True, "tp_dst": 53.0}, DNS),
        ({"in_port": 3}, {"in_port": 3}),
        ({"ipv6_dst": "2001:db8:1::/48"}, V6 | {"ipv6_dst": "2001:db8:1::/48"}),
        ({"udp_dst": 53, "ipv6_dst": "::/0"}, DNS | V6),
        ({"ipv4_dst": "10.0.1.7/24"}, V4 | {"ipv4_dst": "10.0.1.0/24"}),
        ({"ipv4_dst": 0x0A000001}, V4 | {"ipv4_dst": "10.0.0.1"}),
        ({"ipv4_dst": "0.0.0.1/0.0.0.1"}, V4 | {"ipv4_dst": "0.0.0.1/0.0.0.1"}),
        ({"ip_proto": 58}, V4 | {"ip_proto": 58}),
        # As the first release saved them.
        ({"udp_dst": "4096/61440"}, DNS | {"udp_dst": "0x1000/0xf000"}),
        ({"udp_dst": "16/240"}, DNS | {"udp_dst": "0x10/0xf0"}),
        ({"ipv4_src": "10.0.0.0/255.0.0.0"}, V4 | {"ipv4_src": "10.0.0.0/8"}),
    ],
    ids=str,
)
def test_what_a_match_means(written, meant):
    assert format_match(parse_match(written)) == meant


def test_an_ipv6_address_is_kept_in_halves():
    assert parse_match({"ipv6_dst": "2001:db8::ab00:0:0:1/72"})[1:] == (
        Field("ipv6_dst", 0x20010DB8 << 32, 2**64 - 1),
        Field("ipv6_dst_low", 0xAB << 56, 0xFF << 56),
    )


@pytest.mark.needs("ovs-ofctl")
def test_a_string_means_the_same_once_ovs_ofctl_has_rewritten_it(tmp_path):
    (tmp_path / "flows").write_text("".join(f"{text} actions=drop\n" for text in OFCTL))
    printed = subprocess.check_output(["ovs-ofctl", "parse-flows", tmp_path / "flows"], text=True)
    rewritten = re.findall(r"ADD (\S+) actions", printed)
    assert [format_match(parse_match(text)) for text in rewritten] == list(OFCTL.values())


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ({"ipv4_dst": "10.0.1.0/0.0.0.255"}, "write ipv4_dst: 10.0.1.0/24"),
        ({"ipv4_dst": "10.0.1.7/0.0.0.0"}, "write ipv4_dst: 10.0.1.7"),
        ({"ipv6_dst": "2001:db8::/::ffff"}, "write ipv6_dst: 2001:db8::/112"),
        ({"ipv4_dst": "10/8"}, "10.0.0.0/8"),
        ({"ipv4_dst": "10.1/16"}, "write 10.0.1.7, 10.0.1.0/24"),
        ({"ipv4_dst": "10.0.0.0/33"}, "is not a value of ipv4_dst"),
        ({"ipv6_dst": "10.0.0.1"}, "write 2001:db8::1"),
        ({"ipv6_dst": "fe80::1%eth0"}, "is not a value of ipv6_dst"),
        ({"ipv6_dst_low": 1}, "unknown field"),
        ({"eth_dst": "02:00:5e:00:00:00/24"}, "02:00:5e:00:00:00/ff:ff:ff:00:00:00"),
        ({"eth_dst": "02:00:5e:00:00:00/00:00:00:ff:ff:ff"}, "/ff:ff:ff:00:00:00"),
        ({"tcp_dst": "80/443"}, "give each value a flow of its own"),
        ({"tcp_dst": "20/21"}, "write the mask in hexadecimal"),
        ({"tcp_dst": "4096/4"}, "write the mask in hexadecimal"),
        ({"tcp_dst": "0x1000/0x0fff"}, "write tcp_dst: 0x1000/0xf000"),
        ({"tcp_dst": "80-90"}, "is not a value of tcp_dst"),
        ({"vlan_vid": 0}, "from 1 to 4094"),
        ({"vlan_vid": 4196}, "from 1 to 4094"),
        ({"vlan_vid": "8/8"}, "with no mask"),
        ("vlan_tci=0x1000/0x1000", "write vlan_vid"),
        ("dl_vlan=0xffff,vlan_vid=5", "contradicts"),
        ("in_port=LOCAL", "write a number"),
        ("tp_dst=53", "needs tcp or udp"),
        ("udp,tcp_dst=53", "tcp_dst contradicts another field about ip_proto"),
        ("udp,ipv6_dst=::1", "ipv6_dst contradicts another field about eth_type"),
        ("arp,nw_proto=1", "nw_proto contradicts another field about eth_type"),
        ("ip,nw_tos=1", "ECN"),
        ("ip,nw_dst", "nw_dst needs a value"),
        ("udp=53", "takes no value"),
        ("ip actions=output:1", "leave out the actions"),
        ("priority=1,ip", "only a flow's match"),
        ("ip,nw_dest=10.0.0.1", 'did you mean "nw_dst"'),
    ],
    ids=str,
)
def test_a_refusal_gives_the_form_to_use(written, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        parse_match(written)


def flows_from_one_switch(*keys):
    return scenario(*((f"f{i}", 1, "ab", "ab", x) for i, x in enumerate(keys)))


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_priorities_and_every_field_are_saved(tmp_path, suffix):
    keys = [{"match": text, "priority": i} for i, text in enumerate(OFCTL)]
    original = flows_from_one_switch(*keys, {"match": "priority=99,ipv6,ipv6_dst=1:2:3:4:5:6:7:8"})
    assert [flow.priority for flow in original.flows] == [*range(len(OFCTL)), 99]
    ezsegway.save_scenario(original, tmp_path / f"saved{suffix}")
    assert ezsegway.load_scenario(tmp_path / f"saved{suffix}") == original


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"match": "priority=1,ip", "priority": 2}, "priority is 2, but 1 in the match"),
        ({"priority": -1}, "priority: must be at least 0"),
        ({"priority": True}, "priority: must be a whole number"),
        ({"match": ["ip"]}, "match: must be an object of fields or text"),
    ],
)
def test_a_flows_bad_match_or_priority_is_named(keys, message):
    with pytest.raises(InputError, match=f"flow f0: {message}"):
        flows_from_one_switch(keys)


def test_check_warns_that_ports_miss_fragments(cli, tmp_path):
    for name, match in ("ports", "udp,tp_dst=53"), ("prefix", "udp,nw_dst=10.0.0.0/8"):
        ezsegway.save_scenario(flows_from_one_switch({"match": match}), tmp_path / name)
    ports, prefix = cli("check", "--json", tmp_path / "ports", tmp_path / "prefix").objects
    assert "flow f0 matches on ports" in ports["warnings"][0] and not prefix["warnings"]


WORDS = sorted({word for text in OFCTL for word in re.split(r"[,= /]", text)} | {*WIDTHS})
PIECES = st.sampled_from([*WORDS, *",,==/:. -", "9" * 5000, "²"]) | st.text(max_size=2)
TEXT = st.lists(PIECES, max_size=8).map("".join)
VALUES = TEXT | st.integers() | st.floats() | st.none() | st.booleans() | st.lists(st.integers())


@settings(max_examples=300)
@given(TEXT | st.dictionaries(st.sampled_from(WORDS), VALUES, max_size=2))
def test_anything_is_read_or_refused_in_one_line(written):
    try:
        match = parse_match(written)
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 400
    else:
        assert all(mask and not x & ~mask and not mask >> FIELD_BITS[n] for n, x, mask in match)
        assert parse_match(format_match(match)) == match


@given(st.sampled_from([x for x in FIELD_BITS if "_src" in x or "_dst" in x]), st.data())
def test_any_mask_that_a_controller_holds_can_be_saved_and_read(name, data):
    value, mask = (data.draw(st.integers(x, 2 ** FIELD_BITS[name] - 1)) for x in (0, 1))
    field = Field(name, value & mask, mask)
    assert parse_match(format_match((field,)))[-1] == field


@needs_shared
def test_the_published_forms(cli):
    names = "two-ingresses", "match-ipv6", "match-in-port", "match-tp-dst", "match-ofctl"
    files = [SHARED / "inputs" / f"{name}.yaml" for name in names]
    assert cli("check", *files).code == 0
    for file in files[-2:]:
        assert format_match(ezsegway.load_scenario(file).flows[0].match).items() >= DNS.items()
    masks = cli("check", SHARED / "inputs" / "masks.yaml")
    assert masks.code == 2
    assert all(x in masks.err for x in ("acl-style", "short-prefix", "mac-prefix", "two-ports"))


def test_every_flow_with_a_bad_match_is_named_at_once():
    with pytest.raises(InputError, match=r"flow f0: match: ipv4_dst.*\n.*flow f2: match: tcp_dst"):
        flows_from_one_switch({"match": "nw_dst=10/8"}, {}, {"match": "tcp_dst=80/443"})


def test_a_policy_takes_the_same_spellings():
    match = "tcp6,ipv6_dst=2001:db8::/72,tp_dst=0x100/0xff00,dl_src=2:0:0:0:0:1"
    rules = [{"switch": switch, "match": match, "to": "b"} for switch in "ab"]
    policy = {"ingress": [{"id": "f", "switch": "a", "match": match}], "old": [], "new": rules}
    (flow,) = ezsegway.scenario_from_dict(document(spare=["ab"]) | {"policy": policy}).flows
    assert flow.match == parse_match(match)
