"""A robot in a simulated room, whose boards send in real time from a thread of their own."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple, Self

import numpy as np

from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import Place, Route
from vlp_simulation.room import Room
from vlp_simulation.wheels import Pose, Wheels

# Further behind than this, the frames missed are skipped, not sent in a burst.
_MOST_LAG_S = 0.5


class _Motion(NamedTuple):
    """`carries` counts the moves so far that the wheels had no part in."""

    way: Place | Route
    carries: int = 0
    set_off_s: float = 0.0

    def place_at(self, monotonic_s: float) -> Place:
        if isinstance(self.way, Place):
            return self.way
        return self.way.at(max(monotonic_s - self.set_off_s, 0.0))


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
        self._motion = _Motion(Place((float(x_m), float(y_m))))
        self._let_through = np.ones(len(room.site.leds))
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._stream, name="simulated-light", daemon=True)]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for board in self.boards:
                stack.enter_context(board)
            self._plugged = stack.pop_all()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._plugged.close()  # This also frees a thread that a stalled reader holds up.
        for thread in self._threads:
            thread.join()

    @property
    def running(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def add_wheels(
        self, wheels: Wheels, report: Callable[[float, Pose], None], rate_hz: float = 20.0
    ) -> None:
        """Before the block: `report` will get each monotonic time, with the odometry then."""

        def roll() -> None:
            carries = 0
            for due_s in self._ticks(1 / rate_hz):
                motion = self._motion
                if motion.carries != carries:
                    carries = motion.carries
                    wheels.carry()
                report(due_s, wheels.roll_to(motion.place_at(due_s).pose))

        self._threads.append(threading.Thread(target=roll, name="simulated-wheels", daemon=True))

    def move_to(self, position_m: tuple[float, float], heading_rad: float = 0.0) -> None:
        """Be carried there at once, and stand still. One more frame may show the old place."""
        self._motion = _Motion(Place(position_m, heading_rad), self._motion.carries + 1)

    def roll_to(self, position_m: tuple[float, float], heading_rad: float) -> None:
        """As `move_to`, but on its own wheels. For small steps."""
        self._motion = _Motion(Place(position_m, heading_rad), self._motion.carries)

    def drive(self, route: Route) -> None:
        """Be carried to the route's start, and set off."""
        self._motion = _Motion(route, self._motion.carries + 1, time.monotonic())

    def shade(self, led_id: str, let_through: float) -> None:
        """From now on only this share of an LED's light arrives: 0 blocks it, 1 restores it."""
        self._let_through[self.room.site.led_ids.index(led_id)] = let_through

    def place_at(self, monotonic_s: float) -> Place:
        """The truth at a moment since the last `move_to` or `drive`."""
        return self._motion.place_at(monotonic_s)

    def _stream(self) -> None:
        started_s = time.monotonic()
        lit_place = None
        for due_s in self._ticks(self._period_s):
            place = self.place_at(due_s)
            if place != lit_place:
                points_m = [place.photodiode_m(at_m) for at_m in self._offsets_m]
                light, lit_place = self.room.mean_rss(points_m), place
            beats = self.room.beats(points_m, due_s - started_s)
            frames = self.room.read(light * beats * self._let_through)
            for board, rss in zip(self.boards, frames, strict=True):
                board.send(rss, due_s - started_s, self.room.saturated(rss))

    def _ticks(self, period_s: float) -> Iterator[float]:
        due_s = time.monotonic()
        while not self._stopping.wait(max(due_s - time.monotonic(), 0.0)):
            yield due_s
            due_s += period_s
            if time.monotonic() - due_s > _MOST_LAG_S:
                due_s = time.monotonic()
