"""Tables and pictures for the estimator's benchmarks, in the form that the manual holds them."""

import os
import sys
from pathlib import Path

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"


def data_folder():
    if not os.environ.get("VLPD_DATA"):
        sys.exit("Set VLPD_DATA to the folder that holds lobby/, lab/ and paper-room/.")
    return Path(os.environ["VLPD_DATA"])


def print_table(title, header, rows):
    print(f"{title}\n")
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def figure(rows, columns, height=3.3):
    """A figure and its panels, as one list."""
    from matplotlib.figure import Figure

    picture = Figure((12, height * rows), layout="constrained")
    panels = list(picture.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
    return picture, panels


def save(picture, name):
    picture.savefig(PICTURES / name, dpi=80)
