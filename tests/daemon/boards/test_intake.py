from types import SimpleNamespace

from vlp_daemon.boards import intake
from vlp_daemon.boards.board import StampedFrame
from vlp_protocol import Frame


def test_all_that_gathered_during_a_hold_up_is_dropped_however_slowly_it_is_read(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(intake, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    reads = iter([(0.01, 1), (2.0, 2), (2.2, 3), (2.4, 4), (2.41, None), (2.42, 5)])

    def poll(_timeout_s):
        clock.now_s, rss = next(reads)
        return [StampedFrame(0, Frame((rss,), (False,)), clock.now_s, clock.now_s)] if rss else []

    taking = intake.Intake(SimpleNamespace(each=[SimpleNamespace(hung=False)], poll=poll), leds=1)
    taken = [taking.next() for _ in range(6)]
    assert [each.rss.item() for each in taken if each] == [1, 5]
    assert taking.dropped == 3
