"""Time and memory to fit and to locate, for large surveys and a simulated hall of 64 LEDs.

    VLPD_DATA=... python benchmarks/scale.py

Each fit and each run of the estimator has a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import os
import re
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.showing import data_folder, print_table
from vlp_calibration.fitting import fit
from vlp_calibration.mapfile import MAP_NAME, load_map, save_map
from vlp_positioning import Estimator, Settings, Survey
from vlp_positioning.scoring import score


def peak_mb():
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def fitting(folder, site, survey):
    import vlp_calibration.fitting.assembly  # noqa: F401  scipy's import is not the fit's time

    began_s = time.perf_counter()
    light_map = fit(site, survey)
    took_s = time.perf_counter() - began_s
    save_map(folder, light_map, site, Settings(), None, None)
    return f"{took_s:.1f}", f"{peak_mb():.0f}", f"{(folder / MAP_NAME).stat().st_size / 1e6:.1f}"


def locating(folder, site, rss, truth_m):
    estimator = Estimator(site, load_map(folder, site).light_map)
    fixes, times_s = [], []
    for frame in rss:
        began_s = time.perf_counter()
        fixes.append(estimator.locate(frame))
        times_s.append(time.perf_counter() - began_s)
    result = score(fixes, truth_m)
    errors_cm = f"{100 * result.median_m:.1f} / {100 * result.p90_m:.1f}"
    return f"{1e3 * np.median(times_s):.2f}", f"{peak_mb():.0f}", errors_cm


def apart(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def cases():
    # Imported here, since each process that is measured imports this file too.
    from tests.support.measured import measured
    from tests.support.worlds import cell_centres_m, random_points_m
    from vlp_simulation.room import Room
    from vlp_simulation.rooms import hall_site

    lobby = measured(data_folder(), "lobby")
    for points in 25, 774, 4896:
        yield lobby.site, lobby.survey(points), lobby.rss, lobby.truth_m
    hall = Room(hall_site())
    truth_m = random_points_m(hall.site, 1000)
    rss = hall.measure(truth_m)
    for side in 15, 30:
        points_m = cell_centres_m(hall.site, side)
        yield hall.site, Survey.of(points_m, hall.measure(points_m)), rss, truth_m


if __name__ == "__main__":
    rows = []
    for site, survey, rss, truth_m in cases():
        with tempfile.TemporaryDirectory() as folder:
            fitted = apart(fitting, Path(folder), site, survey)
            located = apart(locating, Path(folder), site, rss, truth_m)
        rows.append([f"{site.name}, {len(survey)}", *fitted, *located])
    header = ["survey", "fit, s", "peak MB", "map, MB", "fix, ms", "peak MB", "median / 90th, cm"]
    print_table("Fitting and locating", header, rows)
