import logging

from vlp_daemon.logs import QUIET_S, ChangeLog


def test_a_lasting_state_is_logged_once(caplog):
    caplog.set_level(logging.INFO, "vlpd")
    changes = ChangeLog()
    for second in range(500):
        changes.note("board", "Silent.", second)
        changes.summarise(second)
    assert caplog.messages == ["Silent."]


def test_a_flapping_state_is_summarised_with_the_present_one_last(caplog):
    caplog.set_level(logging.INFO, "vlpd")
    changes = ChangeLog()
    for tick in range(101):
        changes.note("board", "Up." if tick % 2 else "Down.", tick / 10)
    assert caplog.messages == ["Down.", "Up.", "Down.", "Up."]
    changes.summarise(QUIET_S + 1)
    assert caplog.messages[4:] == [
        "Up. (48 more times; over now)",
        "Down. (49 more times; holds now)",
    ]
