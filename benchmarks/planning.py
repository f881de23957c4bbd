"""The forecast of `vlpd plan`, beside the error then measured in the simulator.

    python benchmarks/planning.py [PART OF A ROOM'S NAME]

It prints the table of docs/building.md.
"""

import sys
from pathlib import Path

import numpy as np
from showing import print_table

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.floors import L_SHAPE, furnished, warehouse
from tests.support.planned import bare_floor, foretold, measured_errors_m, planned
from vlp_simulation.rooms import paper_site

U_SHAPE_M = (0, 0), (10, 0), (10, 8), (7, 8), (7, 3), (3, 3), (3, 8), (0, 8)
#: Each makes a site, and gives what else there is to say of its room.
ROOMS = {
    "5 × 5 m": (lambda: planned(bare_floor(5, 5), frequencies=4), {}),
    "7 × 4.5 m": (lambda: planned(bare_floor(7, 4.5)), {}),
    "7 × 4.5 m, dark walls": (lambda: planned(bare_floor(7, 4.5)), {"reflectance": 0.2}),
    "7 × 4.5 m, 5 times the noise": (
        lambda: planned(bare_floor(7, 4.5, ceiling=500, noise_sd=5)),
        {},
    ),
    "6 × 5 m, 1.9 m high": (lambda: planned(bare_floor(6, 5), 1.9), {}),
    "the paper's room": (paper_site, {}),
    "12 × 9 m, 4.5 m high": (lambda: planned(bare_floor(12, 9), 4.5), {}),
    "L-shaped, furnished": (lambda: furnished(L_SHAPE), {}),
    "U-shaped, 10 × 8 m": (lambda: planned(bare_floor(10, 8, U_SHAPE_M)), {}),
    "20 × 2 m corridor": (lambda: planned(bare_floor(20, 2)), {}),
    "15 × 15 m": (lambda: planned(bare_floor(15, 15), 3.2), {}),
    "15 × 15 m, beating": (lambda: planned(bare_floor(15, 15), 3.2), {"beating": True}),
    "60 × 60 m warehouse": (warehouse, {}),
    "3 × 3 m": (lambda: planned(bare_floor(3, 3), frequencies=4), {}),
    "a triangle of 40 m²": (lambda: planned(bare_floor(10, 8, ((0, 0), (10, 0), (3, 8))), 3.0), {}),
    "9 × 7 m, 60° field of view": (lambda: planned(bare_floor(9, 7, fov_deg=60), 2.8), {}),
}


def row(name, site, reflectance=0.8, beating=False):
    expected = foretold(site, reflectance)
    foretold_m = expected.beating_median_m if beating else expected.median_m
    measured_m = np.median(measured_errors_m(site, reflectance, beating))
    figures = 100 * foretold_m, 100 * measured_m, foretold_m / measured_m
    return name, f"{len(site.lamps_m)} on {len(site.leds)}", *(f"{each:.2f}" for each in figures)


if __name__ == "__main__":
    wanted = sys.argv[1] if sys.argv[1:] else ""
    print_table(
        "Median error of single frames",
        ["room", "lamps on frequencies", "foretold (cm)", "measured (cm)", "ratio"],
        [row(name, make(), **more) for name, (make, more) in ROOMS.items() if wanted in name],
    )
