"""Sends frames and odometry through the real daemon, with seeded faults, and watches for decay.

python benchmarks/soak.py [--frames 500000] [--seed 0]

Frames go in small batches, each as soon as the last is solved, so the daemon sets the pace.
"""

import argparse
import itertools
import json
import os
import random
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, OrderedDict
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import psutil

from tests.support.broker import Mosquitto
from tests.support.odometry import MISTAKES, OdometryLink
from tests.support.processes import Processes, wait_until
from tests.support.rooms import give_map
from tests.support.sites import write_site
from vlp_daemon.boards.board import REOPEN_AFTER_S
from vlp_daemon.site.file import load_site
from vlp_protocol.formats import make_decoder
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.faults import Fault, FaultyLink
from vlp_simulation.paths import lap
from vlp_simulation.room import Room
from vlp_simulation.wheels import WheelErrors, Wheels

MOST_GROWTH_MB = 2.0
WRONG_M = 0.5
LAP_PLACES = 4000
BATCH_FRAMES = 20
ODOMETRY_HZ = 50
# The audit remembers this many frames, which is far more than can be on their way.
REMEMBERED = 20_000

# The daemon as it is. Whenever it has caught up, it also prints how many frames it has solved,
# and a hash of each frame that it has accepted since the last such line.
AUDITED_DAEMON = """
from vlp_daemon import cli
from vlp_daemon.boards.intake import Intake
from vlp_protocol.clock import BoardClock

accepted = []

def stamp_all(clock, frames, arrived_s, stamp_all=BoardClock.stamp_all):
    accepted.extend(map(hash, frames))
    return stamp_all(clock, frames, arrived_s)

def next_frame(intake, next_frame=Intake.next):
    frame = next_frame(intake)
    if accepted and (frame is None or frame.seq + 1 == intake.frames):
        print(intake.frames - intake.dropped, *accepted, flush=True)
        accepted.clear()
    return frame

BoardClock.stamp_all, Intake.next = stamp_all, next_frame
cli.main()
"""


class Laps:
    """A robot that drives laps by the clock."""

    def __init__(self, site):
        self.room, self.route, self.dark_until_s = Room(site), lap(site), 0.0
        times_s = np.linspace(0, self.route.duration_s, LAP_PLACES, endpoint=False)
        self._places_m = [self.route.at(time_s).position_m for time_s in times_s]
        self._light = self.room.mean_rss(self._places_m)

    def frame(self, time_s):
        """The true place, and the RSS there."""
        index = int(time_s / self.route.duration_s % 1 * LAP_PLACES)
        light = self._light[index] * (time_s >= self.dark_until_s)
        return self._places_m[index], self.room.read(light)


class Audit(SimulatedBoard):
    """A board that follows each frame from before the link's faults to its pose."""

    def __init__(self, config):
        super().__init__(config.port, config.stream)
        self.truth_m = self.newest_hash = None
        self.counts = Counter()
        self._decoder = make_decoder(config.stream)
        self._truth_by_hash, self._truth_by_seq = OrderedDict(), OrderedDict()
        self._poses, self._unfinished_line = [], b""

    def encode(self, *frame):
        data = super().encode(*frame)
        for decoded in self._decoder.feed(b"\0" + data):
            self.newest_hash = hash(decoded)
            remember(self._truth_by_hash, self.newest_hash, self.truth_m)
        return data

    def keep_pose(self, _client, _data, message):
        self._poses.append(message.payload)

    def catch_up(self, daemon, patience_s):
        """Wait until the daemon has taken the newest frame, which damage may have cost it."""
        while select.select([daemon.stdout], [], [], patience_s)[0]:
            if not (data := os.read(daemon.stdout.fileno(), 1 << 20)):
                break
            *lines, self._unfinished_line = (self._unfinished_line + data).split(b"\n")
            if self.newest_hash in [self._check_frames(line) for line in lines]:
                break
        self._check_poses()

    def _check_frames(self, line):
        self.counts["frames solved"], *hashes = map(int, line.split())
        for each in hashes:
            truth_m = self._truth_by_hash.get(each)
            remember(self._truth_by_seq, self.counts["frames accepted"], truth_m)
            self.counts["frames accepted"] += 1
            self.counts["damaged frames accepted"] += truth_m is None
        return hashes[-1]

    def _check_poses(self):
        while self._poses and (pose := json.loads(self._poses[0]))["seq"] in self._truth_by_seq:
            del self._poses[0]
            self.counts["poses received"] += 1
            self.counts["poses with a heading"] += pose["heading"] is not None
            self.counts["poses that coasted"] += pose["coasting"]
            if pose["fix"] == "good" and (truth_m := self._truth_by_seq[pose["seq"]]):
                self.counts["good poses"] += 1
                error_m = abs(complex(pose["x"], pose["y"]) - complex(*truth_m))
                self.counts[f"good poses over {WRONG_M} m wrong"] += error_m > WRONG_M


def remember(latest, key, value):
    latest[key] = value
    if len(latest) > REMEMBERED:
        latest.popitem(last=False)


def roll(laps, odometry, stopping, seed, episode_s):
    """Sends odometry until `stopping`. Every third episode has a fault, each kind in its turn."""
    wheels, draw = Wheels(WheelErrors.drawn(seed, slips_per_m=0.05), seed), random.Random(seed)
    faults = [*(name for name in MISTAKES if name != "none"), "late", "restart"]
    episodes = itertools.chain.from_iterable((f, "none", "none") for f in itertools.cycle(faults))
    ends_s = 0.0
    while not stopping.wait(1 / ODOMETRY_HZ):
        if (now_s := time.monotonic()) >= ends_s:
            episode, ends_s = next(episodes), now_s + episode_s * draw.uniform(0.5, 1.5)
            odometry.counts[episode] += 1
            odometry.mistake = episode if episode in MISTAKES else "none"
            odometry.late_s = 0.5 if episode == "late" else 0.0
            if episode == "restart":
                wheels.restart()
        odometry.report(now_s, wheels.roll_to(laps.route.at(now_s).pose))
    odometry.counts["slip"] = wheels.slips


def upsets(daemon, broker, laps):
    """What befalls the daemon apart from its serial link, by name. Frames go on meanwhile."""

    def for_a_while(start, end, duration_s):
        start()
        timer = threading.Timer(duration_s, end)
        timer.start()
        return timer

    return {
        "reload": lambda: daemon.send_signal(signal.SIGHUP),
        "broker restart": lambda: for_a_while(broker.stop, broker.start, 0.5),
        "broker stall": lambda: for_a_while(broker.stall, broker.resume, 1.5),
        "darkness": lambda: setattr(laps, "dark_until_s", time.monotonic() + 2),
        "long silence": lambda: time.sleep(REOPEN_AFTER_S + 0.5),
    }


def send_batch(link, laps, daemon):
    audit, whole = link.board, 0
    for _ in range(BATCH_FRAMES):
        audit.truth_m, rss = laps.frame(now_s := time.monotonic())
        whole += link.send(rss, now_s)
    audit.counts["frames sent whole"] += whole
    audit.catch_up(daemon, patience_s=0.5 if whole else 0.02)


def drive(link, laps, daemon, broker, frames, upset_every):
    """Send until `frames` are solved. Gives the upsets, and samples of (MB, files)."""
    process, counts = psutil.Process(daemon.pid), link.board.counts
    next_upsets = itertools.cycle(upsets(daemon, broker, laps).items())
    samples, upset_counts, ongoing = [], Counter(), None
    while (solved := counts["frames solved"]) < frames and daemon.poll() is None:
        if unseen := [kind for kind in Fault if not link.counts[kind]]:
            link.inject(unseen[0])
        if solved >= (len(samples) + 1) * frames / 500:
            samples.append((process.memory_info().rss / 1e6, process.num_fds()))
            if len(samples) % 10 == 0:
                print(f"{time.strftime('%X')} {solved:,} frames, {samples[-1][0]:.1f} MB")
        if solved >= (upset_counts.total() + 1) * upset_every:
            if ongoing:
                ongoing.join()
            name, upset = next(next_upsets)
            upset_counts[name] += 1
            ongoing = upset()
        send_batch(link, laps, daemon)
    if ongoing:
        ongoing.join()
    return upset_counts, np.array(samples)


def soak(folder, frames, seed=0, chance=0.0002, upset_every=50_000, episode_s=10):
    """The figures, by name."""
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        site_file = load_site(give_map(write_site(folder, broker=broker, odometry={})))
        laps, stopping = Laps(site_file.site), threading.Event()
        with (
            Audit(site_file.boards[0]) as audit,
            OdometryLink(site_file, bad_share=0.002, seed=seed) as odometry,
        ):
            broker.subscribe("vlp/rover/pose", qos=0).client.on_message = audit.keep_pose
            program = [sys.executable, "-c", AUDITED_DAEMON]
            daemon = processes.start(
                "run", "-c", site_file.path, program=program, stdout=subprocess.PIPE
            )
            assert audit.wait_for_reader(120), daemon.log
            rolling = (laps, odometry, stopping, seed, episode_s)
            wheels = threading.Thread(target=roll, args=rolling, daemon=True)
            wheels.start()
            link = FaultyLink(audit, seed, chance, outage_s=0.2)
            upset_counts, samples = drive(link, laps, daemon, broker, frames, upset_every)
            assert daemon.poll() is None, daemon.log[-5000:]
            heard = audit.counts["poses received"]
            wait_until(
                lambda: send_batch(link, laps, daemon) or audit.counts["poses received"] > heard,
                "poses after the last fault",
            )
            stopping.set()
            wheels.join()
            cpu_s = sum(psutil.Process(daemon.pid).cpu_times()[:2])
            exit_status = daemon.stop()
            daemon.stdout.close()

    # Medians, since a port that is unplugged just then is one file fewer.
    _warm_up, early, *_, late = [np.median(fifth, axis=0) for fifth in np.array_split(samples, 5)]
    return {
        **audit.counts,
        "faults": {**{str(kind): n for kind, n in link.counts.items()}, **upset_counts},
        "odometry": dict(odometry.counts),
        "exit status": exit_status,
        "MB, after warm-up and at the end": np.round([early[0], late[0]], 1).tolist(),
        "open files, likewise": [int(early[1]), int(late[1])],
        "the daemon's CPU seconds": round(cpu_s),
        "log lines": len(daemon.log.splitlines()),
    }


def failures(figures):
    early_mb, late_mb = figures["MB, after warm-up and at the end"]
    early_files, late_files = figures["open files, likewise"]
    checks = {
        "it did not stop cleanly": figures["exit status"] != 0,
        "it accepted a damaged frame": figures["damaged frames accepted"] > 0,
        "a good pose was wrong": figures[f"good poses over {WRONG_M} m wrong"] > 0,
        "its memory grew": late_mb - early_mb > MOST_GROWTH_MB,
        "it leaked files": late_files > early_files,
    }
    return [words for words, failed in checks.items() if failed]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=500_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as folder:
        figures = soak(Path(folder), options.frames, options.seed)
    for name, value in figures.items():
        print(f"{name:34}{value}")
    sys.exit("; ".join(failures(figures)) or None)


if __name__ == "__main__":
    main()
