from collections import Counter

import pytest

from protocol.security.keys import Keys, KeysError, is_local
from protocol.security.seal import WINDOW, Seals

KEY = bytes(range(32))


def seals(name, other, key=KEY, nonce=b"one", counts=None):
    return Seals(name, {other: key}, nonce, Counter() if counts is None else counts)


def test_seal_version_1_still_opens():
    sealed = "012f0ce7bc5cd80c7c0000000000000001776f7264ca80df4ae95f940e7f2058a481a15db9"
    assert seals("b", "a").open(bytes.fromhex(sealed)) == ("a", b"word")


def test_any_changed_bit_or_missing_byte_is_rejected():
    data, counts = seals("a", "b").seal("b", b"word"), Counter()
    b = seals("b", "a", counts=counts)
    number = int.from_bytes(data)
    damaged = [(number ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))]
    damaged += [data[:length] for length in range(len(data))]
    assert not any(map(b.open, damaged))
    assert (counts, b.open(data)) == ({"unauthentic": len(damaged)}, ("a", b"word"))


def test_another_key_epoch_or_direction_is_rejected():
    data = seals("a", "b").seal("b", b"word")
    for receiver in (seals("b", "a", bytes(32)), seals("b", "a", nonce=b"two"), seals("a", "b")):
        assert receiver.open(data) is None


def test_each_datagram_opens_once_in_any_order_within_the_window():
    a, b = seals("a", "b"), seals("b", "a")
    too_old, *rest = [a.seal("b", b"") for _ in range(WINDOW + 1)]
    assert all(map(b.open, reversed(rest)))
    assert not any(map(b.open, [too_old, *rest]))


def test_a_key_file_is_private_and_never_replaced(tmp_path):
    keys, path = Keys(KEY, KEY[::-1], {"b": KEY}), tmp_path / "a.key"
    keys.save(path)
    assert Keys.load(path) == keys
    with pytest.raises(FileExistsError):
        Keys().save(path)
    path.chmod(0o640)
    with pytest.raises(KeysError, match="others may read"):
        Keys.load(path)


def test_only_a_loopback_address_is_local():
    assert all(map(is_local, ["tcp://127.0.0.1:1", "tcp://[::1]:1", "ipc:///run/x"]))
    assert not any(map(is_local, ["tcp://10.0.0.1:1", "tcp://127.0.0.1.example:1", "tcp://*:1"]))
