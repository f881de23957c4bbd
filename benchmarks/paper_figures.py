"""Redraws the four figures of Saz and Gezici as docs/pictures/paper.png, and prints their numbers.

    python benchmarks/paper_figures.py

The methods run bare, as the paper states them: no LED is rejected and no gain followed. `gp`, which
is not in the paper, runs as it does in the daemon. Takes about five minutes.
"""

import functools
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.showing import figure, print_table, save
from tests.support.worlds import cell_centres_m, random_points_m
from vlp_calibration.fitting import fit, paper_methods
from vlp_calibration.fitting.grids import grids_around
from vlp_calibration.fitting.models import MODELS
from vlp_calibration.fitting.models.problem import Problem
from vlp_calibration.fitting.pooling import Pools
from vlp_positioning import Estimator, Settings, Survey
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.scoring import score
from vlp_simulation.rooms import paper_site

POWERS_W = (0.1, 0.3, 1, 2, 5, 10, 20, 50)
KS = (1, 2, 3, 4, 5, 6, 8, 10)
REFLECTANCES = (0, 0.1, 0.2, 0.4, 0.6, 0.8, 1)
SIDES = {100: 10, 784: 28}
DROP_M = 2.15
TRUTH_M = random_points_m(paper_site(), 1000)
COLOURS = {"NLS": "tab:gray", "FP": "tab:orange", "DA-NLS": "tab:green", "gp": "tab:blue"}


@functools.cache
def gains(points):
    """At the survey's points, or with None at the test points: direct, and by white walls."""
    site = paper_site()
    points_m = TRUTH_M if points is None else cell_centres_m(site, SIDES[points])
    return points_m, direct_gain(points_m, site), Walls(site, 1.0).gain(points_m)


def readings(points, site, reflectance):
    points_m, direct, walls = gains(points)
    noise = np.random.default_rng(points or 0).normal(0, site.receiver.noise_sd, direct.shape)
    return Survey.of(points_m, site.leds[0].power_w * (direct + reflectance * walls) + noise)


def bare_method(name, site, survey, k, svr):
    problem = Problem(site, survey, k, grids_around(site, survey.points_m, DROP_M).fine, DROP_M)
    model, each_point = "svr" if svr else "knn", Pools(survey.points_m, 0.0)
    if name == "FP":
        return paper_methods.fingerprint(problem, model, each_point).whole
    if name == "NLS":
        recipe = paper_methods.line_of_sight_recipe(problem, site.leds[0].power_w)
    else:
        recipe = MODELS[model].learn(problem)
    return paper_methods.least_squares(problem, recipe, each_point).whole


@functools.cache
def rmse_cm(name, points=784, power_w=20, k=3, reflectance=0.8, svr=False):
    site = paper_site(power_w)
    survey, frames = readings(points, site, reflectance), readings(None, site, reflectance).rss
    if name == "gp":
        estimator = Estimator(site, fit(site, survey, Settings(model="gp")))
        result = score([estimator.locate(rss) for rss in frames], TRUTH_M)
        # In light too weak for a fix, the few that remain would flatter it.
        return 100 * result.rmse_m if result.fixes > 0.95 * result.rows else np.nan
    method = bare_method(name, site, survey, k, svr)
    found_m = np.array([method.locate(rss, np.ones(4, dtype=bool)) for rss in frames])
    return 100 * np.sqrt(np.mean(np.square(found_m - TRUTH_M).sum(axis=1)))


def draw(panel, title, axis, values, curves):
    """`curves` holds, for each label, the arguments of `rmse_cm` other than the axis."""
    rows = []
    for label, arguments in curves.items():
        errors_cm = [rmse_cm(**arguments, **{axis: value}) for value in values]
        lesser = arguments.get("points") == 100 or arguments.get("power_w") == 5
        colour = COLOURS[arguments["name"]]
        panel.plot(values, errors_cm, "--" if lesser else "-", marker=".", c=colour, label=label)
        rows.append([label, *(f"{error:.1f}" for error in errors_cm)])
    panel.set(title=title, ylabel="RMSE, cm")
    panel.legend(fontsize="small", ncols=2)
    print_table(f"{title}: RMSE in cm", [axis, *values], rows)


def by_survey(*names, **arguments):
    return {
        f"{name}, {points} points": {"name": name, "points": points, **arguments}
        for name in names
        for points in SIDES
    }


if __name__ == "__main__":
    picture, (power, k, reflectance, svr) = figure(2, 2, height=4)
    nls = {"NLS": {"name": "NLS"}}
    draw(power, "Power, k = 3", "power_w", POWERS_W, by_survey("FP", "DA-NLS", "gp") | nls)
    draw(k, "Neighbours, at 20 W", "k", KS, by_survey("FP", "DA-NLS"))
    by_power = {
        f"{name}, {power_w} W": {"name": name, "power_w": power_w, "k": 4}
        for name in ("NLS", "FP", "DA-NLS")
        for power_w in (5, 20)
    }
    draw(reflectance, "Walls, 784 points, k = 4", "reflectance", REFLECTANCES, by_power)
    draw(svr, "Power, with SVR", "power_w", POWERS_W, by_survey("FP", "DA-NLS", svr=True) | nls)
    for panel in power, svr:
        panel.set(xscale="log", yscale="log", xlabel="power of each LED, W", ylim=(2, 300))
        panel.set_yticks([2, 5, 10, 20, 50, 100, 200])
        panel.xaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_major_formatter("{x:g}")
    k.set(xlabel="k", ylim=(0, 45))
    reflectance.set(xlabel="reflectance", ylim=(0, 60))
    save(picture, "paper.png")
