"""Times a frame from the serial port to a subscriber, through vlpd and through a bare forwarder.

VLPD_DATA=... python benchmarks/latency.py

The difference is what the daemon adds. It is compared with one fix by the stock DA-NLS. The three
take turns, so that a change in the machine's speed falls on all alike.
"""

import os
import queue
import re
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import psutil

from benchmarks.lobby import prepare_lobby
from benchmarks.peers import StockDaNls
from tests.support.broker import Mosquitto
from tests.support.processes import Processes
from vlp_daemon.site.state import survey_in_use
from vlp_simulation.board import SimulatedBoard

TURNS = 12
PEER_FRAMES_PER_TURN = 10
PACES = {"back to back": 0.0, "at 100 Hz": 0.01}

# The least that could stand in the daemon's place: one thread, and a message as long as a pose.
FORWARDER = """
import select, socket, sys
import paho.mqtt.client as mqtt, serial

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[2]), keepalive=0)
link, port = client.socket(), serial.Serial(sys.argv[1], timeout=0)
link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
while True:
    ready, _, _ = select.select([port, link], [], [])
    if port in ready:
        client.publish("vlp/bare/pose", port.read(4096).ljust(300), qos=1)
    if link in ready:
        client.loop_read()
"""


class Route:
    """From a board, through one process and the broker, to a subscriber."""

    def __init__(self, board, broker, robot):
        self._board, self._arrivals_s = board, queue.SimpleQueue()
        subscriber = broker.subscribe(f"vlp/{robot}/pose")
        subscriber.client.on_message = lambda *_: self._arrivals_s.put(time.perf_counter())

    def wake(self, rss):
        """After a long silence the daemon opens the port again, and the board greets it."""
        while True:
            assert self._board.wait_for_reader(60)
            self._board.send(rss, time.monotonic())
            time.sleep(0.1)
            if not self._arrivals_s.empty():
                break
        while not self._arrivals_s.empty():
            self._arrivals_s.get()

    def latencies_ms(self, frames, period_s):
        self.wake(frames[0])
        for rss in frames:
            data = self._board.encode(rss, time.monotonic())
            sent_s = time.perf_counter()
            self._board.send_bytes(data)
            yield 1e3 * (self._arrivals_s.get(timeout=10) - sent_s)
            if period_s:
                time.sleep(max(sent_s + period_s - time.perf_counter(), 0))


def fix_times_ms(peer, frames):
    for rss in frames:
        began_s = time.perf_counter()
        peer.locate(rss)
        yield 1e3 * (time.perf_counter() - began_s)


def take_turns(routes, peer, drive):
    times_ms = defaultdict(list)
    for frames in np.array_split(drive, TURNS):
        times_ms["stock"] += fix_times_ms(peer, frames[:PEER_FRAMES_PER_TURN])
        for pace, period_s in PACES.items():
            for name, route in routes.items():
                times_ms[f"{name}, {pace}"] += route.latencies_ms(frames, period_s)
    return times_ms


def footprint(daemon, route, drive):
    """Peak memory, threads, and the share of a core that 100 frames a second take."""
    process = psutil.Process(daemon.pid)
    began_s, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
    list(route.latencies_ms(drive, PACES["at 100 Hz"]))
    share = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began_s)
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.pid}/status").read_text())[1]
    return (
        f"vlpd's memory peaked at {int(peak_kib) * 1024 / 1e6:.0f} MB. It has "
        f"{process.num_threads()} threads, and takes {share:.0%} of a core at 100 Hz."
    )


def report(times_ms):
    print(f"{'ms':28}{'median':>8}{'95%':>8}{'99%':>8}")
    for name, each in times_ms.items():
        print(f"{name:28}" + "".join(f"{ms:8.2f}" for ms in np.percentile(each, [50, 95, 99])))
    median_ms = {name: np.median(each) for name, each in times_ms.items()}
    for pace in PACES:
        added_ms = median_ms[f"vlpd, {pace}"] - median_ms[f"forwarder, {pace}"]
        ratio = median_ms["stock"] / added_ms
        print(f"Frames {pace}: vlpd adds {added_ms:.2f} ms, 1/{ratio:.0f} of a stock fix.")


def measure(folder, broker, processes):
    site_file, drive = prepare_lobby(folder, broker)
    peer = StockDaNls(site_file.site, survey_in_use(site_file)[1])
    config = site_file.boards[0]
    with (
        SimulatedBoard(config.port, config.stream) as board,
        SimulatedBoard(folder / "bare", config.stream) as bare,
    ):
        # Without the limit above, to see that the daemon sets its own.
        users = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
        daemon = processes.start("run", "-c", site_file.path, env=users)
        processes.start(bare.port, broker.port, program=[sys.executable, "-c", FORWARDER])
        routes = {"vlpd": Route(board, broker, "rover"), "forwarder": Route(bare, broker, "bare")}
        report(take_turns(routes, peer, drive))
        print(footprint(daemon, routes["vlpd"], drive))


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name)) as mosquitto,
        Processes(Path(name)) as started,
    ):
        measure(Path(name), mosquitto, started)
