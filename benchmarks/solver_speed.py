"""Time per fix on the lobby's drive, beside DA-NLS from scikit-learn and pyswarms.

    VLPD_DATA=... python benchmarks/solver_speed.py

The solvers take turns on stretches of frames, so that a change in the machine's speed falls on all.
"""

import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.peers import StockDaNls, StockLineOfSight
from benchmarks.showing import data_folder, print_table
from tests.support.measured import CREDIT, measured
from vlp_positioning import Estimator

STRETCH = 51
STOCK = "scikit-learn and pyswarms, 20 particles, 60 rounds"


def ours(lobby, **settings):
    estimator = Estimator(lobby.site, lobby.light_map(774, **settings))
    return lambda rss: estimator.locate(rss).position_m or (np.inf, np.inf)


if __name__ == "__main__":
    lobby = measured(data_folder(), "lobby")
    solvers = {
        "vlpd, default": ours(lobby),
        'vlpd, `model = "knn"`': ours(lobby, model="knn"),
        "scipy `least_squares`, line of sight": StockLineOfSight(
            lobby.site, lobby.survey(774)
        ).locate,
        STOCK: StockDaNls(lobby.site, lobby.survey(774)).locate,
    }
    times_ms, found_m = ({name: [] for name in solvers} for _ in range(2))
    for start in range(0, len(lobby.rss), STRETCH):
        for name, locate in solvers.items():
            for rss in lobby.rss[start : start + STRETCH]:
                began_s = time.perf_counter()
                found_m[name].append(locate(rss))
                times_ms[name].append(1e3 * (time.perf_counter() - began_s))
    rows = [
        [
            name,
            *(f"{time_ms:.2f}" for time_ms in np.quantile(times_ms[name], [0.5, 0.99])),
            f"1/{np.median(times_ms[STOCK]) / np.median(times_ms[name]):.0f}",
            f"{100 * np.median(np.linalg.norm(found_m[name] - lobby.truth_m, axis=1)):.1f}",
        ]
        for name in solvers
    ]
    header = ["solver", "median, ms", "99th percentile", "of the stock time", "median error, cm"]
    print_table("Lobby, 774 points", header, rows)
    print(CREDIT)
