import math

import numpy as np
import pytest

from vlp_positioning.fix import Fix
from vlp_positioning.scoring import score

TEN_CM = ((0.01, 0.0), (0.0, 0.01))


def test_a_row_with_no_fix_is_infinitely_wrong():
    fixes = [Fix("good", (0.1, 0), TEN_CM), Fix("degraded", (0, 0.3), TEN_CM), Fix("none")]
    result = score(fixes, np.zeros((3, 2)))
    assert (result.rows, result.fixes, result.good) == (3, 2, 1)
    assert (result.median_m, result.p90_m) == (pytest.approx(0.3), math.inf)
    assert result.rmse_m == pytest.approx(math.sqrt(0.05))
    assert result.coverage95 == 0.5


def test_the_ellipse_of_true_gaussian_errors_holds_95_percent():
    cov_m2 = ((0.04, 0.015), (0.015, 0.01))
    found_m = np.random.default_rng(0).multivariate_normal([0, 0], cov_m2, 5000)
    result = score([Fix("good", tuple(each), cov_m2) for each in found_m], np.zeros((5000, 2)))
    assert result.coverage95 == pytest.approx(0.95, abs=0.01)
    assert result.p90_m == pytest.approx(np.percentile(np.hypot(*found_m.T), 90))
