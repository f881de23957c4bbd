"""Shows a fleet on the live page: how old the poses are when drawn, and the server's memory.

One Chromium watches. A second is frozen throughout, and one more client asks without ever reading.

python benchmarks/web.py [--robots 100] [--rate 10] [--seconds 600] [--picture FILE.png]
"""

import argparse
import json
import math
import socket
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, product
from pathlib import Path
from urllib.parse import urlsplit

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import psutil
from playwright.sync_api import expect, sync_playwright

from tests.support.broker import Mosquitto
from tests.support.browsers import WALL, address_of, launch, pose, status
from tests.support.processes import Processes
from tests.support.sites import write_site
from vlp_daemon.web.fleet import TRAIL_S

HALL_M = (100, 50)
LAMPS_M = list(product(np.arange(2.5, HALL_M[0], 5.0), np.arange(2.5, HALL_M[1], 5.0)))
TARGET_S = 0.3
# After each frame of the plan, notes how old every robot's pose in it is, by its publisher's clock.
WATCH = """async () => {
  const { fleet } = await import("/static/live/main.js");
  const context = document.getElementById("moving").getContext("2d");
  const clear = context.clearRect.bind(context);
  window.frameAges = [];
  context.clearRect = (...box) => {
    clear(...box);
    const times = [...fleet.robots.values()].map(({ pose }) => pose?.time ?? 0);
    setTimeout(() => frameAges.push(times.map((time) => Date.now() - Math.round(1000 * time))));
  };
}"""
TAKE = "JSON.stringify(frameAges.splice(0))"


def write_hall(folder, broker):
    site = {"name": "Warehouse", "x_m": [0, HALL_M[0]], "y_m": [0, HALL_M[1]]}
    leds = [
        {"id": f"L{n + 1}", "positions_m": [[x, y, 6.0] for x, y in LAMPS_M[n::25]]}
        for n in range(25)
    ]
    return write_site(folder, broker=broker, site=site, led=leds)


@contextmanager
def driving(broker, robots, rate_hz):
    """Robots that circle at 1 m/s, and publish in turn."""
    client, stopping = broker.subscribe("none").client, threading.Event()
    circles = np.random.default_rng(0).uniform((9, 9, 3), (91, 41, 8), (robots, 3)).tolist()

    def publish():
        began_s = time.monotonic()
        for turn in count():
            driven_s, robot = turn / (robots * rate_hz), turn % robots
            if stopping.wait(max(began_s + driven_s - time.monotonic(), 0)):
                return
            x_m, y_m, radius_m = circles[robot]
            angle = driven_s / radius_m + robot
            place_m = x_m + radius_m * math.cos(angle), y_m + radius_m * math.sin(angle)
            heading = math.remainder(angle + math.pi / 2, math.tau)
            client.publish(f"vlp/r{robot + 1}/pose", json.dumps(pose(*place_m, heading=heading)))
            if turn // robots % round(2 * rate_hz) == 0:
                client.publish(f"vlp/r{robot + 1}/status", json.dumps(status()), retain=True)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def open_page(driver, url, robots):
    """The page, and the processes of its browser."""
    before = set(psutil.Process().children(recursive=True))
    page = launch(driver).new_page(**WALL)
    page.goto(url)
    expect(page.locator("#summary")).to_contain_text(f"of {robots} live")
    page.evaluate(WATCH)
    return page, set(psutil.Process().children(recursive=True)) - before


@contextmanager
def frozen(processes):
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def cpu_s(processes):
    return sum(sum(each.cpu_times()[:2]) for each in processes if each.is_running())


def measure(page, browser, server, seconds):
    frames, memory_mb, began_s = [], [], time.monotonic()
    server_s, browser_s = cpu_s([server]), cpu_s(browser)
    page.evaluate(TAKE)
    while (passed_s := time.monotonic() - began_s) < seconds:
        time.sleep(2)
        frames += json.loads(page.evaluate(TAKE))
        memory_mb.append(server.memory_info().rss / 1e6)
    ages_s = np.concatenate(frames) / 1000
    median, p99, worst = np.quantile(ages_s, [0.5, 0.99, 1])
    print(f"Drawn: {len(frames) / passed_s:.1f} frames a second, {len(ages_s):,} poses")
    print(f"Age when drawn: median {median:.3f} s, 99% {p99:.3f} s, worst {worst:.3f} s")
    print(f"Under {TARGET_S} s: {np.mean(ages_s < TARGET_S):.3%}")
    samples = [memory_mb[round(at)] for at in np.linspace(0, len(memory_mb) - 1, 6)]
    print("Server's memory, at even steps:", ", ".join(f"{each:.1f}" for each in samples), "MB")
    server_share, browser_share = cpu_s([server]) - server_s, cpu_s(browser) - browser_s
    print(
        f"Of a core: server {server_share / passed_s:.0%}, browser {browser_share / passed_s:.0%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=100)
    parser.add_argument("--rate", type=float, default=10)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--picture", type=Path)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        processes = stack.enter_context(Processes(folder))
        web = processes.start("web", "-c", write_hall(folder, broker), "--port", 0)
        url, driver = address_of(web), stack.enter_context(sync_playwright())
        stack.enter_context(driving(broker, options.robots, options.rate))
        stalled, stalled_browser = open_page(driver, url, options.robots)
        with frozen(stalled_browser):
            page, browser = open_page(driver, url, options.robots)
            time.sleep(1.2 * TRAIL_S)  # Until the trails are as long as they get.
            deaf = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
            deaf.sendall(b"GET /api/news HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 100)
            time.sleep(3)
            print(f"{options.robots} robots at {options.rate:g} Hz, for {options.seconds:g} s")
            measure(page, browser, psutil.Process(web.pid), options.seconds)
            if options.picture:
                page.screenshot(path=options.picture)
            page.close()
        woke_s = time.monotonic()
        while max(stalled.evaluate("frameAges.splice(0).at(-1) ?? [Infinity]")) > 1000 * TARGET_S:
            if time.monotonic() - woke_s > 30:
                sys.exit("The frozen browser did not catch up.")
            time.sleep(0.05)
        print(
            f"The frozen browser drew fresh poses {time.monotonic() - woke_s:.1f} s after waking."
        )


if __name__ == "__main__":
    main()
