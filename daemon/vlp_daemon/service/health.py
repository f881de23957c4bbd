"""Watches the daemon's parts, and says how they are: in the status, the log and to systemd."""

import logging
from collections import Counter, deque

from vlp_daemon.boards.board import Boards
from vlp_daemon.boards.intake import Intake
from vlp_daemon.locator import Locator
from vlp_daemon.logs import ChangeLog
from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.publisher import Publisher
from vlp_daemon.service.map_keeper import Holding
from vlp_daemon.service.notify import Notifier
from vlp_positioning.fix import Fix

LOOK_EVERY_S = 0.1
REFRESH_S = 2.0
NO_FIX_AFTER_S = 1.0
RATE_OVER_S = 2.0
RECENT_S = 5.0

# How far a counter must have risen recently to be news. One damaged line may be a boot banner.
_COUNTER_NEWS = {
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


class Health:
    def __init__(
        self, boards: Boards, intake: Intake, publisher: Publisher, notifier: Notifier
    ) -> None:
        self._boards = boards
        self._intake = intake
        self._publisher = publisher
        self._notifier = notifier
        self._log = ChangeLog()
        self._solved_s = 0.0
        self._fixed_s = self._looked_s = self._published_s = -float("inf")
        self._published = ""
        self._frames: deque[tuple[float, int]] = deque(maxlen=round(RATE_OVER_S / LOOK_EVERY_S))
        self._errors = deque([Counter[str]()], maxlen=round(RECENT_S / LOOK_EVERY_S))

    def saw(self, fix: Fix, measured_s: float) -> None:
        self._solved_s = measured_s
        if fix.position_m:
            self._fixed_s = measured_s

    def report(self, holding: Holding, locator: Locator | None, now_s: float) -> None:
        if now_s - self._looked_s < LOOK_EVERY_S:
            return
        self._looked_s = now_s
        self._count(now_s)
        state = self._state(holding)
        problems = self._problems(holding, locator)
        self._write_log(state, problems, now_s)
        detail = " ".join(filter(None, [_HEADLINES[state], *problems.values()]))
        if detail != self._published:
            self._notifier.send(f"STATUS={' '.join(detail.split())}")
        elif now_s - self._published_s < REFRESH_S:
            return
        self._published, self._published_s = detail, now_s
        self._publisher.link.retain("status", self._status(state, detail, holding, locator))

    def _count(self, now_s: float) -> None:
        self._frames.append((now_s, self._intake.frames))
        errors = Counter(
            solver_dropped=self._intake.dropped,
            broker_dropped=self._publisher.link.dropped,
            broker_reconnects=max(self._publisher.link.connections - 1, 0),
            unpaired=self._intake.unpaired,
            clock_jumps=self._publisher.clock.jumps,
        )
        for board in self._boards.each:
            errors.update(board.counts)
        self._errors.append(errors)

    def _state(self, holding: Holding) -> payloads.State:
        if not any(board.sending and not board.problem for board in self._boards.each):
            return "no-board"
        if holding.map is None:
            return "no-map"
        return "locating" if self._solved_s - self._fixed_s < NO_FIX_AFTER_S else "no-fix"

    def _problems(self, holding: Holding, locator: Locator | None) -> dict[str, str | None]:
        """By subject; None where all is well."""
        problems = {f"board {board.config.id}": board.problem for board in self._boards.each}
        board_named = any(problems.values())
        problems["map"] = holding.problem
        problems["stale"] = holding.map.stale_warning if holding.map else None
        problems["light"] = _light_problem(locator) if locator else None
        problems["broker"] = self._publisher.link.problem
        risen = self._errors[-1] - self._errors[0]
        for name, (least, news) in _COUNTER_NEWS.items():
            # A wrong baud rate or format damages frames too, and is the better thing to say.
            problems[name] = news if risen[name] >= least and not board_named else None
        return problems

    def _write_log(
        self, state: payloads.State, problems: dict[str, str | None], now_s: float
    ) -> None:
        for subject, problem in problems.items():
            self._log.note(subject, problem, now_s, logging.WARNING)
        connected = self._publisher.link.connected and not problems["broker"]
        self._log.note("connection", "Connected to the broker." if connected else None, now_s)
        self._log.note("state", f"State {state}. {_HEADLINES[state]}", now_s)
        self._log.summarise(now_s)

    def _status(
        self, state: payloads.State, detail: str, holding: Holding, locator: Locator | None
    ) -> payloads.Status:
        status = payloads.status(state, detail, holding.map)
        (first_s, first), (last_s, last) = self._frames[0], self._frames[-1]
        status["frames"] = last
        status["frame_rate_hz"] = round((last - first) / max(last_s - first_s, LOOK_EVERY_S), 1)
        status["errors"] = dict(self._errors[-1])
        if locator:
            status["survey_due"] = locator.estimator.survey_due
            status["leds_suspect"] = locator.estimator.suspect_leds
        return status


def _light_problem(locator: Locator) -> str | None:
    if not locator.estimator.survey_due:
        return None
    leds = ", ".join(locator.estimator.suspect_leds) or "several LEDs"
    return (
        f"The light from {leds} keeps disagreeing with the map. "
        "Check those lamps; if the room has changed, a new survey is due: run `vlpd calibrate`."
    )
