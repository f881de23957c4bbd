import logging

from vlp_daemon.logs import QUIET_S, ChangeLog, log, start_logging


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


def test_users_text_cannot_steer_the_terminal_or_begin_a_line(capsys, monkeypatch):
    monkeypatch.setattr(log, "handlers", [])
    start_logging()
    log.warning("Board %s is sending.", "Küche\x1b[2J\n<3>forged")
    assert capsys.readouterr().err.endswith(" Board Küche\\x1b[2J\\n<3>forged is sending.\n")
