"""Light and odometry as they come, for a drive."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol, Self

import numpy as np

from vlp_calibration.legs import Leg
from vlp_daemon.boards.board import Boards, StampedFrame
from vlp_daemon.mqtt.odometry import OdometryFeed
from vlp_daemon.threads import start_thread
from vlp_positioning.tracking.odometry import Odometry
from vlp_protocol.frame import Frame

_POLL_S = 0.1  # how long stopping may take


class OdometrySource(Protocol):
    """An `OdometryFeed`, or simulated wheels."""

    def poll(self) -> list[Odometry]: ...

    @property
    def problem(self) -> str | None: ...


class DriveRecorder:
    """Listens to the first board inside a `with` block.

    It does so on a thread of its own. Most boards' frames are stamped as they arrive, so a frame
    that waited for the disk or the screen would be put in the wrong place.
    """

    def __init__(self, boards: Boards, odometry: OdometrySource | None) -> None:
        self.board = boards.each[0]
        self._boards, self._odometry = boards, odometry
        self._frames: deque[StampedFrame] = deque()
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        self._thread = start_thread("recorder", self._listen)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    @property
    def trouble(self) -> str | None:
        """Why light or odometry does not come, with the remedy."""
        source = self._odometry
        broker = source.link.problem if isinstance(source, OdometryFeed) else None
        return self.board.problem or broker or (source.problem if source else None)

    def take(self, hear: Callable[[Frame, float], None] | None = None) -> Leg:
        """What has come since the last call. `hear` is given each frame, with its arrival."""
        frames = [self._frames.popleft() for _ in range(len(self._frames))]
        if hear:
            for each in frames:
                hear(each.frame, each.arrived_monotonic_s)
        poses = self._odometry.poll() if self._odometry else []
        return _part(frames, poses, len(self.board.config.stream.led_ids))

    def _listen(self) -> None:
        while not self._stopping.is_set():
            self._frames.extend(each for each in self._boards.poll(_POLL_S) if each.board == 0)


def _part(frames: Sequence[StampedFrame], poses: Sequence[Odometry], led_count: int) -> Leg:
    angles_rad = [angle for pose in poses for angle in (pose.roll_rad, pose.pitch_rad)]
    return Leg(
        np.array([each.monotonic_s for each in frames], dtype=float),
        np.array([each.frame.rss for each in frames], dtype=float).reshape(-1, led_count),
        np.array([each.frame.saturated for each in frames], dtype=bool).reshape(-1, led_count),
        np.array([pose.time_s for pose in poses], dtype=float),
        np.array([(pose.x_m, pose.y_m, pose.heading_rad) for pose in poses]).reshape(-1, 3),
        np.array([math.nan if angle is None else angle for angle in angles_rad]).reshape(-1, 2),
    )
