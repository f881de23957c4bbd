"""A simulated 60 × 60 m warehouse, with 400 lamps on 8 frequencies, surveyed every 1.5 m.

    python benchmarks/warehouse.py [locate] [daemon] [beating] [repeating] [larger]

It needs Mosquitto. `larger` fits ten times the area, and takes about five of the eight minutes.
Each fit has a process of its own, so that its peak memory is its own.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.latency import peak_mb
from benchmarks.scale import apart, fitting
from benchmarks.showing import print_table
from tests.support.broker import Mosquitto
from tests.support.floors import warehouse
from tests.support.fusing import as_they_come, misleading
from tests.support.odometry import OdometryLink
from tests.support.processes import Processes, wait_until
from tests.support.sites import write_site
from tests.support.warehouses import (
    carried_about,
    found_after_m,
    grid_survey,
    poses_of,
    repeating_warehouse,
)
from vlp_calibration.fitting import fit
from vlp_calibration.mapfile import load_map
from vlp_daemon.site.file import load_site
from vlp_positioning import Estimator, Fusion
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import Route
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.wheels import Wheels

LEGS, LEG_M = 40, 25.0
DAEMON_CARRIES, POSES_PER_CARRY = 10, 60
LARGER_LAMPS_A_SIDE = 63


def fit_apart(folder, site, beating=False):
    """Stores the map in the folder. Gives the fit's seconds and its peak megabytes."""
    folder.mkdir(parents=True)
    survey = grid_survey(Room(site, beating=beating, seed=1))
    took_s, peak_mb, _ = map(float, apart(fitting, folder, site, survey))
    print(f"{len(survey)} points under {len(site.lamps_m)} lamps: the fit took {took_s:.0f} s "
          f"and {peak_mb:.0f} MB.\n", flush=True)  # fmt: skip
    return took_s, peak_mb


def accuracy(name, room, light_map):
    drive = carried_about(room.site, LEGS, LEG_M)
    poses = poses_of(room, light_map, drive)
    result, found_m = drive.judge(poses), found_after_m(drive, poses, LEGS)
    cells = {
        "lamps": name,
        "error, cm": f"{100 * result.median_m:.1f} / {100 * result.p90_m:.1f}",
        "in ellipse": f"{result.coverage95:.0%}",
        "good": f"{result.good / result.rows:.0%}",
        "misleading": f"{misleading(poses, drive.truth) / result.rows:.2%}",
        "found after, median / worst": f"{np.median(found_m):.1f} / {found_m.max():.1f} m",
    }
    print_table(f"{LEGS} carries, and {LEG_M:g} m after each", list(cells), [cells.values()])


def frame_times_s(room, light_map):
    """Of each frame of one drive, in CPU time."""
    drive = carried_about(room.site, 4, 50.0)
    rss = room.measure(drive.photodiode_m())
    estimator, fusion = Estimator(room.site, light_map), Fusion(light_map)
    for row, time_s in as_they_come(fusion, drive.times_s, drive.messages()):
        began_s = time.process_time()
        fusion.update(estimator.locate(rss[row], None, time_s, fusion.predict(time_s)), time_s)
        yield time.process_time() - began_s


def speed(room, light_map):
    """Against one room with the same lamps and frequencies. The two take turns, frame by frame."""
    small = Room(warehouse(3))
    both = frame_times_s(room, light_map), frame_times_s(small, fit(small.site, grid_survey(small)))
    times_ms = 1e3 * np.array(list(zip(*both, strict=True)))
    for name, (large_ms, small_ms) in (
        ("median", np.median(times_ms, axis=0)),
        ("mean, with the searches after carries", times_ms.mean(axis=0)),
        ("longest", times_ms.max(axis=0)),
    ):
        print(
            f"A frame, {name}: {large_ms:.2f} ms, and {small_ms:.2f} ms in a 9 × 9 m room. "
            f"The ratio is {large_ms / small_ms:.2f}."
        )


def daemon(folder, room):
    """`vlpd run` with odometry, while the robot is carried about, so that it searches."""
    site = room.site
    sections = {
        "site": {"name": site.name, "x_m": site.x_m, "y_m": site.y_m},
        "receiver": {"height_m": site.receiver.height_m},
        "led": [{"id": led.id, "positions_m": led.places_m} for led in site.leds],
        "board": [{"id": "top", "port": "board"}],
        "mqtt": {"host": "127.0.0.1", "robot": "rover"},
        "odometry": {},
    }
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        site_file = load_site(write_site(folder, sections, broker))
        config, subscriber = site_file.boards[0], broker.subscribe("vlp/rover/pose")
        robot, link = (
            SimulatedRobot(room, [SimulatedBoard(config.port, config.stream)]),
            OdometryLink(site_file),
        )
        robot.add_wheels(Wheels(), link.report, rate_hz=50)
        with link, robot:
            running = processes.start("run", "-c", site_file.path)
            for start_m in np.random.default_rng(0).uniform(2, 50, (DAEMON_CARRIES, 2)):
                robot.drive(Route([start_m, start_m + 8], 1.0))
                wanted = len(subscriber.poses) + POSES_PER_CARRY
                wait_until(lambda wanted=wanted: len(subscriber.poses) > wanted, "poses")
            fused = np.mean([pose["odom"] is not None for pose in subscriber.poses])
            print(
                f"The daemon peaked at {peak_mb(running):.0f} MB. {fused:.0%} of poses were fused."
            )


def main(folder, parts):
    site = warehouse()
    took_s, fit_mb = fit_apart(folder / "state", site)
    light_map = load_map(folder / "state", site).light_map
    if "locate" in parts:
        accuracy("in step", Room(site), light_map)
        speed(Room(site), light_map)
    if "daemon" in parts:
        daemon(folder, Room(site))
    for name, other, beating in (
        ("beating", site, True),
        ("repeating", repeating_warehouse(20), False),
    ):
        if name in parts:
            fit_apart(folder / name, other, beating)
            accuracy(name, Room(other, beating=beating), load_map(folder / name, other).light_map)
    if "larger" in parts:
        larger_s, larger_mb = fit_apart(folder / "larger", warehouse(LARGER_LAMPS_A_SIDE))
        print(f"Ratios: {larger_s / took_s:.1f} in time, {larger_mb / fit_mb:.1f} in memory.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), sys.argv[1:] or ["locate", "daemon", "beating", "repeating", "larger"])
