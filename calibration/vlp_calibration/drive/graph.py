"""A drive as a pose graph: nodes along the odometry, and samples of light that hang on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from vlp_calibration.drive.planar import turned
from vlp_calibration.drive.runs import Run
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.maps.raster import Indices

_NODE_STEP_M = 0.2  # wheels are all but exact over this
_SAMPLE_STEP_M = 0.1  # light is all but linear over this
_STEP_RAD = 0.5
_SHORTEST_RUN_M = 0.5  # a shorter one cannot show which way it faces
_MOST_FRAMES = 50  # of one sample: a robot that stands for longer learns nothing more
LONGEST_LAG = 10.0  # in seconds, or in the rows of a table with no times


class Levers(NamedTuple):
    """Poses as seen from their nodes: `place_m`, and the heading's cosine and sine as `facing`."""

    place_m: Floats
    facing: Floats


@dataclass(frozen=True, eq=False)
class Graph:
    """The runs follow each other on one clock, with a pause between them.

    Nodes have an `odometry` pose and a `run`, numbered in the order driven. A sample is the mean
    `rss` of neighbouring frames, and hangs on a `node`. Each frame has a time, its readings, and
    its `sample`.
    """

    track_times_s: Floats
    track: Floats
    odometry: Floats
    run: Indices
    node: Indices
    rss: Floats
    frame_times_s: Floats
    frame_rss: Floats
    sample: Indices
    odometry_step_s: float

    @classmethod
    def of(cls, runs: list[Run], longest_first: bool = True) -> Self:
        """The longest run should come first if the others are to be placed by its beams."""
        longest = int(np.argmax([run.driven_m * bool(len(run.rss)) for run in runs]))
        chosen = [
            (number, run)
            for number, run in enumerate(runs)
            if number == longest or (len(run.rss) and run.driven_m > _SHORTEST_RUN_M)
        ]
        if longest_first:
            chosen.sort(key=lambda each: each[0] != longest)
        parts, clock_s, nodes, samples = [], 0.0, 0, 0
        for number, run in chosen:
            shift_s = clock_s - run.odometry_times_s[0]
            ends_s = run.odometry_times_s[[0, -1]] + [-LONGEST_LAG, LONGEST_LAG]
            times_s = np.concatenate([ends_s[:1], run.odometry_times_s, ends_s[1:]]) + shift_s
            track = np.pad(run.odometry, ((1, 1), (0, 0)), mode="edge")
            rows = keyframes(run.odometry, _NODE_STEP_M)
            frames, sample = _grouped(run)
            frame_times_s, frame_rss = run.frame_times_s[frames], run.rss[frames]
            middles = np.interp(
                _means(frame_times_s[:, None], sample)[:, 0],
                run.odometry_times_s[rows],
                np.arange(len(rows)),
            )
            parts.append(
                (
                    *(times_s, track, run.odometry[rows], np.full(len(rows), number)),
                    *(nodes + np.round(middles).astype(np.intp), _means(frame_rss, sample)),
                    *(frame_times_s + shift_s, frame_rss, samples + sample),
                )
            )
            clock_s = times_s[-1] + 2 * LONGEST_LAG
            nodes, samples = nodes + len(rows), samples + len(middles)
        columns: list[Any] = [np.concatenate(each) for each in zip(*parts, strict=True)]
        columns.append(float(np.median(np.diff(runs[longest].odometry_times_s))))
        return cls(*columns)

    def __len__(self) -> int:
        return len(self.odometry)

    @property
    def first_node(self) -> int:
        """Where the drive began."""
        return int(self.run.argmin())

    @cached_property
    def linked(self) -> Mask:
        """Whether the wheels tie each node to the next, (nodes - 1,)."""
        linked: Mask = self.run[1:] == self.run[:-1]
        return linked

    @cached_property
    def follows(self) -> Mask:
        """The same, but also across a break in the odometry, which may have been a mere silence."""
        return np.isin(np.diff(self.run), (0, 1))

    @cached_property
    def driven_m(self) -> Floats:
        """The distance driven up to each node."""
        steps_m = np.linalg.norm(np.diff(self.odometry[:, :2], axis=0), axis=1)
        return np.append(0.0, np.cumsum(steps_m * self.linked))

    @cached_property
    def frames(self) -> Indices:
        """How many frames each sample is the mean of."""
        return np.bincount(self.sample, minlength=len(self.node))

    def part(self, first: int, end: int) -> Self:
        """The nodes from `first` up to `end`, numbered from zero, with their samples."""
        low, high = np.searchsorted(self.node, [first, end])
        frames = slice(*np.searchsorted(self.sample, [low, high]))
        return replace(
            self,
            odometry=self.odometry[first:end],
            run=self.run[first:end],
            node=self.node[low:high] - first,
            rss=self.rss[low:high],
            frame_times_s=self.frame_times_s[frames],
            frame_rss=self.frame_rss[frames],
            sample=self.sample[frames] - low,
        )

    def frame_levers(self, lag_s: float) -> Levers:
        """Where each frame was taken, if its stamp is `lag_s` later than the odometry's."""
        times_s = self.frame_times_s - np.clip(lag_s, -LONGEST_LAG, LONGEST_LAG)
        origins = self.odometry[self.node[self.sample]]
        apart = _interpolated(times_s, self.track_times_s, self.track) - origins
        facing = np.column_stack([np.cos(apart[:, 2]), np.sin(apart[:, 2])])
        return Levers(turned(apart[:, :2], -origins[:, 2]), facing)

    def levers(self, lag_s: float) -> Levers:
        """The same for each sample."""
        return Levers(*(self.sample_means(each) for each in self.frame_levers(lag_s)))

    def sample_means(self, of_frames: Floats) -> Floats:
        return _means(of_frames, self.sample)


def keyframes(poses: Floats, step_m: float) -> Indices:
    """The first row, and each that is a step or a turn away from the last one chosen."""
    rows, last_x, last_y, last_heading = [], math.inf, math.inf, math.inf
    for row, (x, y, heading) in enumerate(poses.tolist()):
        if math.hypot(x - last_x, y - last_y) >= step_m or abs(heading - last_heading) >= _STEP_RAD:
            rows.append(row)
            last_x, last_y, last_heading = x, y, heading
    return np.array(rows, dtype=np.intp)


def _grouped(run: Run) -> tuple[Indices, Indices]:
    """The frames to use, and the sample of each."""
    poses = _interpolated(run.frame_times_s, run.odometry_times_s, run.odometry)
    firsts, frames = keyframes(poses, _SAMPLE_STEP_M), np.arange(len(poses))
    sample = np.searchsorted(firsts, frames, side="right") - 1
    if 3 * len(firsts) > len(frames):  # too far apart to show the noise of a frame
        return frames, frames
    kept = frames - firsts[sample] < _MOST_FRAMES
    return frames[kept], sample[kept]


def _interpolated(times_s: Floats, known_s: Floats, poses: Floats) -> Floats:
    if len(times_s):  # np.interp copies each column, so it is given only the rows that it needs
        low, high = np.searchsorted(known_s, [times_s.min(), times_s.max()])
        known_s, poses = (each[max(low - 1, 0) : high + 1] for each in (known_s, poses))
    return np.column_stack([np.interp(times_s, known_s, column) for column in poses.T])


def _means(values: Floats, group: Indices) -> Floats:
    """The mean of each group of consecutive rows. One NaN makes it NaN."""
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    means: Floats = np.add.reduceat(values, firsts) / np.diff(firsts, append=len(group))[:, None]
    return means
