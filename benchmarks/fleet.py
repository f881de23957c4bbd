"""Runs a fleet of real daemons on one Mosquitto, and counts the poses lost and the broker's load.

python benchmarks/fleet.py [--robots 20] [--rate 10] [--seconds 60]
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import psutil

from tests.support.broker import Mosquitto
from tests.support.processes import Processes
from tests.support.rooms import give_map
from tests.support.sites import write_site
from vlp_daemon.site.file import load_site
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import lap
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

# A QoS 1 PUBLISH has this much around its topic and payload.
MQTT_HEADER_BYTES = 7
WARM_UP_S = 2.0
SETTLE_S = 1.0


def cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def memory_kb(process):
    return psutil.Process(process.pid).memory_info().rss / 1e3


def start_robot(folder, broker, processes, stack):
    site_file = load_site(give_map(write_site(folder, broker=broker, mqtt={"robot": folder.name})))
    config = site_file.boards[0]
    board = stack.enter_context(SimulatedBoard(config.port, config.stream))
    daemon = processes.start("run", "-c", site_file.path)
    daemon.wait_for_log("Connected to the broker")
    assert board.wait_for_reader(60), daemon.log
    return board, daemon


def stream(boards, rate_hz, duration_s):
    """The robots follow one another round a lap, and send in turn. Gives the frames sent."""
    room, route = Room(paper_site()), lap(paper_site())
    started_s, sent = time.monotonic(), 0
    for turn in range(round(duration_s * rate_hz) * len(boards)):
        time_s, index = turn / rate_hz / len(boards), turn % len(boards)
        rss = room.measure(route.at(time_s + route.duration_s * index / len(boards)).position_m)
        time.sleep(max(started_s + time_s - time.monotonic(), 0))
        sent += boards[index].send(rss, time_s)
    return sent


def measure(folder, robots, rate_hz, duration_s):
    with Mosquitto(folder) as broker, Processes(folder) as processes, ExitStack() as stack:
        subscriber = broker.subscribe()
        empty_kb = memory_kb(broker.process)
        fleet = [start_robot(folder / f"robot{n}", broker, processes, stack) for n in range(robots)]
        boards, daemons = zip(*fleet, strict=True)
        # A daemon reopens a port that has long been silent, as the first ones' have been.
        stream(boards, rate_hz, WARM_UP_S)
        time.sleep(SETTLE_S)
        first = len(subscriber.messages)
        before_s = [cpu_s(each) for each in (broker.process, *daemons)]
        sent = stream(boards, rate_hz, duration_s)
        after_s = [cpu_s(each) for each in (broker.process, *daemons)]
        time.sleep(SETTLE_S)
        messages, full_kb = subscriber.messages[first:], memory_kb(broker.process)

    broker_s, *daemons_s = np.subtract(after_s, before_s)
    poses = [message for message in messages if message.topic.endswith("/pose")]
    delays_ms = [1e3 * (m.unix_s - json.loads(m.payload)["time"]) for m in poses]
    wire_bytes = sum(len(m.topic) + len(m.payload) + MQTT_HEADER_BYTES for m in messages)
    return {
        "frames sent": sent,
        "poses lost": sent - len({(m.topic, json.loads(m.payload)["seq"]) for m in poses}),
        "age on arrival, median ms": np.median(delays_ms),
        "age on arrival, 99th percentile ms": np.percentile(delays_ms, 99),
        "messages per robot and second": len(messages) / robots / duration_s,
        "MQTT bytes per robot and second": wire_bytes / robots / duration_s,
        "broker CPU, µs per message": 1e6 * broker_s / len(messages),
        "broker CPU, % of a core": 100 * broker_s / duration_s,
        "broker memory, kB per robot": (full_kb - empty_kb) / robots,
        "daemon CPU, % of a core each": 100 * np.mean(daemons_s) / duration_s,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--robots", type=int, default=20)
    parser.add_argument("--rate", type=float, default=10, help="frames a second, each")
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        figures = measure(Path(folder), options.robots, options.rate, options.seconds)
    for name, value in figures.items():
        print(f"{name:38}{round(value, 1):8}")
    sys.exit("Poses were lost." if figures["poses lost"] else None)


if __name__ == "__main__":
    main()
