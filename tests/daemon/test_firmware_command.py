"""`vlpd firmware`. tests/protocol/test_firmware_on_avr.py builds and runs what it prints."""

import pytest

from tests.support.sites import paper_room, write_site
from vlp_daemon.commands.firmware import firmware
from vlp_positioning.errors import InputError


def site_with(folder, plan_hz, **changes):
    leds = [{"id": f"L{number}", "frequency_hz": hz} for number, hz in enumerate(plan_hz, 1)]
    return write_site(folder, paper_room(), led=leds, **changes)


def test_there_is_a_command_for_each_board_and_each_lamp(tmp_path, capsys):
    boards = [{"id": "front", "port": "/dev/ttyUSB1"}, {"id": "rear", "port": "loop://"}]
    firmware(site_with(tmp_path, [1255, 1357.5], board=boards), lamp_port="/dev/ttyUSB7")
    said = capsys.readouterr()
    assert [line for line in said.out.splitlines() if line and not line.startswith("#")] == [
        "make flash-receiver FREQUENCIES='1255 1357.5' BOARD_NAME=front PORT=/dev/ttyUSB1",
        "make flash-receiver FREQUENCIES='1255 1357.5' BOARD_NAME=rear PORT=/dev/ttyACM0",
        "make flash-flicker FREQUENCY=1255 PORT=/dev/ttyUSB7",
        "make flash-flicker FREQUENCY=1357.5 PORT=/dev/ttyUSB7",
    ]
    assert "Cannot flash through 'loop://'" in said.err


def test_a_slow_plan_gets_its_commands_and_the_warning(tmp_path, capsys):
    firmware(site_with(tmp_path, [430, 549, 643, 1139]))
    said = capsys.readouterr()
    assert "FREQUENCY=430 " in said.out
    assert "outside the low-risk range" in said.err


@pytest.mark.parametrize(("plan_hz", "cause"), [([53, 1300], "seizures"), ([1300, None], "to L2")])
def test_a_dangerous_or_missing_frequency_is_refused(tmp_path, plan_hz, cause):
    with pytest.raises(InputError, match=cause):
        firmware(site_with(tmp_path, plan_hz))


@pytest.mark.parametrize(
    ("count", "board", "cause"), [(9, {}, "at most 8"), (4, {"format": "text"}, '"binary"')]
)
def test_a_board_that_the_firmware_cannot_serve_is_left_out(tmp_path, capsys, count, board, cause):
    firmware(site_with(tmp_path, range(1300, 1300 + 50 * count, 50), board=board))
    said = capsys.readouterr()
    assert (said.out.count("flash-receiver"), said.out.count("flash-flicker")) == (0, count)
    assert cause in said.err
