"""How the error falls with the number of survey points, on the grids that `vlpd calibrate` plans.

    python benchmarks/survey_size.py

The lobby (Glass, Alam, Legg and Noble, 2021) needs $VLPD_DATA. The paper's room is simulated.
"""

import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from vlp_calibration.fitting import fit
from vlp_calibration.tables import read_survey, read_table
from vlp_calibration.walk.plan import minutes_to_walk, plan_grid
from vlp_daemon.site.file import load_site
from vlp_positioning.estimator import Estimator
from vlp_positioning.scoring import score
from vlp_positioning.survey import Survey
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

SIDES = (3, 4, 5, 6, 7, 10, 14, 20)
FRAMES_PER_POINT = 10
# One small survey can be lucky, so each size is tried at several margins.
MARGINS_M = (0.3, 0.4, 0.5)


def lobby(folder):
    """Each planned point takes the nearest of 4,896 measured rows. Scored on a separate drive."""
    site = load_site(folder / "site.toml").site
    rows = read_survey(folder / "survey-4896.csv", site)
    drive = read_table(folder / "drive.csv", site)

    def survey_at(plan_m):
        nearest = [np.hypot(*(rows.points_m - place_m).T).argmin() for place_m in plan_m]
        return rows.select(np.unique(nearest))

    return site, survey_at, drive.rss, drive.need_points()


def paper_room():
    """At 20 W, scored on single frames at 500 random places."""
    site = paper_site()
    room = Room(site)
    truth_m = np.random.default_rng(0).uniform(site.low_m, site.high_m, (500, 2))

    def survey_at(plan_m):
        frames = np.array([room.measure(plan_m) for _ in range(FRAMES_PER_POINT)])
        counts = np.full(len(plan_m), FRAMES_PER_POINT)
        return Survey(np.array(plan_m), frames.mean(axis=0), frames.std(axis=0, ddof=1), counts)

    return site, survey_at, room.measure(truth_m), truth_m


def figures(side, site, survey_at, rss, truth_m):
    """In cm: median / 90th percentile (the median that cross-validation foretold)."""
    trials_m = []
    for margin_m in MARGINS_M:
        light_map = fit(site, survey_at(plan_grid(site, (side, side), margin_m)))
        estimator = Estimator(site, light_map)
        result = score([estimator.locate(row) for row in rss], truth_m)
        trials_m.append((result.median_m, result.p90_m, light_map.validation.median_m))
    return "{:.1f} / {:.1f} ({:.1f})".format(*100 * np.mean(trials_m, axis=0))


def main():
    rooms = {}
    if data := os.environ.get("VLPD_DATA"):
        rooms["lobby, 6.3 × 6.9 m, real light"] = lobby(Path(data) / "lobby")
    rooms["the paper's room, 5 × 5 m, simulated"] = paper_room()
    print("| grid | minutes |", " | ".join(rooms), "|")
    print("|---" * (2 + len(rooms)) + "|")
    for side in SIDES:
        minutes = minutes_to_walk(plan_grid(paper_site(), (side, side)))
        cells = " | ".join(figures(side, *room) for room in rooms.values())
        print(f"| {side} × {side} | {minutes} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
