import re

import pytest

from deploy.labs.bmv2.tools import SOURCE
from global_ctl.p4 import wire

TEXT = re.sub(r"//.*", "", SOURCE.with_name("ez_headers.p4").read_text())
TEXT = re.sub(r"\b(ez_|Ez|EZ_)", "", TEXT)


def body(opening):
    return re.search(re.escape(opening) + r" \{(.*?)\}", TEXT, re.DOTALL)[1]


@pytest.mark.parametrize("name", ["message", "task", "status", "rule"])
def test_python_and_p4_lay_a_header_out_alike(name):
    bits = {name: size for size, name in re.findall(r"(?:typedef|enum) bit<(\d+)> (\w+)", TEXT)}
    fields = re.findall(r"(\S+) (\w+);", body(f"header {name}_t"))
    in_p4 = [(field, int(bits.get(kind) or kind[4:-1])) for kind, field in fields]
    assert in_p4 == list(wire.widths(getattr(wire, name.title() + "Header")).items())


def test_python_and_p4_agree_on_kinds_and_limits():
    for enum in (wire.Kind, wire.Fault):
        members = re.findall(r"(\w+) = (\d+)", body(f"enum bit<8> {enum.__name__}"))
        assert {name: int(value) for name, value in members} == enum.__members__
    constants = re.findall(r"const \S+ (\w+) = (\w+);", TEXT.partition("typedef")[0])
    shared = {x: getattr(wire, x) for x in dir(wire) if x.isupper() and x[0] != "_"}
    in_python = {
        name: value for name, value in shared.items() if not name.endswith(("_BITS", "_TAG"))
    }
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


def test_every_name_that_ez_p4_declares_has_its_prefix():
    text = "".join(path.read_text() for path in SOURCE.parent.glob("ez[._]*"))
    kinds = (
        r"(?:const|typedef|enum|register\S*|bool) (?:\S+ (?=\w+ ?[=;{]))?|header |struct |control "
    )
    names = re.findall(rf"^(?:{kinds}|parser |action |#define )(\w+)", text, re.MULTILINE)
    assert len(names) > 60
    assert [name for name in names if not name.lower().startswith("ez")] == []
