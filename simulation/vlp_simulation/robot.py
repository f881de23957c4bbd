"""A robot in a simulated room, whose boards send in real time from a thread of their own."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

import numpy as np

from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import Place, Route
from vlp_simulation.room import Room

# Further behind than this, the frames missed are skipped, not sent in a burst.
_MOST_LAG_S = 0.5


class SimulatedRobot:
    """Plugs its boards in and streams from them inside a `with` block.

    It stands in the middle of the room until told otherwise. `offsets_m` holds each board's
    [forward, left] from the robot's origin.
    """

    def __init__(
        self,
        room: Room,
        boards: Sequence[SimulatedBoard],
        offsets_m: Sequence[tuple[float, float]] | None = None,
        rate_hz: float = 20.0,
    ) -> None:
        self.room = room
        self.boards = boards
        self._offsets_m = offsets_m or [(0.0, 0.0)] * len(boards)
        self._period_s = 1 / rate_hz
        x_m, y_m = (room.site.low_m + room.site.high_m) / 2
        self._motion: Place | tuple[Route, float] = Place((float(x_m), float(y_m)))
        self._let_through = np.ones(len(room.site.leds))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._stream, name="simulated-robot", daemon=True)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for board in self.boards:
                stack.enter_context(board)
            self._plugged = stack.pop_all()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._plugged.close()  # This also frees a thread that a stalled reader holds up.
        self._thread.join()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def move_to(self, position_m: tuple[float, float], heading_rad: float = 0.0) -> None:
        """Be carried there at once, and stand still. One more frame may show the old place."""
        self._motion = Place(position_m, heading_rad)

    def drive(self, route: Route) -> None:
        """Set off from the route's start."""
        self._motion = (route, time.monotonic())

    def shade(self, led_id: str, let_through: float) -> None:
        """From now on only this share of an LED's light arrives: 0 blocks it, 1 restores it."""
        self._let_through[self.room.site.led_ids.index(led_id)] = let_through

    def place_at(self, monotonic_s: float) -> Place:
        """The truth at a moment since the last `move_to` or `drive`."""
        motion = self._motion
        if isinstance(motion, Place):
            return motion
        route, set_off_s = motion
        return route.at(max(monotonic_s - set_off_s, 0.0))

    def _stream(self) -> None:
        started_s = due_s = time.monotonic()
        lit_place = None
        while not self._stopping.wait(max(due_s - time.monotonic(), 0.0)):
            place = self.place_at(due_s)
            if place != lit_place:
                light = self.room.mean_rss([place.photodiode_m(at_m) for at_m in self._offsets_m])
                lit_place = place
            frames = self.room.read(light * self._let_through)
            for board, rss in zip(self.boards, frames, strict=True):
                board.send(rss, due_s - started_s, self.room.saturated(rss))
            due_s += self._period_s
            if time.monotonic() - due_s > _MOST_LAG_S:
                due_s = time.monotonic()
