"""Sends frames through the real daemon over a link with seeded faults, and watches for decay.

python benchmarks/soak.py [--frames 500000] [--rate 500] [--seed 0]
"""

import argparse
import itertools
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import psutil

from tests.support.broker import Mosquitto
from tests.support.processes import Processes, wait_until
from tests.support.rooms import errors_m, give_map
from tests.support.sites import write_site
from vlp_daemon.boards.board import REOPEN_AFTER_S
from vlp_daemon.site.file import load_site
from vlp_protocol.formats import make_decoder
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.faults import Fault, FaultyLink
from vlp_simulation.paths import lap
from vlp_simulation.room import Room

MOST_GROWTH_MB = 2.0
LAP_PLACES = 2000

# The daemon as it is, except that it also prints a hash of every frame that it accepts.
AUDITED_DAEMON = """
from vlp_daemon import cli
from vlp_protocol.clock import BoardClock

def stamp_all(clock, frames, arrived_s, stamp_all=BoardClock.stamp_all):
    print(*map(hash, frames))
    return stamp_all(clock, frames, arrived_s)

BoardClock.stamp_all = stamp_all
cli.main()
"""


class AuditedBoard(SimulatedBoard):
    """Remembers a hash of every frame as it was before the link had it."""

    def __init__(self, config):
        super().__init__(config.port, config.stream)
        self.hashes = set()
        self._decoder = make_decoder(config.stream)

    def encode(self, *frame):
        data = super().encode(*frame)
        self.hashes.update(map(hash, self._decoder.feed(b"\0" + data)))
        return data


class Laps:
    """A robot that drives laps by the wall clock, so that a pose's time tells the truth."""

    def __init__(self, site):
        self._room, self._route = Room(site), lap(site)
        times_s = np.linspace(0, self._route.duration_s, LAP_PLACES, endpoint=False)
        self._places_m = np.array([self._route.at(time_s).position_m for time_s in times_s])
        self._light = self._room.mean_rss(self._places_m)

    def _index(self, unix_s):
        return int(unix_s / self._route.duration_s % 1 * LAP_PLACES)

    def rss(self):
        return self._room.read(self._light[self._index(time.time())])

    def errors_m(self, poses):
        return errors_m(poses, self._places_m[[self._index(pose["time"]) for pose in poses]])


def upsets(daemon, broker):
    """What befalls the daemon apart from its serial link, by name. Frames go on meanwhile."""

    def for_a_while(start, end, duration_s):
        start()
        threading.Timer(duration_s, end).start()

    return {
        "reload": lambda: daemon.send_signal(signal.SIGHUP),
        "broker restart": lambda: for_a_while(broker.stop, broker.start, 0.5),
        "broker stall": lambda: for_a_while(broker.stall, broker.resume, 1.5),
        "long silence": lambda: time.sleep(REOPEN_AFTER_S + 0.5),
    }


def drive(link, laps, daemon, broker, frames, rate_hz, upset_every):
    """Send until `frames` have gone out whole. Gives the upsets, and samples of (MB, files)."""
    process, samples, upset_counts = psutil.Process(daemon.pid), [], Counter()
    next_upsets = itertools.cycle(upsets(daemon, broker).items())
    first_faults = list(Fault)
    sent, due_s = 0, time.monotonic()
    while sent < frames and daemon.poll() is None:
        due_s = max(due_s + 1 / rate_hz, time.monotonic() - 0.05)
        time.sleep(max(due_s - time.monotonic(), 0))
        if not link.send(laps.rss(), time.monotonic()):
            continue
        sent += 1
        if first_faults:
            link.inject(first_faults.pop())
        if sent % max(frames // 500, 1) == 0:
            samples.append((process.memory_info().rss / 1e6, process.num_fds()))
        if sent % upset_every == 0 and sent < frames:
            name, upset = next(next_upsets)
            upset_counts[name] += 1
            upset()
    return upset_counts, np.array(samples)


def soak(folder, frames, rate_hz=500, seed=0, chance=0.002, upset_every=10_000):
    """The figures, by name."""
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        site_file = load_site(give_map(write_site(folder, broker=broker)))
        laps, subscriber = Laps(site_file.site), broker.subscribe()
        program = [sys.executable, "-c", AUDITED_DAEMON]
        with AuditedBoard(site_file.boards[0]) as board:
            daemon = processes.start("run", "-c", site_file.path, program=program)
            assert board.wait_for_reader(60), daemon.log
            link = FaultyLink(board, seed, chance, outage_s=0.2)
            upset_counts, samples = drive(link, laps, daemon, broker, frames, rate_hz, upset_every)
            assert daemon.poll() is None, daemon.log
            heard = len(subscriber.messages)
            wait_until(
                lambda: (
                    link.send(laps.rss(), time.monotonic())
                    and any(m.topic.endswith("pose") for m in subscriber.messages[heard:])
                ),
                "poses after the last fault",
            )
            exit_status = daemon.stop()

    accepted = [int(line) for line in daemon.output.split()]
    good_m = laps.errors_m([pose for pose in subscriber.poses if pose["fix"] == "good"])
    # Medians, since a port that is unplugged just then is one file fewer.
    _warm_up, early, *_, late = [np.median(fifth, axis=0) for fifth in np.array_split(samples, 5)]
    return {
        "faults": {**{str(kind): n for kind, n in link.counts.items()}, **upset_counts},
        "exit status": exit_status,
        "frames accepted": len(accepted),
        "damaged frames accepted": sum(each not in board.hashes for each in accepted),
        "poses received": sum(message.topic.endswith("pose") for message in subscriber.messages),
        "good poses over 0.5 m wrong": int(np.sum(good_m > 0.5)),
        "MB, after warm-up and at the end": np.round([early[0], late[0]], 1).tolist(),
        "open files, likewise": [int(early[1]), int(late[1])],
        "log lines": len(daemon.log.splitlines()),
    }


def failures(figures):
    early_mb, late_mb = figures["MB, after warm-up and at the end"]
    early_files, late_files = figures["open files, likewise"]
    checks = {
        "it did not stop cleanly": figures["exit status"] != 0,
        "it accepted a damaged frame": figures["damaged frames accepted"] > 0,
        "a good pose was wrong": figures["good poses over 0.5 m wrong"] > 0,
        "its memory grew": late_mb - early_mb > MOST_GROWTH_MB,
        "it leaked files": late_files > early_files,
    }
    return [words for words, failed in checks.items() if failed]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=500_000)
    parser.add_argument("--rate", type=float, default=500, help="frames a second")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        figures = soak(Path(folder), options.frames, options.rate, options.seed)
    print(f"{'frames sent whole':34}{options.frames}")
    for name, value in figures.items():
        print(f"{name:34}{value}")
    sys.exit("; ".join(failures(figures)) or None)


if __name__ == "__main__":
    main()
