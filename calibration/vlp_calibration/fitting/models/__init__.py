"""The light-map models besides `gp`. To add one, write a file like `knn.py` and give it a row.

A model only says what light to expect. The fit cross-validates it, rasters it and gives it a
scatter, and the robust solver then takes it as it takes `gp`. The daemon reads this table, so a
model imports scipy or scikit-learn only inside its functions.
"""

from collections.abc import Callable
from typing import NamedTuple

from vlp_calibration.fitting.models import kappa, knn, svr
from vlp_calibration.fitting.models.problem import Problem, Recipe
from vlp_positioning.geometry import Floats

__all__ = ["FINGERPRINT_MODELS", "MODELS", "LightModel", "model_names"]


class LightModel(NamedTuple):
    """`auto` tries those that are `quick`. When one that is `of_the_paper` is asked for by name,
    it gets the paper's plain least squares instead of the robust solver. Its σ then comes from
    `left_out`, each point's light as the others give it, or failing that from folds."""

    learn: Callable[[Problem], Recipe]
    quick: bool = True
    needs_places: bool = False
    uses_k: bool = False
    of_the_paper: bool = False
    left_out: Callable[[Problem], Floats] | None = None


MODELS = {
    "knn": LightModel(knn.learn, uses_k=True, of_the_paper=True, left_out=knn.left_out),
    "svr": LightModel(svr.learn, quick=False, of_the_paper=True),
    "kappa": LightModel(kappa.learn, needs_places=True, uses_k=True, of_the_paper=True),
}
FINGERPRINT_MODELS = ("knn", "svr")  # The paper's regressions from RSS to place, which are no maps.


def model_names() -> tuple[str, ...]:
    """What `model` may be in a site file."""
    return "auto", *MODELS, "gp"
