"""The figures of docs/odometry.md: real drives, tilt, long stays, late odometry, and the cost.

    VLPD_DATA=... python benchmarks/fusion.py [real] [tilt] [long] [late] [cost]

All five take about two minutes.
"""

import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.showing import data_folder, print_table
from tests.support.fusing import Drive, as_they_come, fuse, locate_and_fuse
from tests.support.measured_drives import COLLISION_ENDS_ROW, CREDIT, measured_drive
from tests.support.simulated_drives import (
    SITE,
    SURVEY_SIDE,
    TURNED,
    office_drive,
    rocking_rad,
    tilted_poses,
)
from tests.support.worlds import World, along, fitted
from vlp_positioning import Estimator, Fusion, Tracker
from vlp_simulation.paths import lap, sweep

DRIVES = "arena/drive-1.csv", "arena/drive-2.csv", "lobby/lanes.csv"
STOPS, LAP_S = 20, 30
COLUMNS = ["error, cm", "in ellipse", "heading", "in interval"]


def errors(result):
    return f"{100 * result.median_m:.2f} / {100 * result.p90_m:.2f}"


def cells(result):
    return [
        errors(result),
        f"{result.coverage95:.1%}",
        f"{result.heading_deg:.1f}°",
        f"{result.heading_coverage95:.0%}",
    ]


def real():
    drives = {name: measured_drive(data_folder(), name) for name in DRIVES}
    rows = [
        [
            name,
            errors(each.drive.judge(list(each.locator(tracking=False).poses()))),
            *cells(each.drive.judge(each.poses)),
            f"{each.drive.driven_to_heading_m(each.poses):.2f} m",
        ]
        for name, each in drives.items()
    ]
    print_table(CREDIT, ["drive", "light alone, cm", *COLUMNS, "heading after"], rows)
    first = drives[DRIVES[0]]
    after_m = first.drive.driven_to_heading_m(first.poses, COLLISION_ENDS_ROW)
    print(f"The heading is right again {after_m:.2f} m after drive 1's collision.\n")
    dark = {name: drives[name].drive.judge(*drives[name].with_dark_rows()) for name in DRIVES[:2]}
    rows = [[name, *cells(result), result.good] for name, result in dark.items()]
    print_table("Dark rows, ten of every fifty", ["drive", *COLUMNS, "good"], rows)


def tilt():
    drive = office_drive()
    rocking = rocking_rad(drive.times_s)
    poses = {
        "level": tilted_poses(),
        "mount rolled 2°": tilted_poses(np.radians((2, 0))),
        "mount pitched 2°": tilted_poses(np.radians((0, 2))),
        "rocking by 5°, reported": tilted_poses(rocking, told=True),
        "rocking by 5°, not reported": tilted_poses(rocking),
    }
    rows = [[name, *cells(drive.judge(each, TURNED))] for name, each in poses.items()]
    print_table("Simulated office, once the robot has turned", ["photodiode", *COLUMNS], rows)


def long():
    """To save time, the fixes of the first minutes are used again and again."""
    light_map, route = fitted(SITE, SURVEY_SIDE), sweep(SITE, 0.8, lanes=4, reach=0.8)
    world, poses, truth = World(SITE), [], []
    for stop_s in np.linspace(10, route.duration_s, STOPS):
        times_s = stop_s + np.append(np.arange(-10, 10, 0.1), np.arange(10, 3600, 4))
        drive = Drive.of(times_s, np.column_stack(along(route, np.minimum(times_s, stop_s))))
        fixes = _fixes(world, light_map, drive.photodiode_m()[:200], times_s)
        poses.append(fuse(drive, fixes + 9 * fixes[100:], fusion=Fusion(light_map))[-1])
        truth.append(drive.truth[-1])
    rows = [[f"after standing an hour, at {STOPS} places", *cells(_judge(poses, truth))]]

    route = lap(SITE, lap(SITE).length_m / LAP_S)
    drive = Drive.along(route, 8 * 3600, rate_hz=2)
    fixes = _fixes(world, light_map, drive.photodiode_m()[:600], drive.times_s)
    poses = fuse(drive, fixes * (len(drive.truth) // len(fixes)), fusion=Fusion(light_map))
    for hour in 1, 8:
        result = drive.judge(poses, drive.times_s // 3600 == hour - 1)
        rows.append([f"the same lap, in hour {hour}", *cells(result)])
    print_table("Simulated office", ["robot", *COLUMNS], rows)


def _fixes(world, light_map, places_m, times_s):
    estimator = Estimator(SITE, light_map)
    frames = zip(world.read(places_m), times_s, strict=False)
    return [estimator.locate(rss, None, time_s) for rss, time_s in frames]


def _judge(poses, truth):
    return Drive(None, np.array(truth), None).judge(poses)


def late():
    drive, light_map = office_drive(), fitted(SITE, SURVEY_SIDE)
    rss, rows = World(SITE).read(drive.photodiode_m()), []
    for rate_hz, late_s in (50, 0.01), (5, 0.01), (50, 0.5), (5, 0.5):
        sent = Drive.along(sweep(SITE, 0.8, lanes=4, reach=0.8), drive.times_s[-1], rate_hz)
        poses = locate_and_fuse(SITE, light_map, drive.times_s, rss, sent.messages(late_s))[1]
        rows.append([f"{rate_hz} Hz, {late_s} s late", *cells(drive.judge(poses, TURNED))])
    print_table("Simulated office, at 0.8 m/s", ["odometry", *COLUMNS], rows)


def cost():
    drive, light_map = Drive.along(lap(SITE), 60, rate_hz=50), fitted(SITE, SURVEY_SIDE)
    rss, fusion, tracker = World(SITE).read(drive.photodiode_m()), Fusion(light_map), Tracker()
    alone, helped = Estimator(SITE, light_map), Estimator(SITE, light_map)
    alone_s, started_s = 0.0, time.process_time()
    for row, time_s in as_they_come(fusion, drive.times_s, drive.messages(late_s=0.002)):
        fusion.update(helped.locate(rss[row], None, time_s, fusion.predict(time_s)), time_s)
        alone_s -= time.process_time()
        tracker.update(alone.locate(rss[row], None, time_s), time_s)
        alone_s += time.process_time()
    fused_s = time.process_time() - started_s - alone_s
    print(
        f"CPU for a pose: {1e3 * fused_s / len(rss):.2f} ms fused, and "
        f"{1e3 * alone_s / len(rss):.2f} ms from light alone. The ratio is {fused_s / alone_s:.2f}."
    )


if __name__ == "__main__":
    for part in real, tilt, long, late, cost:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
