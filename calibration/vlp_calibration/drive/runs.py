"""From legs to runs: parts of a drive whose odometry never jumps, with the frames worth using."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_calibration.drive.record import Drive
from vlp_calibration.legs import Leg
from vlp_positioning.geometry import ROUNDING, Floats, Mask, Site, wrapped

# A step of the odometry is a jump, such as a restart or a silence, if it is this long and also this
# many usual steps. A wrong unit is then no reason to cut.
_LEAST_JUMP_M = 0.4
_JUMP_STEPS = 6.0
_LEAST_JUMP_RAD = 1.0
_PAUSE_S = 2.0  # put between two legs that are joined, whose clocks have nothing in common
_DARK = 0.05  # of the usual frame's brightest reading


@dataclass(frozen=True, eq=False)
class Run:
    """`odometry` (poses, 3) has its heading unwrapped. `rss` has NaN for an unusable reading."""

    odometry_times_s: Floats
    odometry: Floats
    frame_times_s: Floats
    rss: Floats

    @cached_property
    def along_m(self) -> Floats:
        """The distance driven up to each pose."""
        return np.append(0.0, np.hypot(*np.diff(self.odometry[:, :2], axis=0).T).cumsum())

    @property
    def driven_m(self) -> float:
        return float(self.along_m[-1])


def runs_of(site: Site, drive: Drive) -> list[Run]:
    """In the order driven. `rss` keeps every LED's column."""
    runs: list[Run] = []
    for run in (run for leg in drive.legs for run in _runs(site, leg)):
        run = _unwrapped(runs[-1], run) if runs else run
        joined = _joined(runs[-1], run) if runs else None
        runs = [*runs[:-1], joined] if joined else [*runs, run]
    return runs


def usable_frames(site: Site, leg: Leg) -> tuple[Floats, Floats]:
    """The times and readings of the frames that are not dark, in order of time."""
    ceiling = np.inf if site.receiver.ceiling is None else site.receiver.ceiling
    usable = np.isfinite(leg.rss) & (leg.rss < ceiling * (1 - ROUNDING)) & ~leg.saturated
    rss = np.where(usable, leg.rss, np.nan)
    above = np.where(usable, leg.rss - (site.receiver.floor or 0.0), 0.0)
    brightest = above[:, site.enabled].max(axis=1, initial=0.0)
    lit = brightest > _DARK * np.quantile(brightest, 0.75) if len(rss) else np.zeros(0, bool)
    rows = np.flatnonzero(lit)[np.argsort(leg.frame_times_s[lit], kind="stable")]
    return leg.frame_times_s[rows], rss[rows]


def _runs(site: Site, leg: Leg) -> Iterator[Run]:
    known = np.isfinite(leg.odometry).all(axis=1)
    times_s, rows = np.unique(leg.odometry_times_s[known], return_index=True)
    if len(times_s) < 2:
        return
    odometry = leg.odometry[known][rows]
    frame_times_s, rss = usable_frames(site, leg)
    cuts = np.flatnonzero(_breaks(odometry)) + 1
    for part_s, part in zip(np.split(times_s, cuts), np.split(odometry, cuts), strict=True):
        inside = (frame_times_s >= part_s[0]) & (frame_times_s <= part_s[-1])
        if len(part) > 1:
            poses = np.column_stack([part[:, :2], np.unwrap(part[:, 2])])
            yield Run(part_s, poses, frame_times_s[inside], rss[inside])


def _unwrapped(first: Run, second: Run) -> Run:
    """The second, with its heading going on from the first's."""
    turn_rad = second.odometry[0, 2] - first.odometry[-1, 2]
    return replace(second, odometry=second.odometry - [0, 0, turn_rad - wrapped(turn_rad)])


def _joined(first: Run, second: Run) -> Run | None:
    """One run, if the odometry went on where it left off, as after a kill of the recorder."""
    *step_m, turn_rad = second.odometry[0] - first.odometry[-1]
    if np.hypot(*step_m) > _LEAST_JUMP_M or abs(turn_rad) > _LEAST_JUMP_RAD:
        return None
    later_s = first.odometry_times_s[-1] + _PAUSE_S - second.odometry_times_s[0]
    return Run(
        np.append(first.odometry_times_s, second.odometry_times_s + later_s),
        np.vstack([first.odometry, second.odometry]),
        np.append(first.frame_times_s, second.frame_times_s + later_s),
        np.vstack([first.rss, second.rss]),
    )


def _breaks(odometry: Floats) -> Mask:
    """The steps across which the odometry says nothing that can be used."""
    steps_m = np.linalg.norm(np.diff(odometry[:, :2], axis=0), axis=1)
    if not steps_m.any():
        return np.zeros(len(steps_m), dtype=bool)
    usual_m = np.quantile(steps_m[steps_m > 0], 0.75)
    breaks: Mask = steps_m > max(_JUMP_STEPS * usual_m, _LEAST_JUMP_M)
    return breaks
