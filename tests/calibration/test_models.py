"""The table of light-map models."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from tests.support.worlds import World, drive, office_site, random_points_m
from vlp_calibration.fitting import fit
from vlp_calibration.fitting.models import MODELS, LightModel
from vlp_calibration.mapfile import load_map, save_map
from vlp_positioning import InputError, Settings
from vlp_positioning.scoring import score

OFFICE = office_site()


def learn_spline(problem):
    points_m, rss = problem.survey.points_m, problem.survey.rss
    return lambda rows: SimpleNamespace(at=RBFInterpolator(points_m[rows], rss[rows]))


def test_a_model_of_one_function_and_one_row_drives_the_robust_solver(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "spline", LightModel(learn_spline))
    world, settings = World(OFFICE), Settings(model="spline")
    survey = world.survey(9, 6)
    save_map(tmp_path, fit(OFFICE, survey, settings), OFFICE, settings, None, None)
    light_map = load_map(tmp_path, OFFICE).light_map
    assert (light_map.model, light_map.paper) == ("spline", None)
    # A spline passes through its noisy readings, as the default model does not.
    assert light_map.expected_rss(survey.points_m) == pytest.approx(survey.rss, abs=0.5)

    truth_m = random_points_m(OFFICE, 80, margin_m=0.4)
    result = score(drive(OFFICE, light_map, world.read(truth_m), range(80))[0], truth_m)
    assert result.median_m < 0.03
    assert result.coverage95 >= 0.9
    blocked = drive(OFFICE, light_map, world.read((3, 1.5), np.arange(6) != 2), [0])[0][0]
    assert blocked.leds_rejected == ("L3",)
    assert blocked.position_m == pytest.approx((3, 1.5), abs=0.1)


def test_auto_takes_a_model_that_is_clearly_better(monkeypatch):
    world = World(OFFICE)
    monkeypatch.setitem(MODELS, "truth", LightModel(lambda problem: lambda rows: world.light))
    assert fit(OFFICE, world.survey(4)).model == "truth"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (Settings(model="GP"), "no model 'GP'. Use one of auto, knn, svr, kappa, gp"),
        (Settings("fingerprint", "forest"), "no model 'forest'"),
        (Settings("danls"), "no method 'danls'. Use one of da-nls, nls, fingerprint"),
    ],
)
def test_an_unknown_model_or_method_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit(OFFICE, World(OFFICE).survey(4), settings)
