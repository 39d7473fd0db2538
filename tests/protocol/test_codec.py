from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import msgpack

from protocol import codec
from protocol.codec import OtherVersion, WireError, decode, encode
from protocol.control import VERSION_1_PING
from tests.protocol.wire import MESSAGES


def sample(version):
    return (Path(__file__).parent / f"samples/wire-{version}.hex").read_text().split()


def test_a_message_of_wire_version_1_is_known_for_what_it_is():
    for line in [*sample(1), VERSION_1_PING.hex()]:
        with pytest.raises(OtherVersion, match="wire version 1, but this release speaks 2"):
            decode(bytes.fromhex(line))
    assert VERSION_1_PING[:3].hex() in {line[:6] for line in sample(1)}


def test_wire_version_2_still_reads_and_writes_the_same():
    lines = sample(2)
    assert tuple(decode(bytes.fromhex(line)) for line in lines) == MESSAGES
    assert [encode(message).hex() for message in MESSAGES] == lines
    assert {type(message) for message in MESSAGES} == codec._kinds.keys()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a"),
        (b"\x91" * 5000, "not a"),
        (b"\xdd\xff\xff\xff\xff", "not a"),
        (b"\x95\x02\x04\x01\x00\xa1\xff", "not a"),
        (b"\x81\x90\x00", "not a"),
        (b"\x94\x02\x03\xc7\x0c\xff" + b"\xff" * 12, "not a"),
        (encode(MESSAGES[4]) + b"\x00", "not a"),
        (msgpack.encode("text"), "not a message"),
        (msgpack.encode([True, 3, 1, 0]), "not a message"),
        (msgpack.encode([3, 3, 1, 0]), "wire version 3"),
        (msgpack.encode([2, 99]), "unknown message kind"),
        (msgpack.encode([2, [3]]), "unknown message kind"),
        (msgpack.encode([2, 3, 1]), "not a Done: .* length"),
        (msgpack.encode([2, 3, 1, True]), "Expected `int`, got `bool`"),
        (msgpack.encode([2, 7, msgpack.Ext(1, b"x"), [], [], [], {}]), "Expected `array`"),
        (msgpack.encode([2, 16, "a", 1, [], [[2, 0, 0, 0, 0, 0]]]), "Invalid enum value"),
        (
            msgpack.encode([2, 1, 1, 0, [], [], [], {}, {}, [[], [], float("nan")]]),
            "Expected `float` >= 0",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_message_is_a_wire_error(data, cause):
    with pytest.raises(WireError, match=cause):
        decode(data)


def test_damaged_bytes_are_a_message_or_a_wire_error(full):
    @settings(max_examples=10_000 if full else 200)
    @given(
        st.sampled_from(MESSAGES), st.integers(0, 200), st.integers(0, 3), st.binary(max_size=16)
    )
    def feed(message, at, cut, patch):
        data = encode(message)
        at %= len(data)
        with suppress(WireError):
            found = decode(data[:at] + patch + data[at + cut :])
            assert decode(encode(found)) == found

    feed()
