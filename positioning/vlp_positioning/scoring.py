"""How far fixes are from the truth, and whether their covariances admit it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vlp_positioning.fix import Fix
from vlp_positioning.geometry import Floats

_ELLIPSE_95 = -2 * math.log(0.05)
_INTERVAL_95 = 1.96  # In standard deviations.


@dataclass(frozen=True)
class Score:
    """Percentiles are over all rows, no fix being infinitely wrong. The rest are over fixes."""

    rows: int
    fixes: int
    good: int
    median_m: float
    p90_m: float
    rmse_m: float
    coverage95: float


def score(fixes: Sequence[Fix], truth_m: Floats) -> Score:
    """`truth_m` is (rows, 2). With no fix at all, `rmse_m` and `coverage95` are NaN."""
    fixed = np.array([fix.position_m is not None for fix in fixes], dtype=bool)
    found_m = np.array([fix.position_m for fix in fixes if fix.position_m]).reshape(-1, 2)
    covs_m2 = np.array([fix.cov_m2 for fix in fixes if fix.cov_m2]).reshape(-1, 2, 2)
    off_m = found_m - truth_m[fixed]
    errors_m = np.full(len(fixes), np.inf)
    errors_m[fixed] = np.linalg.norm(off_m, axis=1)
    inside = np.einsum("ni,nij,nj->n", off_m, np.linalg.inv(covs_m2), off_m) <= _ELLIPSE_95
    return Score(
        rows=len(fixes),
        fixes=len(found_m),
        good=sum(fix.quality == "good" for fix in fixes),
        median_m=percentile(errors_m, 50),
        p90_m=percentile(errors_m, 90),
        rmse_m=math.sqrt(np.mean(errors_m[fixed] ** 2)) if fixed.any() else math.nan,
        coverage95=float(inside.mean()) if fixed.any() else math.nan,
    )


@dataclass(frozen=True)
class HeadingScore:
    """No heading is infinitely wrong in the median. The coverage is over rows with a heading."""

    median_rad: float
    coverage95: float


def score_headings(fixes: Sequence[Fix], truth_rad: Floats) -> HeadingScore:
    """Rows whose true heading is NaN are left out."""
    known = np.isfinite(truth_rad)
    found = np.array([(fix.heading_rad, fix.heading_var_rad2) for fix in fixes], dtype=float)
    found_rad, var_rad2 = found.reshape(-1, 2)[known].T
    errors_rad = np.abs((found_rad - truth_rad[known] + math.pi) % math.tau - math.pi)
    held = (errors_rad <= _INTERVAL_95 * np.sqrt(var_rad2))[np.isfinite(found_rad)]
    return HeadingScore(
        percentile(np.nan_to_num(errors_rad, nan=math.inf), 50),
        float(held.mean()) if len(held) else math.nan,
    )


def percentile(errors_m: Floats, rank: float) -> float:
    """numpy's percentile, except that it is infinite where numpy's would be NaN."""
    if len(errors_m) == 0:
        return math.inf
    ordered_m = np.sort(errors_m)
    place = (len(ordered_m) - 1) * rank / 100
    below_m, above_m = float(ordered_m[math.floor(place)]), float(ordered_m[math.ceil(place)])
    return math.inf if math.isinf(above_m) else below_m + (above_m - below_m) * (place % 1)
