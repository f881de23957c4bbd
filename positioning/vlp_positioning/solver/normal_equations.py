"""The normal equations of a place and its conditions, solved in 2 × 2 blocks.

The conditions are eliminated first, which leaves the place's own equations: the Schur complement.
In plain floats this takes a third of the time of a library's 4 × 4 inverse.
"""

import math

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Pair


class NormalEquations:
    """`sums` are the weighted products of the slopes by x, y, log gain and rise, and the residuals.

    The conditions are `away` from a prior that has `prior_information`. The place has the weak
    prior `in_view_m`. `cov_m2` is the place's covariance, and `occam_nats` is the smaller, the more
    of the floor fits about as well.
    """

    def __init__(
        self, sums: list[list[float]], prior_information: Ellipse, away: Pair, in_view_m: float
    ) -> None:
        (xx, xy, xg, xh, xr), (_, yy, yg, yh, yr), (_, _, gg, gh, gr), (_, _, _, hh, hr), _ = sums
        xx, yy = xx + in_view_m**-2, yy + in_view_m**-2
        prior_gg, prior_gh, prior_hh = prior_information
        back_gain, back_rise = prior_information.times(*away)
        gr, hr = gr - back_gain, hr - back_rise
        self._gradient = xr, yr, gr, hr
        self.occam_nats = math.log(max(xx * yy - xy * xy, in_view_m**-4)) / 2

        # The conditions, were the place to stay: their covariance, and their step.
        self._cov = cov = Ellipse(gg + prior_gg, gh + prior_gh, hh + prior_hh).inverse()
        self._alone = more_gain, more_rise = cov.times(gr, hr)
        # How much less that step is for each metre of the place's.
        self._per_x = gain_x, rise_x = cov.times(xg, xh)
        self._per_y = gain_y, rise_y = cov.times(yg, yh)
        self.cov_m2 = Ellipse(
            max(xx - gain_x * xg - rise_x * xh, in_view_m**-2),
            xy - gain_x * yg - rise_x * yh,
            max(yy - gain_y * yg - rise_y * yh, in_view_m**-2),
        ).inverse()
        self._down = xr - more_gain * xg - more_rise * xh, yr - more_gain * yg - more_rise * yh

    def step(self) -> list[float]:
        """To the minimum, in x, y, log gain and rise."""
        return self.with_conditions(*self.cov_m2.times(*self._down))

    def with_conditions(self, dx_m: float, dy_m: float) -> list[float]:
        """This step of the place, and the best step of the conditions to go with it."""
        (gain, rise), (gain_x, rise_x), (gain_y, rise_y) = self._alone, self._per_x, self._per_y
        more_gain = gain - gain_x * dx_m - gain_y * dy_m
        return [dx_m, dy_m, more_gain, rise - rise_x * dx_m - rise_y * dy_m]

    def chi2(self, step: list[float]) -> float:
        """About the square of the step's length, in sigmas."""
        (dx, dy, dg, dh), (xr, yr, gr, hr) = step, self._gradient
        return dx * xr + dy * yr + dg * gr + dh * hr

    def conditions_cov(self) -> Ellipse:
        """With the place as unsure as it is."""
        (gain_x, rise_x), (gain_y, rise_y) = self._per_x, self._per_y
        along_x, along_y = self.cov_m2.times(gain_x, gain_y)
        gg, gh, hh = self._cov
        return Ellipse(
            gg + along_x * gain_x + along_y * gain_y,
            gh + along_x * rise_x + along_y * rise_y,
            hh + self.cov_m2.square(rise_x, rise_y),
        )
