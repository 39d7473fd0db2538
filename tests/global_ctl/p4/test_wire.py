import re

import pytest

from deploy.labs.bmv2.tools import SOURCE
from global_ctl.p4 import wire

TEXT = re.sub(r"//.*", "", SOURCE.with_name("headers.p4").read_text())


def body(opening):
    return re.search(re.escape(opening) + r" \{(.*?)\}", TEXT, re.DOTALL)[1]


@pytest.mark.parametrize("name", ["message", "task", "status", "rule"])
def test_python_and_p4_lay_a_header_out_alike(name):
    bits = {name: size for size, name in re.findall(r"(?:typedef|enum) bit<(\d+)> (\w+)", TEXT)}
    fields = re.findall(r"(\S+) (\w+);", body(f"header {name}_t"))
    in_p4 = [(field, int(bits.get(kind) or kind[4:-1])) for kind, field in fields]
    assert in_p4 == list(wire.widths(getattr(wire, name.title() + "Header")).items())


def test_python_and_p4_agree_on_kinds_and_limits():
    kinds = re.findall(r"(\w+) = (\d+)", body("enum bit<8> Kind"))
    assert {name: int(value) for name, value in kinds} == wire.Kind.__members__
    constants = re.findall(r"const \S+ (\w+) = (\w+);", TEXT.partition("typedef")[0])
    shared = {x: getattr(wire, x) for x in dir(wire) if x.isupper() and x[0] != "_"}
    in_python = {name: value for name, value in shared.items() if not name.endswith("_BITS")}
    assert {name: int(value, 0) for name, value in constants} == in_python


def test_a_frame_reads_back_and_a_cut_or_foreign_one_does_not():
    rule = wire.RuleHeader(1, 2, 3, 4)
    frame = wire.frame(wire.Kind.LOAD_RULE, 5, 6, rule)
    assert wire.message_of(frame) == (wire.VERSION, wire.Kind.LOAD_RULE, 5, 6)
    assert wire.body_of(frame, wire.RuleHeader) == rule
    assert wire.body_of(frame[:-1], wire.RuleHeader) is None
    assert wire.message_of(frame[:20]) is wire.message_of(bytes(14) + frame[14:]) is None


def test_vectors_add_item_by_item():
    total = wire.to_vector([5, 0, 7], 32) + wire.to_vector([-5, 9, -1], 32)
    assert wire.from_vector(total, 32) == [0, 9, 6, 0, 0, 0, 0, 0]
