"""Sends frames and odometry through the real daemon, with seeded faults, and watches for decay.

python benchmarks/soak.py [--frames 500000] [--minutes 20] [--seed 0]

The frames are spread evenly over those minutes. The daemon decodes and stamps every one, solves as
many as its share of a core allows, and drops the others as it would on a robot.
"""

import argparse
import itertools
import json
import math
import os
import random
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, OrderedDict, deque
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
TICK_S = 0.05
MOST_CATCHING_UP = 4  # times the even pace
ODOMETRY_HZ = 50
# The audit remembers this many frames, which is far more than can be on their way.
REMEMBERED = 20_000

# The daemon as it is. For each read it also prints how many frames it has solved so far, and a hash
# of each frame that it has accepted.
AUDITED_DAEMON = """
from vlp_daemon import cli
from vlp_daemon.mqtt.publisher import Publisher
from vlp_protocol.clock import BoardClock

solved = 0

def stamp_all(clock, frames, arrived_s, stamp_all=BoardClock.stamp_all):
    print(" ".join(map(str, [solved, *map(hash, frames)])), flush=True)
    return stamp_all(clock, frames, arrived_s)

def send(*arguments, send=Publisher.send):
    global solved
    solved += 1
    send(*arguments)

BoardClock.stamp_all, Publisher.send = stamp_all, send
cli.main()
"""


class Laps:
    """A robot that drives laps by the clock."""

    def __init__(self, site):
        self.room, self.route, self.dark_until_s = Room(site), lap(site), 0.0
        times_s = np.linspace(0, self.route.duration_s, LAP_PLACES, endpoint=False)
        self._places_m = [self.route.at(time_s).position_m for time_s in times_s]
        self._light = self.room.mean_rss(self._places_m)

    def frames(self, times_s):
        """The true place at each time, and the RSS there."""
        indices = (times_s / self.route.duration_s % 1 * LAP_PLACES).astype(int)
        light = self._light[indices] * (times_s >= self.dark_until_s)[:, None]
        return [self._places_m[index] for index in indices], self.room.read(light).tolist()


class Audit(SimulatedBoard):
    """A board that follows each frame from before the link's faults to its pose."""

    def __init__(self, config):
        super().__init__(config.port, config.stream)
        self.truth_m = None
        self.counts = Counter()
        self._decoder = make_decoder(config.stream)
        self._truth_by_hash, self._truth_by_seq = OrderedDict(), OrderedDict()
        self._poses, self._unfinished_line, self._batch = deque(), b"", bytearray()

    def encode(self, *frame):
        data = super().encode(*frame)
        for decoded in self._decoder.feed(data):
            remember(self._truth_by_hash, hash(decoded), self.truth_m)
        return data

    def send_bytes(self, data):
        """Held until `flush`, since a write for each frame would cost more than the frame."""
        self._batch += data
        return True

    def flush(self):
        super().send_bytes(bytes(self._batch))
        self._batch.clear()

    def keep_pose(self, _client, _data, message):
        self._poses.append(message.payload)

    def check(self, daemon):
        """What the daemon has accepted and published since the last call."""
        if select.select([daemon.stdout], [], [], 0)[0]:
            data = os.read(daemon.stdout.fileno(), 1 << 20)
            *lines, self._unfinished_line = (self._unfinished_line + data).split(b"\n")
            for line in lines:
                self._check_frames(line)
        self._check_poses()

    def _check_frames(self, line):
        self.counts["frames solved"], *hashes = map(int, line.split())
        truths_m = [self._truth_by_hash.get(each) for each in hashes]
        for seq, truth_m in enumerate(truths_m, self.counts["frames accepted"]):
            remember(self._truth_by_seq, seq, truth_m)
        self.counts["frames accepted"] += len(hashes)
        self.counts["damaged frames accepted"] += truths_m.count(None)

    def _check_poses(self):
        while self._poses and (pose := json.loads(self._poses[0]))["seq"] in self._truth_by_seq:
            self._poses.popleft()
            self.counts["poses received"] += 1
            self.counts["poses with a heading"] += pose["heading"] is not None
            self.counts["poses that coasted"] += pose["coasting"]
            if pose["fix"] == "good" and (truth_m := self._truth_by_seq[pose["seq"]]):
                self.counts["good poses"] += 1
                error_m = abs(complex(pose["x"], pose["y"]) - complex(*truth_m))
                self.counts[f"good poses over {WRONG_M} m wrong"] += error_m > WRONG_M
                if error_m > WRONG_M:
                    print(f"{time.strftime('%X')} {error_m:.2f} m wrong: {pose}")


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


def send_batch(link, laps, daemon, frames):
    """Waits for a tick, and then sends this many frames that were measured during it."""
    time.sleep(TICK_S)
    audit = link.board
    times_s = time.monotonic() - TICK_S * np.arange(frames)[::-1] / frames
    for time_s, audit.truth_m, rss in zip(times_s.tolist(), *laps.frames(times_s), strict=True):
        link.send(rss, time_s)
    audit.flush()
    audit.check(daemon)


def drive(link, laps, daemon, broker, frames, duration_s, upset_every):
    """Send until `frames` are accepted. Gives the upsets, and samples of (MB, files)."""
    process, counts = psutil.Process(daemon.pid), link.board.counts
    next_upsets = itertools.cycle(upsets(daemon, broker, laps).items())
    samples, upset_counts, ongoing = [], Counter(), None
    began_s, even_batch = time.monotonic(), math.ceil(frames * TICK_S / duration_s)
    while (accepted := counts["frames accepted"]) < frames and daemon.poll() is None:
        if unseen := [kind for kind in Fault if not link.counts[kind]]:
            link.inject(unseen[0])
        if accepted >= (len(samples) + 1) * frames / 500:
            samples.append((process.memory_info().rss / 1e6, process.num_fds()))
            if len(samples) % 10 == 0:
                print(
                    f"{time.strftime('%X')} {accepted:,} frames, "
                    f"{counts['frames solved']:,} solved, {samples[-1][0]:.1f} MB"
                )
        if accepted >= (upset_counts.total() + 1) * upset_every:
            if ongoing:
                ongoing.join()
            name, upset = next(next_upsets)
            upset_counts[name] += 1
            ongoing = upset()
        # After an outage, or on a busy machine, batches grow until it has caught up.
        behind = frames * (time.monotonic() - began_s) / duration_s - accepted
        send_batch(link, laps, daemon, int(np.clip(behind, 1, MOST_CATCHING_UP * even_batch)))
    if ongoing:
        ongoing.join()
    return upset_counts, np.array(samples)


def soak(folder, frames, duration_s, seed=0, chance=0.0002, upset_every=50_000, episode_s=10):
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
            upset_counts, samples = drive(
                link, laps, daemon, broker, frames, duration_s, upset_every
            )
            assert daemon.poll() is None, daemon.log[-5000:]
            heard = audit.counts["poses received"]
            wait_until(
                lambda: send_batch(link, laps, daemon, 1) or audit.counts["poses received"] > heard,
                "poses after the last fault",
            )
            stopping.set()
            wheels.join()
            cpu_s = sum(psutil.Process(daemon.pid).cpu_times()[:2])
            exit_status = daemon.stop()
            daemon.stdout.close()

    _warm_up, early, *_, late = np.array_split(samples, 5)
    memory_mb = [round(float(np.median(fifth[:, 0])), 1) for fifth in (early, late)]
    # A port or a broker that is away just then is one file fewer, which must not set the standard.
    files = [int(samples[: len(samples) // 2, 1].max()), int(np.median(late[:, 1]))]
    return {
        **audit.counts,
        "faults": {**{str(kind): n for kind, n in link.counts.items()}, **upset_counts},
        "odometry": dict(odometry.counts),
        "exit status": exit_status,
        "MB, after warm-up and at the end": memory_mb,
        "open files, likewise": files,
        "the daemon's CPU seconds": round(cpu_s),
        "the benchmark's own CPU seconds": round(time.process_time()),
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
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as folder:
        figures = soak(Path(folder), options.frames, 60 * options.minutes, options.seed)
    for name, value in figures.items():
        print(f"{name:34}{value}")
    sys.exit("; ".join(failures(figures)) or None)


if __name__ == "__main__":
    main()
