"""Watches the daemon's parts, and says how they are: in the status, the log and to systemd."""

import logging
import math
import re
import time
from collections import Counter, deque

from vlp_daemon.boards.intake import Intake
from vlp_daemon.logs import ChangeLog, as_text
from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.odometry import OdometryFeed
from vlp_daemon.mqtt.publisher import Publisher
from vlp_daemon.service.map_keeper import Holding
from vlp_daemon.service.notify import Notifier
from vlp_positioning.fix import Fix

LOOK_EVERY_S = 0.1  # At once, as a person sees it, and rarely beside the frames.
NO_FIX_AFTER_S = 1.0  # A passing shadow is no news.
RATE_OVER_S = 2.0
RECENT_S = 5.0  # News of a counter stays long enough to be read.

# How far a counter must have risen recently to be news. One damaged line may be a boot banner.
_BOARD_NEWS = {
    "damaged": (2, "Some frames arrive damaged. Check the cable and the baud rate."),
    "resets": (1, "A board restarted. If that recurs, check its power."),
    "solver_dropped": (1, "Frames come faster than they are solved, so old ones are dropped."),
}
_HEADLINES: dict[payloads.State, str] = {
    "locating": "Locating.",
    "no-fix": "No fix: too little light, or light that fits nowhere on the map.",
    "no-board": "Waiting for frames from a board.",
    "no-map": "Frames come, but there is no map to locate on.",
}
_COASTING = "The light gives no fix, so the pose coasts on odometry."
_FIGURE = re.compile(r"(?<![\w:/.])\d[\d.,]*")


class Health:
    def __init__(
        self, intake: Intake, wheels: OdometryFeed | None, publisher: Publisher, notifier: Notifier
    ) -> None:
        self._intake = intake
        self._boards = intake.boards.each
        self._wheels = wheels
        self._publisher = publisher
        self._link = publisher.link
        self._notifier = notifier
        self._log = ChangeLog()
        self._solved_s = 0.0
        self._placed_s = self._lit_s = self._looked_s = self._published_s = -math.inf
        self._published_gist = ""
        self._logged: dict[str, str] = {}
        self._frames: deque[tuple[float, int]] = deque(maxlen=round(RATE_OVER_S / LOOK_EVERY_S))
        self._errors = deque([Counter[str]()], maxlen=round(RECENT_S / LOOK_EVERY_S))

    def saw(self, pose: Fix, measured_s: float) -> None:
        self._solved_s = measured_s
        if pose.position_m:
            self._placed_s = measured_s
            if not pose.coasting:
                self._lit_s = measured_s

    def report(self, holding: Holding) -> None:
        now_s = time.monotonic()
        self._notifier.feed_watchdog(now_s)
        if now_s - self._looked_s < LOOK_EVERY_S:
            return
        self._looked_s = now_s
        self._count(now_s)
        state = self._state(holding)
        problems = self._problems(state, holding)
        self._write_log(state, problems, now_s)
        detail = " ".join([_HEADLINES[state], *problems])
        if _gist(detail) != self._published_gist:
            self._notifier.send(f"STATUS={detail}")
        elif now_s - self._published_s < payloads.STATUS_EVERY_S:
            return
        self._published_gist, self._published_s = _gist(detail), now_s
        status = self._status(state, detail, holding)
        status["problems"] = tuple(problems)
        self._link.retain("status", status)

    def _count(self, now_s: float) -> None:
        self._frames.append((now_s, self._intake.frames))
        errors = Counter(
            solver_dropped=self._intake.dropped,
            broker_dropped=self._link.dropped,
            broker_reconnects=max(self._link.connections - 1, 0),
            unpaired=self._intake.unpaired,
            clock_jumps=self._publisher.clock.jumps,
        )
        for part in filter(None, [*self._boards, self._wheels]):
            errors.update(part.counts)
        self._errors.append(errors)

    def _state(self, holding: Holding) -> payloads.State:
        if not any(board.sending and not board.problem for board in self._boards):
            return "no-board"
        if holding.map is None:
            return "no-map"
        return "locating" if self._solved_s - self._placed_s < NO_FIX_AFTER_S else "no-fix"

    def _problems(self, state: payloads.State, holding: Holding) -> list[str]:
        """In the order that a frame meets their causes."""
        coasts = state == "locating" and self._solved_s - self._lit_s >= NO_FIX_AFTER_S
        problems = [
            *(board.problem or board.caution for board in self._boards),
            *self._counter_news(),
            holding.problem,
            holding.map.stale_warning if holding.map else None,
            *(holding.locator.problems if holding.locator else ()),
            _COASTING if coasts else None,
            *(self._wheels.problems if self._wheels else ()),
            self._link.problem,
        ]
        return [as_text(problem) for problem in problems if problem]

    def _counter_news(self) -> list[str]:
        # A wrong baud rate or format damages frames too, and is the better thing to say.
        if any(board.problem for board in self._boards):
            return []
        risen = self._errors[-1] - self._errors[0]
        return [news for name, (least, news) in _BOARD_NEWS.items() if risen[name] >= least]

    def _write_log(self, state: payloads.State, problems: list[str], now_s: float) -> None:
        # A problem keeps its first wording in the log for as long as only its figures change.
        current = {(gist := _gist(each)): self._logged.get(gist, each) for each in problems}
        for gist in self._logged | current:
            self._log.note(gist, current.get(gist), now_s, logging.WARNING)
        self._logged = current
        connected = self._link.connected and not self._link.problem
        greeting = " ".join(["Connected to the broker.", *self._link.terms.shortfalls])
        self._log.note("connection", greeting if connected else None, now_s)
        self._log.note("state", f"State {state}. {_HEADLINES[state]}", now_s)
        self._log.summarise(now_s)

    def _status(self, state: payloads.State, detail: str, holding: Holding) -> payloads.Status:
        status = payloads.status(state, detail, holding.map)
        (first_s, first), (last_s, last) = self._frames[0], self._frames[-1]
        status["frames"] = last
        status["frame_rate_hz"] = round((last - first) / max(last_s - first_s, LOOK_EVERY_S), 1)
        status["errors"] = dict(self._errors[-1])
        if holding.locator:
            status["survey_due"] = holding.locator.estimator.survey_due
            status["leds_suspect"] = holding.locator.estimator.suspect_leds
        return status


def _gist(sentence: str) -> str:
    """Without its measured figures, which waver while the fault stays the same."""
    return _FIGURE.sub("#", sentence)
