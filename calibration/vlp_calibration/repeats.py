"""Readings taken at the same place, pooled into one survey point."""

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.survey import Survey

_UNSTEADY_SHARE = 0.1


def merge_repeats(survey: Survey) -> Survey:
    """One point per place, in order of first appearance. A place seen once keeps its numbers."""
    heights_m = np.zeros(len(survey)) if survey.heights_m is None else survey.heights_m
    rows_by_place: dict[tuple[float, ...], list[int]] = {}
    for row, place_m in enumerate(np.column_stack([survey.points_m, heights_m]).tolist()):
        rows_by_place.setdefault(tuple(place_m), []).append(row)
    merged = survey.select(np.array([rows[0] for rows in rows_by_place.values()], dtype=np.intp))
    for point, rows in enumerate(rows_by_place.values()):
        if len(rows) > 1:
            repeats = survey.select(np.array(rows))
            merged.rss[point], merged.rss_sd[point] = _pooled(repeats)
            merged.frames[point] = repeats.frames.sum()
    return merged


def _pooled(repeats: Survey) -> tuple[Floats, Floats]:
    """Each LED's mean and spread over all the frames that the rows stand for."""
    read = np.isfinite(repeats.rss)
    frames = read * repeats.frames[:, None]
    # Measured from one of the readings, so that equal readings (at the floor) stay exactly that.
    largest = np.fmax.reduce(repeats.rss, axis=0)
    offsets = np.nan_to_num(repeats.rss - largest)
    mean_offset = (frames * offsets).sum(axis=0) / np.maximum(frames.sum(axis=0), 1)

    within = (read & np.isfinite(repeats.rss_sd)) * (frames - 1)
    squares = within * np.nan_to_num(repeats.rss_sd) ** 2 + frames * (offsets - mean_offset) ** 2
    freedom = within.sum(axis=0) + read.sum(axis=0) - 1
    variance = np.where(freedom > 0, squares.sum(axis=0) / np.maximum(freedom, 1), np.nan)
    return largest + mean_offset, np.sqrt(variance)


def unsteady_points(survey: Survey) -> list[int]:
    """Points whose frames differ too much to have been taken at one place, worst first."""
    spreads = np.fmax.reduce(survey.rss_sd, axis=1)
    # Halfway to the strongest LED's reading, so that a dim one's noise does not count in full.
    sizes = (survey.rss + np.fmax.reduce(survey.rss, axis=1)[:, None]) / 2
    shares = np.nan_to_num(survey.rss_sd / np.where(sizes > 0, sizes, np.nan)).max(axis=1)
    # On a noisy board every point has a wide spread, and a dim point more so.
    known = np.isfinite(spreads)
    usual = np.quantile(spreads[known], 0.25) if known.sum() > 3 else 0.0
    unsteady = np.flatnonzero((shares > _UNSTEADY_SHARE) & (spreads > 5 * usual))
    return sorted(unsteady.tolist(), key=lambda point: -shares[point])
