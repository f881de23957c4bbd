"""Maps from driving and from relearning, against maps from true places; and the time they take.

    VLPD_DATA=... python benchmarks/driving.py [measured] [rooms] [scale] [relearn] [building]

With no name it runs them all. `rooms` takes about a quarter of an hour.
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from scipy.spatial import KDTree

from benchmarks.scale import apart, peak_mb
from benchmarks.showing import data_folder, print_table
from tests.support import mapping_drives as drives
from tests.support.measured import measured as measured_room
from vlp_calibration.drive import Drive, leg_of_rows, solve_drive
from vlp_calibration.fitting import fit
from vlp_calibration.relearn import OldSurvey
from vlp_calibration.relearn import relearn as relearn_survey
from vlp_calibration.tables import read_table
from vlp_daemon.site.file import load_site
from vlp_positioning import InputError, Survey

ROOMS = 50
SCORES = ["median / 90th, cm", "in ellipse", "good"]


def shown(result):
    errors = f"{100 * result.median_m:.1f} / {100 * result.p90_m:.1f}"
    return [errors, f"{result.coverage95:.1%}", f"{result.good / result.rows:.0%}"]


def measured():
    rows = []
    for room, name, scored_on, placed in (
        ("arena", "drive-0.csv", "drive-2.csv", False),
        ("arena", "drive-1.csv", "drive-2.csv", False),
        ("lobby", "lanes.csv", "drive.csv", True),
        ("lobby", "lanes.csv", "drive.csv", False),
    ):
        site, table, drive = drives.measured_drive(data_folder(), room, name)
        site = site if placed else drives.unplaced(site)
        checks = read_table(data_folder() / room / scored_on, site)
        maps = [
            fit(site, survey)
            for survey in (solve_drive(site, drive).survey, Survey.of(table.points_m, table.rss))
        ]
        align = None if placed else "rigid"
        ours, true = (drives.scored(site, m, checks.rss, checks.points_m, align) for m in maps)
        label = f"{room}, `{name}`{', lamps placed' if placed else ''}"
        forecast = f"{100 * maps[0].validation.median_m:.1f}"
        ratio = f"{ours.median_m / true.median_m:.2f}"
        rows.append([label, *shown(ours), forecast, shown(true)[0], ratio])
    print_table("Measured drives", ["drive", *SCORES, "forecast", "true places", "ratio"], rows)


def one_room(seed):
    """The ratio to the map from true places, that to the forecast, the ellipse, and any warning."""
    made = drives.random_drive(seed)
    site, checks = made.room.site, made.room.checks(500)
    true = drives.scored(site, fit(site, made.true_survey()), *checks)
    try:
        solved = solve_drive(site, made.drive)
    except InputError as error:
        print(f"Room {seed} is refused: {error}", file=sys.stderr)
        return np.inf, 0.0, np.nan, True
    light_map = fit(site, solved.survey)
    ours = drives.scored(site, light_map, *checks)
    row = ours.median_m / true.median_m, ours.median_m / light_map.validation.median_m
    print(
        f"Room {seed}: {shown(ours)}, ratios {np.round(row, 2)}", *solved.warnings, file=sys.stderr
    )
    return *row, ours.coverage95, bool(solved.warnings)


def rooms():
    ratios, forecasts, held, warned = np.array([one_room(seed) for seed in range(ROOMS)]).T
    rows = [
        ["within 1.25 times the map from true places", np.sum(ratios <= 1.25)],
        ["that ratio: median, worst", f"{np.median(ratios):.2f}, {ratios.max():.2f}"],
        ["over twice the forecast, with no warning", np.sum((forecasts > 2) & (warned == 0))],
        [
            "error over forecast: median, worst",
            f"{np.median(forecasts):.2f}, {forecasts.max():.2f}",
        ],
        ["in ellipse: median, least", f"{np.nanmedian(held):.0%}, {np.nanmin(held):.0%}"],
    ]
    print_table(f"{ROOMS} simulated rooms", ["rooms", ""], rows)


def solving(site, drive):
    began_s = time.process_time()
    survey = solve_drive(site, drive).survey
    solved_s = time.process_time()
    fit(site, survey)
    return len(survey), solved_s - began_s, time.process_time() - solved_s, peak_mb()


def scale():
    room, rows, totals_s = drives.random_room(4), [], []
    for minutes in 10, 100:
        corners_m = drives.wander_m(room.site, 60 * minutes * drives.SPEED_M_S)
        made = drives.driven(room, corners_m)
        leg = made.drive.legs[0]
        leg = replace(leg, **{name: each[: 1200 * minutes] for name, each in vars(leg).items()})
        points, solve_s, fit_s, mb = apart(solving, room.site, replace(made.drive, legs=(leg,)))
        totals_s.append(solve_s + fit_s)
        growth = f"{totals_s[-1] / totals_s[0]:.1f}"
        rows.append([minutes, points, f"{solve_s:.1f}", f"{fit_s:.1f}", growth, f"{mb:.0f}"])
    header = ["minutes", "points", "solve, CPU s", "fit, CPU s", "ratio", "peak MB"]
    print_table(f"Driving at 20 Hz under {len(room.site.leds)} lamps", header, rows)


def relearned(room, points, then, now, odometry=False):
    """Scores of the relearned map and of a new survey. `then` and `now` change the readings."""
    site, table, _ = drives.measured_drive(data_folder(), "lobby", "lanes.csv")
    survey = room.survey(points)
    old = OldSurvey.fitted(site, replace(survey, rss=then(survey.rss)))
    leg = leg_of_rows(now(table.rss), table.odometry if odometry else None)
    result = relearn_survey(site, old, Drive((leg,)))
    print(*result.notes, *result.warnings, file=sys.stderr)
    surveys = result.survey, replace(survey, rss=now(survey.rss))
    return [drives.scored(site, fit(site, each), now(room.rss), room.truth_m) for each in surveys]


def same(rss):
    return rss


def without(led):
    return lambda rss: np.where(np.arange(rss.shape[1]) == led, np.nan, rss)


def copied(led, source):
    return lambda rss: np.where(np.arange(rss.shape[1]) == led, rss[:, [source]], rss)


def relearn():
    room, rows = measured_room(data_folder(), "lobby"), []
    for points in 100, 25:
        for name, then, now, odometry in (
            ("L5 added", without(4), same, False),
            ("L1 added", without(0), same, False),
            ("L5 moved from L9's place", copied(4, 8), same, False),
            ("L7 moved to L2's place", same, copied(6, 1), False),
            ("L7 added, with odometry", without(6), same, True),
        ):
            ours, again = relearned(room, points, then, now, odometry)
            rows.append([f"{points}: {name}", *shown(ours), shown(again)[0]])
    print_table("Relearning the lobby", ["survey and change", *SCORES, "surveyed again"], rows)


def building():
    """The stretches that are scored on are cut out of the walk, or only their light is."""
    folder = data_folder() / "building"
    site = load_site(folder / "site-with-lamps.toml").site
    walk, checks = (read_table(folder / name, site) for name in ("walk.csv", "check.csv"))
    kept = KDTree(checks.points_m).query(walk.points_m)[0] > 1e-6
    true_map = fit(site, Survey.of(walk.points_m[kept], walk.rss[kept]))

    def scored(light_map, align=None):
        return drives.scored(site, light_map, checks.rss, checks.points_m, align)

    true = scored(true_map)
    rows = [["true places", *shown(true), "", ""]]
    for name, rss, odometry in (
        ("their light left out", np.where(kept[:, None], walk.rss, np.nan), walk.odometry),
        ("their rows left out", walk.rss[kept], walk.odometry[kept]),
    ):
        solved = solve_drive(site, Drive((leg_of_rows(rss, odometry),)))
        print(*solved.notes, *solved.warnings, sep="\n", file=sys.stderr)
        light_map = fit(site, solved.survey)
        forecast = f"{100 * light_map.validation.median_m:.1f}"
        for label, align in (name, None), ("the same, aligned", "rigid"):
            ours = scored(light_map, align)
            rows.append([label, *shown(ours), forecast, f"{ours.median_m / true.median_m:.2f}"])
    print_table("The building", ["map from", *SCORES, "forecast", "ratio"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (measured, rooms, scale, relearn, building)}
    for name in sys.argv[1:] or parts:
        parts[name]()
