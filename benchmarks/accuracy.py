"""Position error on measured rooms beside the stock alternatives, then under changing light.

    VLPD_DATA=... python benchmarks/accuracy.py

Also draws docs/pictures/accuracy.png and tracking.png. Takes about five minutes.
"""

import math
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.peers import StockLineOfSight, StockNeighbours, StockRidge
from benchmarks.showing import data_folder, figure, print_table, save
from tests.support.measured import CREDIT, errors_m, measured
from tests.support.worlds import along, drive, heading_score, paper_world, random_points_m
from vlp_positioning.scoring import percentile, score
from vlp_simulation.paths import Route, lap

SURVEYS = [
    ("lobby", 25),
    ("lobby", 100),
    ("lobby", 774),
    ("lab", 25),
    ("paper-room", 100),
    ("paper-room", 784),
]
PEERS = {"kernel ridge": StockRidge, "k-NN": StockNeighbours, "line of sight": StockLineOfSight}
METHODS = [
    ("da-nls", "gp"),
    ("da-nls", "kappa"),
    ("da-nls", "svr"),
    ("da-nls", "knn"),
    ("fingerprint", "svr"),
    ("fingerprint", "knn"),
    ("nls", "auto"),
]
OURS = ["vlpd", "in 95% ellipse", "good"]


def in_cm(errors):
    return " / ".join(f"{100 * percentile(errors, rank):.1f}" for rank in (50, 90))


def our_cells(fixes, truth_m):
    result = score(fixes, truth_m)
    shares = result.coverage95, result.good / result.rows
    return [in_cm(errors_m(fixes, truth_m)), *(f"{share:.1%}" for share in shares)]


def peer_errors_m(room, points, rss):
    errors = {}
    for name, peer in PEERS.items():
        if peer is not StockLineOfSight or room.site.leds[0].position_m:
            locate = peer(room.site, room.survey(points)).locate
            errors[name] = np.linalg.norm([locate(frame) for frame in rss] - room.truth_m, axis=1)
    return errors


def peer_cells(errors):
    return [in_cm(errors[name]) if name in errors else "" for name in PEERS]


def beside_the_alternatives(data):
    picture, panels = figure(2, 3)
    rows = []
    for (name, points), panel in zip(SURVEYS, panels, strict=True):
        room = measured(data, name)
        fixes, peers = room.locate(room.light_map(points)), peer_errors_m(room, points, room.rss)
        rows.append([f"{name}, {points}", *our_cells(fixes, room.truth_m), *peer_cells(peers)])
        for label, errors in {"vlpd": errors_m(fixes, room.truth_m), **peers}.items():
            panel.ecdf(
                100 * np.minimum(errors, 99), label=label, lw=2.5 if label == "vlpd" else 1.2
            )
        panel.set(title=f"{name}, {points} points", xlim=(0, 50), xlabel="error, cm")
    panels[0].set_ylabel("share of rows")
    panels[3].set_ylabel("share of rows")
    panels[2].legend(loc="lower right")
    save(picture, "accuracy.png")
    print_table("Median / 90th percentile, cm", ["survey", *OURS, *PEERS], rows)


def every_method(data):
    surveys = [("lobby", 25), ("lobby", 100), ("lobby", 774), ("paper-room", 100)]
    rows = []
    for method, model in METHODS:
        rows.append([method, "" if method == "nls" else model])
        for name, points in surveys:
            room = measured(data, name)
            fixes = room.locate(room.light_map(points, method=method, model=model))
            rows[-1].append(in_cm(errors_m(fixes, room.truth_m)))
    print_table("Every method", ["method", "model", *(f"{n}, {p}" for n, p in surveys)], rows)


def changing_light(data):
    lobby = measured(data, "lobby")
    changes = {"strongest LED blocked": lobby.strongest_blocked(), "70% light": lobby.dimmed(0.7)}
    rows = [
        [
            change,
            *our_cells(lobby.locate(lobby.light_map(100), rss), lobby.truth_m),
            *peer_cells(peer_errors_m(lobby, 100, rss)),
        ]
        for change, rss in changes.items()
    ]
    print_table("Changing light in the lobby, 100 points", ["change", *OURS, *PEERS], rows)

    rows = []
    for name, points in ("lobby", 100), ("lab", 25), ("paper-room", 100):
        room = measured(data, name)
        shares = room.good_yet_wrong_when_swapped(room.light_map(points))
        rows.append(
            [f"{name}, {points}", len(shares), f"{shares.mean():.1%}", f"{shares.max():.1%}"]
        )
    header = ["survey", "pairs", "mean", "worst pair"]
    print_table("Two LEDs swapped: rows that are good yet over 0.5 m wrong", header, rows)


def tracking():
    world, light_map = paper_world(power_w=5.0, side=28)
    times_s = np.arange(1200) / 20
    corners_m = random_points_m(world.site, 12, margin_m=0.4)
    routes = {
        "a lap at 0.4 m/s": lap(world.site),
        "sharp turns at 0.4 m/s": Route(corners_m, 0.4),
        "sharp turns at 1.5 m/s": Route(corners_m, 1.5),
    }
    picture, panels = figure(1, 3, height=4)
    rows = []
    for (name, route), panel in zip(routes.items(), panels, strict=True):
        truth_m, _ = along(route, times_s)
        fixes, tracked = drive(world.site, light_map, world.read(truth_m), times_s)
        before, after = score(fixes, truth_m), score(tracked, truth_m)
        rmse_cm = [f"{100 * result.rmse_m:.1f}" for result in (before, after)]
        rows.append(
            [name, *rmse_cm, f"{after.rmse_m / before.rmse_m:.0%}", f"{after.coverage95:.1%}"]
        )
        shown = times_s < min(route.duration_s, 35)
        found_m, smooth_m = (np.array([f.position_m for f in each]) for each in (fixes, tracked))
        panel.plot(*found_m[shown].T, ".", ms=3, color="tab:orange", label="fixes")
        panel.plot(*smooth_m[shown].T, lw=1.2, color="tab:blue", label="tracked")
        panel.plot(*truth_m[shown].T, "k", lw=0.6, label="true")
        panel.set(title=name, aspect=1, xlim=world.site.x_m, ylim=world.site.y_m, xlabel="x, m")
    panels[0].set_ylabel("y, m")
    panels[0].legend(loc="center")
    save(picture, "tracking.png")
    header = ["drive", "RMSE untracked, cm", "tracked", "ratio", "in 95% ellipse"]
    print_table("Tracking in the paper's room at 5 W, 20 frames a second", header, rows)


def two_boards():
    offsets_m = (0.2, 0.0), (-0.2, 0.0)
    rows = []
    for side in 10, 28:
        world, light_map = paper_world(side=side)
        origins_m = random_points_m(world.site, 1000, margin_m=0.3)
        headings_rad = np.random.default_rng(1).uniform(-math.pi, math.pi, 1000)
        rss = world.read_boards(origins_m, headings_rad, offsets_m)
        fixes, _ = drive(world.site, light_map, rss, range(1000), offsets_m)
        median_deg, coverage95 = heading_score(fixes, headings_rad)
        median_cm = 100 * score(fixes, origins_m).median_m
        rows.append([side**2, f"{median_cm:.1f} cm", f"{median_deg:.1f}°", f"{coverage95:.1%}"])
    header = ["survey points", "median error", "of heading", "heading in 95% interval"]
    print_table("Two boards 0.4 m apart in the paper's room at 20 W", header, rows)


if __name__ == "__main__":
    for part in beside_the_alternatives, every_method, changing_light:
        part(data_folder())
    tracking()
    two_boards()
    print(CREDIT)
