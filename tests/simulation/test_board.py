import fcntl
import os
import signal
import struct
import sys
import termios
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import serial

from tests.support.processes import wait_until
from vlp_positioning.errors import InputError
from vlp_protocol.formats import make_decoder
from vlp_protocol.stream import StreamSpec
from vlp_simulation.board import SETTLE_S, SimulatedBoard
from vlp_simulation.faults import Fault, FaultyLink
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

BINARY = StreamSpec("binary", "top", ("L1", "L2", "L3", "L4"), (230.0, 370.0, 530.0, 810.0))
TEXT = replace(BINARY, format="text")
SAMPLES = replace(BINARY, format="samples", sample_rate_hz=2000, window_s=0.2, step_s=0.1)
RSS = (100.0, 50.0, 25.0, 75.0)
TIOCGEXCL = 0x80045440


class Host:
    """pyserial and a decoder, reading on a thread until the port fails or is closed."""

    def __init__(self, board):
        self.frames = []
        self.decoder = make_decoder(board.spec)
        self.error = None
        self._port = serial.Serial(str(board.port), timeout=0.01)
        self._closing = False
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()
        assert board.wait_for_reader(30)

    def _read(self):
        try:
            while not self._closing:
                self.frames += self.decoder.feed(self._port.read(self._port.in_waiting or 1))
        except OSError as error:
            self.error = error

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()
        self._port.close()


@pytest.fixture
def port(tmp_path):
    return tmp_path / "board"


@pytest.mark.parametrize("spec", [BINARY, TEXT, SAMPLES], ids=lambda spec: spec.format)
def test_pyserial_reads_the_frames_sent_also_after_reopening(port, spec):
    with SimulatedBoard(port, spec) as board:
        for opening in range(2):
            with Host(board) as host:
                assert all(board.send(RSS, opening + step / 10) for step in range(10))
                wait_until(lambda: len(host.frames) >= (7 if spec is SAMPLES else 10))
            np.testing.assert_allclose(host.frames[-1].rss, RSS, rtol=0.03)
        assert board.openings == 2


def test_nothing_is_sent_until_the_port_has_been_open_for_a_while(port):
    with SimulatedBoard(port, TEXT) as board:
        assert not board.wait_for_reader(0.05)
        assert not board.send(RSS, 0)
        before_open_s = time.monotonic()
        with serial.Serial(str(port), timeout=30) as reader:
            wait_until(lambda: board.send(RSS, 1))
            assert time.monotonic() - before_open_s >= SETTLE_S
            assert reader.read(1) == b"\n"


def test_a_slow_reader_holds_the_board_up_and_loses_nothing(port):
    data = bytes(range(256)) * 1000
    with SimulatedBoard(port, BINARY, greet=False) as board, serial.Serial(str(port)) as reader:

        def send_and_leave():
            board.wait_for_reader(30)
            board.send_bytes(data)
            board.wait_until_read()
            board.unplug()

        threading.Thread(target=send_and_leave, daemon=True).start()
        head = reader.read(len(data) - 100)
        time.sleep(2 * SETTLE_S)
        assert head + reader.read(100) == data


def test_a_killed_readers_claim_on_the_port_ends_with_it(port):
    with SimulatedBoard(port, TEXT) as board:
        reader = os.open(port, os.O_RDWR | os.O_NOCTTY)
        fcntl.ioctl(reader, termios.TIOCEXCL)
        os.close(reader)
        assert not board.has_reader()
        with serial.Serial(str(port)) as second:
            assert fcntl.ioctl(second, TIOCGEXCL, b"1234") == struct.pack("i", 0)


def test_unplugging_fails_the_reader_and_plugging_in_starts_the_board_afresh(port):
    with SimulatedBoard(port, BINARY) as board:
        with Host(board) as host:
            board.send(RSS, 50)
            wait_until(lambda: host.frames)
            board.unplug()
            wait_until(lambda: host.error)
        assert not os.path.lexists(port)
        board.plug()
        with Host(board) as again:
            board.send(RSS, 60)
            wait_until(lambda: again.frames)
    assert (host.frames[0].board_time_us, again.frames[0].board_time_us) == (50_000_000, 0)
    assert not any(port.parent.iterdir())


def test_the_link_of_a_running_board_is_kept_and_that_of_a_killed_one_is_replaced(port, processes):
    script = (
        "import sys, time; from vlp_simulation.link import PortLink;"
        "PortLink(sys.argv[1]).point_at('/dev/pts/99999'); time.sleep(600)"
    )
    other = processes.start("-c", script, port, program=[sys.executable])
    wait_until(port.is_symlink)
    with pytest.raises(InputError, match="Another simulated board"), SimulatedBoard(port, TEXT):
        pass
    assert port.is_symlink()
    other.send_signal(signal.SIGKILL)
    other.wait()
    with SimulatedBoard(port, TEXT):
        assert port.is_char_device()


@pytest.mark.parametrize(
    "make",
    [
        lambda port: port.write_text("notes"),
        lambda port: port.mkdir(),
        lambda port: port.symlink_to("notes.txt"),
        lambda port: port.symlink_to("/dev/pts/99999"),
    ],
    ids=["file", "folder", "link", "somebody-elses-terminal"],
)
def test_anything_else_at_the_port_is_kept(port, make):
    make(port)
    before = port.lstat()
    with pytest.raises(InputError, match="so it is kept"), SimulatedBoard(port, TEXT):
        pass
    assert port.lstat().st_ino == before.st_ino
    assert list(port.parent.iterdir()) == [port]


@pytest.mark.parametrize(
    ("port", "cause"),
    [("loop://", "URL"), ("/dev/no-such-folder/board", "under /dev")],
)
def test_a_url_or_a_path_under_dev_is_refused(port, cause):
    with pytest.raises(InputError, match=cause), SimulatedBoard(port, TEXT):
        pass


@pytest.mark.parametrize(
    "fault", [Fault.NOISE, Fault.BIT_FLIPS, Fault.TRUNCATION, Fault.ENDLESS_LINE]
)
def test_damage_spoils_the_frame_it_strikes_and_the_link_carries_on(port, fault):
    with SimulatedBoard(port, BINARY) as board, Host(board) as host:
        link = FaultyLink(board, seed=1, chance=0)
        link.inject(fault)
        whole = [link.send([number] * 4, number / 100) for number in range(1, 6)]
        wait_until(lambda: host.frames and host.frames[-1].rss[0] == 5)
    assert whole == [False, True, True, True, True]
    assert [frame.rss[0] for frame in host.frames] in ([2, 3, 4, 5], [3, 4, 5])
    assert host.decoder.counts["damaged"] >= 1


def test_silence_keeps_the_port_and_a_reset_restarts_the_clock(port):
    with SimulatedBoard(port, BINARY) as board, Host(board) as host:
        link = FaultyLink(board, chance=0, outage_s=2)
        link.inject(Fault.SILENCE)
        assert [link.send(RSS, time_s) for time_s in range(4)] == [False, False, True, True]
        link.inject(Fault.RESET)
        link.send(RSS, 4)
        wait_until(lambda: len(host.frames) == 3)
    assert [frame.board_time_us for frame in host.frames] == [2_000_000, 3_000_000, 0]
    assert host.error is None


def test_the_same_seed_unplugs_at_the_same_frames(port):
    def history(seed):
        with SimulatedBoard(port, TEXT) as board:
            link = FaultyLink(board, seed, chance=0.2, outage_s=2)
            plugged = [(link.send(RSS, time_s), port.exists())[1] for time_s in range(200)]
        assert set(link.counts) == set(Fault)
        return plugged

    assert history(1) == history(1) != history(2)


def test_a_robots_boards_see_the_light_at_their_offsets(tmp_path):
    room = Room(paper_site())
    boards = [SimulatedBoard(tmp_path / name, BINARY) for name in ("front", "left")]
    robot = SimulatedRobot(room, boards, [(0.3, 0.0), (0.0, 0.3)], rate_hz=100)
    robot.move_to((1.0, 0.5), heading_rad=np.pi / 2)
    with robot, Host(boards[0]) as front, Host(boards[1]) as left:
        wait_until(lambda: len(front.frames) >= 20 and len(left.frames) >= 20)
    means = [np.mean([frame.rss for frame in host.frames], axis=0) for host in (front, left)]
    np.testing.assert_allclose(means, room.mean_rss([(1.0, 0.8), (0.7, 0.5)]), atol=room.noise_sd)


def test_a_robot_stops_even_when_its_reader_has_stalled(port):
    board = SimulatedBoard(port, SAMPLES)
    robot = SimulatedRobot(Room(paper_site()), [board])
    with robot:
        reader = serial.Serial(str(port))
        board.wait_for_reader(30)
        threading.Thread(target=board.send_bytes, args=[bytes(10**6)], daemon=True).start()
        wait_until(lambda: reader.in_waiting > 4000)
    assert not robot.running
    reader.close()
