"""Maps from a walk through a real building: the forecast, the error, and the alternatives.

VLPD_DATA=... python benchmarks/building.py
"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))


from benchmarks.accuracy import in_cm, our_cells, peer_errors_m
from benchmarks.showing import data_folder, print_table
from tests.support.fusing import misleading
from tests.support.measured import measured
from vlp_calibration.fitting import fit
from vlp_daemon.site.file import load_site
from vlp_positioning import Estimator


def building():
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


if __name__ == "__main__":
    building()
