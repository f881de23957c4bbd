"""How often the review of a survey names a misplaced point, and how often a sound one.

python benchmarks/survey_review.py
"""

import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.rooms import grid_survey
from tests.support.slips import named_first, reviewed
from vlp_calibration import fit, read_survey
from vlp_calibration.review import review_survey
from vlp_daemon.site.file import load_site
from vlp_simulation.rooms import paper_site


def real(room, points):
    folder = Path(os.environ["VLPD_DATA"]) / room
    site = load_site(folder / "site.toml").site
    return site, read_survey(folder / f"survey-{points}.csv", site)


def print_slips(surveys):
    print("One point entered 1.2 m off: points for which it is named first, by direction")
    print(f"{'survey':<22}{'worst':>6}{'mean':>6}{'of':>4}")
    for name, (site, survey), step_deg, pooled in surveys:
        counts = [named_first(site, survey, deg, pooled=pooled) for deg in range(0, 360, step_deg)]
        mean = sum(counts) / len(counts)
        print(f"{name:<22}{min(counts):>6}{mean:>6.1f}{len(survey):>4}", flush=True)


def print_false_alarms(seeds=20):
    print("\nSound simulated surveys in which a point is named")
    for per_side in (3, 5, 10):
        surveys = (grid_survey(per_side, seed) for seed in range(seeds))
        alarms = sum(bool(reviewed(paper_site(), survey).suspects) for survey in surveys)
        print(f"{per_side**2:>4} points: {alarms} of {seeds}", flush=True)


def print_real_surveys():
    print(f"\n{'survey as published':<22}{'named':>6}{'review s':>10}{'of the fit':>12}")
    for room, points in [("lab", 25), *(("lobby", count) for count in (25, 100, 774, 4896))]:
        site, survey = real(room, points)
        start_s = time.process_time()
        light_map = fit(site, survey)
        fitted_s = time.process_time()
        named = len(review_survey(site, survey, light_map).suspects)
        review_s = time.process_time() - fitted_s
        share = review_s / (fitted_s - start_s)
        print(f"{f'{room} {points}':<22}{named:>6}{review_s:>10.2f}{share:>12.0%}", flush=True)


def main():
    surveys = [(f"paper's room {n * n}", (paper_site(), grid_survey(n)), 45, False) for n in (3, 5)]
    if "VLPD_DATA" in os.environ:
        surveys += [
            ("lab 25", real("lab", 25), 90, False),
            ("lab 25, imported", real("lab", 25), 90, True),
            ("lobby 25", real("lobby", 25), 45, False),
        ]
    print_slips(surveys)
    print_false_alarms()
    if "VLPD_DATA" in os.environ:
        print_real_surveys()
    else:
        print("\nSet VLPD_DATA to the folder of real measurements for the rest.")


if __name__ == "__main__":
    main()
