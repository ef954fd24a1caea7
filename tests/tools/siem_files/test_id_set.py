"""The compact set of ids, against a plain count of them."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from fluent_input_userevents.tools.siem_files.event_ids import BUCKETS, IdSet

some_ids = st.lists(st.sampled_from([0, 1, BUCKETS, 2 * BUCKETS, 2**63 - 1 - BUCKETS, 2**63 - 1]))


@settings(deadline=None, max_examples=50)
@given(some_ids, some_ids)
def test_each_copy_is_claimed_once(held, at_rsa):
    ids = IdSet()
    ids.add(held)
    for _ in range(2):
        ids.seal()
        claims = [ids.claim(id_) for id_ in at_rsa]
        assert claims.count(None) == (Counter(at_rsa) - Counter(held)).total()
        surplus = Counter(held) - Counter(at_rsa)
        assert sum(filter(None, claims)) == sum(surplus[id_] for id_ in set(at_rsa))
        for id_ in held + at_rsa:
            assert ids.holds(id_) == (id_ in held)
            assert ids.holds(id_, unclaimed=True) == (id_ in held and id_ not in at_rsa)
