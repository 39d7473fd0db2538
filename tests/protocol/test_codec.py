from contextlib import suppress
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
        (b"", "not msgpack"),
        (b"\x91" * 5000, "not msgpack"),
        (b"\xdd\xff\xff\xff\xff", "not msgpack"),
        (b"\x93\x01\x04\xa1\xff", "not msgpack"),
        (b"\x81\x90\x00", "not msgpack"),
        (b"\x93\x01\x03\xc7\x0c\xff" + b"\xff" * 12, "not msgpack"),
        (encode(MESSAGES[4]) + b"\x00", "not msgpack"),
        (msgpack.packb("text"), "not a message"),
        (msgpack.packb([True, 3, 1, 0]), "not a message"),
        (msgpack.packb([3, 3, 1, 0]), "wire version 3"),
        (msgpack.packb([2, 99]), "unknown message kind"),
        (msgpack.packb([2, [3]]), "unknown message kind"),
        (msgpack.packb([2, 3, 1]), "Done has 2 fields, got 1"),
        (msgpack.packb([2, 3, 1, True]), "expected int, got bool"),
        (msgpack.packb([2, 7, msgpack.ExtType(1, b"x"), [], [], [], {}]), "expected tuple"),
        (msgpack.packb([2, 16, "a", 1, [], [[2, 0, 0, 0, 0, 0]]]), "not a Word"),
        (msgpack.packb([2, 1, 1, 0, [], [], [], {}, {}, [[], [], float("nan")]]), "finite"),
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
