"""From a survey to a light map. scipy and scikit-learn are imported only when a fit needs them."""

from collections.abc import Callable

from vlp_calibration.fitting.requirements import fewest_points
from vlp_positioning.geometry import Settings, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

__all__ = ["fewest_points", "fit"]

_DEFAULTS = Settings()


def fit(
    site: Site,
    survey: Survey | None,
    settings: Settings = _DEFAULTS,
    progress: Callable[[float], None] | None = None,
) -> LightMap:
    """The same inputs give the same map. `progress` is told the share done, from 0 to 1."""
    from vlp_calibration.fitting.assembly import assemble

    return assemble(site, survey, settings, progress or (lambda done: None))
