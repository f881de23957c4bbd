"""Maps from a drive through a real building, and the cost of mapping a simulated warehouse.

    VLPD_DATA=... python benchmarks/maps.py [building] [warehouse] [tenfold]

The parts take about one, one and six minutes. Each warehouse is fitted in a process of its own.
"""

import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.scale import apart, peak_mb
from benchmarks.showing import data_folder, print_table
from vlp_calibration.fitting import fit
from vlp_positioning import Estimator, Survey
from vlp_positioning.scoring import score


def building():
    # Imported here, since each process that is measured imports this file too.
    from benchmarks.accuracy import in_cm, our_cells, peer_errors_m
    from tests.support.fusing import misleading
    from tests.support.measured import measured
    from vlp_daemon.site.file import load_site

    room, rows = measured(data_folder(), "building"), []
    placed = load_site(room.folder / "site-with-lamps.toml").site
    for site, sizes in (room.site, (100, 400, 3000)), (placed, (50, 100, 400)):
        for points in sizes:
            light_map = fit(site, room.survey(points))
            estimator = Estimator(site, light_map)
            fixes = [estimator.locate(frame) for frame in room.rss]
            peers = peer_errors_m(room, points, room.rss) if site is placed else {}
            rows.append(
                [
                    f"{points}, {'with' if site is placed else 'no'} places",
                    f"{100 * light_map.validation.median_m:.1f}",
                    *our_cells(fixes, room.truth_m),
                    f"{misleading(fixes, room.truth_m) / len(fixes):.1%}",
                    *([in_cm(each) for each in peers.values()] or ["", ""]),
                ]
            )
    header = ["survey", "foretold", "vlpd", "in 95% ellipse", "good", "misleading"]
    print_table(
        "The building (GitHub HuangTM23/Large_VLP)", [*header, "kernel ridge", "k-NN"], rows
    )


def mapped(site, survey, rss, truth_m):
    began_s = time.process_time()
    light_map = fit(site, survey)
    took_s, most_mb = time.process_time() - began_s, peak_mb()
    estimator = Estimator(site, light_map)
    result = score([estimator.locate(frame) for frame in rss], truth_m)
    return [
        f"{took_s:.1f}",
        f"{most_mb:.0f}",
        f"{light_map.light.rss.values.nbytes / 1e6:.0f}",
        f"{100 * light_map.validation.median_m:.1f}",
        f"{100 * result.median_m:.1f} / {100 * result.p90_m:.1f}",
        f"{result.coverage95:.1%}",
    ]


def warehouses(lamps_a_side, beating):
    from tests.support.floors import warehouse
    from tests.support.worlds import cell_centres_m
    from vlp_simulation.room import Room

    site, rows = warehouse(lamps_a_side), []
    points_m = cell_centres_m(site, 2 * lamps_a_side)
    truth_m = np.linspace((1.0, 2.0), (59.0, 47.0), 1000)
    for beats in beating:
        room = Room(site, beating=beats)
        survey = Survey.of(points_m, room.measure(points_m))
        name = f"{site.x_m[1]:g} m, {lamps_a_side**2} lamps{', beating' if beats else ''}"
        rows.append([name, *apart(mapped, site, survey, room.measure(truth_m), truth_m)])
    header = ["warehouse", "fit, CPU s", "peak MB", "light, MB", "foretold", "error", "in ellipse"]
    print_table("Surveyed every 1.5 m, and located from light alone, in cm", header, rows)


PARTS = {
    "building": building,
    "warehouse": lambda: warehouses(20, (False, True)),
    "tenfold": lambda: warehouses(63, (False,)),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
