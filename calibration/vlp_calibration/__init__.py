"""From a survey to a light map, for scripts: read a table, then fit."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vlp_calibration.fitting import fit
    from vlp_calibration.tables import read_survey, read_table

__all__ = ["fit", "read_survey", "read_table"]


def __getattr__(name: str) -> object:
    """Imports on first use: `vlpd run` starts through this package and needs none of them."""
    if name == "fit":
        from vlp_calibration.fitting import fit

        return fit
    if name in __all__:
        from vlp_calibration import tables

        return getattr(tables, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
