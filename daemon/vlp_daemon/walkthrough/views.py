"""What the phone's page shows of a dialogue, as JSON. `web/messages.d.ts` has its shape."""

import math

import numpy as np

from vlp_daemon.walkthrough.board_watch import brightest
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.driving import DriveDialogue
from vlp_daemon.walkthrough.outcome import Outcome
from vlp_daemon.walkthrough.states import RECORDING_A_DRIVE, TAKES, State
from vlp_daemon.walkthrough.walking import WalkDialogue
from vlp_daemon.web.scene import Json, stops_of

_MOST_BARS = 8
_LED_THERE = {State.WALKING, State.MEASURING, *RECORDING_A_DRIVE}


def view_of(dialogue: Dialogue, now_s: float) -> Json:
    tally, answer = dialogue.tally(), dialogue.answer
    view: Json = {
        "state": dialogue.state.name.lower(),
        "name": dialogue.name,
        "practice": dialogue.practice,
        "progress": dialogue.progress_in_words(),
        "share": (tally.done + tally.skipped) / max(tally.of, 1),
        "instruction": dialogue.instruction(),
        "directions": dialogue.directions() if dialogue.state in _LED_THERE else None,
        "answer": {"ok": answer.ok, "message": answer.message},
        "trouble": dialogue.trouble(),
        "offers": _offers(dialogue),
        "light": _light(dialogue, now_s),
        "review": dialogue.outcome and _review(dialogue.outcome),
    }
    if isinstance(dialogue, DriveDialogue):
        return view | _drive(dialogue)
    assert isinstance(dialogue, WalkDialogue)
    walk = {
        "target": dialogue.walk.target,
        "last": dialogue.ledger.last_recorded(),
        "unsteady": dialogue.walk.doubt is not None,
    }
    return view | {"walk": walk, "stops": stops_of(dialogue.ledger)}


def _offers(dialogue: Dialogue) -> list[str]:
    offers = {do for do in TAKES[dialogue.state] if dialogue.offers(do)}
    if not dialogue.watch.check.done:
        offers.discard("start")
    if isinstance(dialogue, WalkDialogue) and dialogue.ledger.step_to_undo() is None:
        offers.discard("undo")
    return sorted(offers)


def _light(dialogue: Dialogue, now_s: float) -> list[Json]:
    readings = brightest(dialogue.watch.readings(now_s), _MOST_BARS)
    known = [each.rss for each in readings if math.isfinite(each.rss)]
    full = max([dialogue.watch.check.brightest, *known]) or 1.0
    return [
        {"id": led_id, "note": note}
        | ({"rss": rss, "share": rss / full} if math.isfinite(rss) else {"rss": None, "share": 0})
        for led_id, rss, note in readings
    ]


def _review(outcome: Outcome) -> Json:
    assessment = outcome.assessment
    return {
        "verdict": outcome.verdict,
        "sound": assessment.review.grade == "good" and not (outcome.doubt or assessment.faults),
        "findings": [*outcome.findings(), *outcome.suggestion(" (+)")],
        "suspects": assessment.suspects,
        "suggestions": assessment.review.suggestions_m,
    }


def _drive(dialogue: DriveDialogue) -> Json:
    covered, known, outcome = dialogue.coverage, dialogue.stored.known, dialogue.outcome
    drive = {
        "path": np.round(covered.path_m, 3).tolist(),
        "heading": covered.heading_rad,
        "reach_m": covered.reach_m,
        "next": covered.next_m,
    }
    before = [(x_m, y_m, "done") for x_m, y_m in known.points_m.tolist()] if known else []
    return {"drive": drive, "stops": stops_of(outcome.ledger) if outcome else before}
