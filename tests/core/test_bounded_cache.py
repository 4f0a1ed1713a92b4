from rascil_hankel.core.bounded_cache import BoundedCache


def test_the_least_recently_used_entry_leaves_when_the_bytes_are_spent():
    cache = BoundedCache(lambda _: 10**6)
    made = []
    for key in 1, 2, 3, 1, 4, 1, 2:
        assert cache.get(key, lambda key=key: made.append(key) or -key, 35 * 10**5) == -key
        assert cache.nbytes < 35e5
    assert made == [1, 2, 3, 4, 2]
