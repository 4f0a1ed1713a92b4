from rascil_hankel.core.bounded_cache import BoundedCache


def test_entries_that_are_asked_for_once_do_not_pile_up():
    cache, made = BoundedCache(lambda _: 10**6), []

    def sweep():
        for key in range(100):
            assert (
                cache.get(key, lambda key=key: made.append(key) or -key, 10**9, on_trial=4) == -key
            )

    sweep()
    assert cache.nbytes < 5e6
    sweep()  # as in a second major cycle
    assert cache.nbytes > 1e8
    made.clear()
    sweep()
    assert not made
