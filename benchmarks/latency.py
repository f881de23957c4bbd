"""Times a frame from the serial port to a subscriber, through vlpd and through a bare forwarder.

VLPD_DATA=... python benchmarks/latency.py [light] [odometry]

light: the difference is what the daemon adds. It is compared with one fix by the stock DA-NLS.
odometry: two daemons get the same drive, and one of them gets the odometry too.
Those compared take turns, so that a change in the machine's speed falls on all alike.
"""

import json
import os
import queue
import re
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import psutil

from benchmarks.lobby import prepare_lobby
from tests.support.broker import Mosquitto
from tests.support.odometry import OdometryLink
from tests.support.processes import Processes
from tests.support.sites import write_site
from vlp_calibration.tables import read_table
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import survey_in_use
from vlp_simulation.board import SimulatedBoard

TURNS = 12
PEER_FRAMES_PER_TURN = 10
PACES = {"back to back": 0.0, "at 100 Hz": 0.01}
ODOMETRY_HZ = 50
FRAME_RATES_HZ = (20, 100)
DRIVE_S, WARM_UP_S = 25.0, 4.0
ROW_S = 0.2  # The rows of lanes.csv lie about 16 cm apart.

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
        subscriber.client.on_message = self._keep
        self.newest_pose = None

    def _keep(self, _client, _data, message):
        arrived_s, self.newest_pose = time.perf_counter(), message.payload
        self._arrivals_s.put(arrived_s)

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
            due_s = time.perf_counter() + period_s
            yield self.latency_ms(rss)
            if period_s:
                time.sleep(max(due_s - time.perf_counter(), 0))

    def latency_ms(self, rss):
        data = self._board.encode(rss, time.monotonic())
        sent_s = time.perf_counter()
        self._board.send_bytes(data)
        return 1e3 * (self._arrivals_s.get(timeout=10) - sent_s)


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


def peak_mb(daemon):
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.pid}/status").read_text())[1]
    return int(peak_kib) * 1024 / 1e6


def footprint(daemon, route, drive):
    """Peak memory, threads, and the share of a core that 100 frames a second take."""
    process = psutil.Process(daemon.pid)
    began_s, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
    list(route.latencies_ms(drive, PACES["at 100 Hz"]))
    share = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began_s)
    return (
        f"vlpd's memory peaked at {peak_mb(daemon):.0f} MB. It has "
        f"{process.num_threads()} threads, and takes {share:.0%} of a core at 100 Hz."
    )


def print_times(times_ms):
    print(f"{'ms':28}{'median':>8}{'95%':>8}{'99%':>8}")
    for name, each in times_ms.items():
        print(f"{name:28}" + "".join(f"{ms:8.2f}" for ms in np.percentile(each, [50, 95, 99])))


def report(times_ms):
    print_times(times_ms)
    median_ms = {name: np.median(each) for name, each in times_ms.items()}
    for pace in PACES:
        added_ms = median_ms[f"vlpd, {pace}"] - median_ms[f"forwarder, {pace}"]
        ratio = median_ms["stock"] / added_ms
        print(f"Frames {pace}: vlpd adds {added_ms:.2f} ms, 1/{ratio:.0f} of a stock fix.")


def measure_light(site_file, drive, broker, processes):
    from benchmarks.peers import StockDaNls

    folder = site_file.path.parent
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


class Lanes:
    """The lobby's lanes.csv as a drive that begins now, interpolated between its rows."""

    def __init__(self, site):
        table = read_table(Path(os.environ["VLPD_DATA"], "lobby/lanes.csv"), site)
        self._rss, self._odometry = table.rss, table.odometry.copy()
        self._odometry[:, 2] = np.unwrap(self._odometry[:, 2])
        self.began_s = time.monotonic()

    def rss(self):
        return self._at(self._rss, time.monotonic())

    def send_odometry(self, link, stopping):
        while not stopping.wait(1 / ODOMETRY_HZ):
            link.report(now_s := time.monotonic(), self._at(self._odometry, now_s))

    def _at(self, rows, monotonic_s):
        row, share = divmod((monotonic_s - self.began_s) / ROW_S, 1)
        return ((1 - share) * rows[int(row)] + share * rows[int(row) + 1]).tolist()


def drive_both(routes, lanes, rate_hz):
    """Each daemon's latencies, and how many of the last one's poses were fused."""
    times_ms, fused, began_s = defaultdict(list), [], time.monotonic()
    while (driven_s := time.monotonic() - began_s) < DRIVE_S:
        for name, route in routes.items():
            due_s = time.monotonic() + 1 / rate_hz / len(routes)
            latency_ms = route.latency_ms(lanes.rss())
            if driven_s >= WARM_UP_S:
                times_ms[f"{name}, at {rate_hz} Hz"].append(latency_ms)
            time.sleep(max(due_s - time.monotonic(), 0))
        if driven_s >= WARM_UP_S:
            fused.append(json.loads(route.newest_pose)["odom"] is not None)
    return times_ms, np.mean(fused)


def measure_odometry(site_file, _drive, broker, processes):
    routes, stopping = {}, threading.Event()
    with ExitStack() as stack:
        for name, odometry in (("light", None), ("fused", {})):
            changes = {"site": {"state_dir": str(site_file.state_dir)}, "mqtt": {"robot": name}}
            folder = site_file.path.parent / name
            own = load_site(
                write_site(folder, site_file.path, broker, odometry=odometry, **changes)
            )
            board = stack.enter_context(SimulatedBoard(own.boards[0].port, own.boards[0].stream))
            daemon = processes.start("run", "-c", own.path)
            routes[name] = Route(board, broker, name)
        link, lanes = stack.enter_context(OdometryLink(own)), Lanes(site_file.site)
        for route in routes.values():
            route.wake(lanes.rss())
        wheels = threading.Thread(target=lanes.send_odometry, args=(link, stopping), daemon=True)
        wheels.start()
        for rate_hz in FRAME_RATES_HZ:
            times_ms, fused_share = drive_both(routes, lanes, rate_hz)
            print_times(times_ms)
            light_ms, fused_ms = map(np.median, times_ms.values())
            print(f"Fused takes {fused_ms / light_ms:.2f} times as long; {fused_share:.0%} were.")
        stopping.set()
        wheels.join()
        print(f"With odometry at {ODOMETRY_HZ} Hz, memory peaked at {peak_mb(daemon):.0f} MB.")


PARTS = {"light": measure_light, "odometry": measure_odometry}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as mosquitto:
        lobby = prepare_lobby(Path(name), mosquitto)
        for part in sys.argv[1:] or PARTS:
            with Processes(Path(name)) as started:
                PARTS[part](*lobby, mosquitto, started)
