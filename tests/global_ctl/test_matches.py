from hypothesis import given
from hypothesis import strategies as st

from global_ctl.matches import overlapping
from protocol.rules import Field

NAMES = ("udp_dst", "ipv4_dst")
fields = st.tuples(st.integers(0, 7), st.integers(1, 7))
matches = st.dictionaries(st.sampled_from(NAMES), fields).map(
    lambda given: tuple(Field(name, value & mask, mask) for name, (value, mask) in given.items())
)


def packets(match):
    every = (dict(zip(NAMES, divmod(n, 8), strict=True)) for n in range(64))
    return {n for n, x in enumerate(every) if all(x[k] & mask == value for k, value, mask in match)}


@given(st.lists(matches, max_size=5), st.lists(matches, max_size=5))
def test_two_matches_overlap_if_a_packet_satisfies_both(ones, others):
    assert sorted(overlapping(enumerate(ones), enumerate(others))) == [
        (i, j) for i, a in enumerate(ones) for j, b in enumerate(others) if packets(a) & packets(b)
    ]
