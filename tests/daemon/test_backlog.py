from vlp_daemon.backlog import Backlog


def filled(times_s):
    backlog = Backlog(longest_wait_s=1.0)
    for time_s in times_s:
        backlog.push(time_s, time_s)
    return backlog


def test_a_short_hiccup_loses_nothing():
    backlog = filled([0.1, 0.2, 0.3])
    assert [backlog.pop(1.0) for _ in range(4)] == [0.1, 0.2, 0.3, None]
    assert backlog.dropped == 0


def test_falling_behind_skips_to_the_newest():
    backlog = filled([0.1, 0.8, 0.9])
    assert (backlog.pop(1.5), backlog.pop(1.5), backlog.dropped) == (0.9, None, 2)


def test_even_the_newest_is_dropped_once_old():
    assert filled([0.1]).pop(5.0) is None


def test_it_does_not_grow_while_nothing_is_taken():
    assert len(filled([tick / 100 for tick in range(10_000)])) <= 101
