"""The states of a calibration, and the requests that each of them takes.

    CHECKING ─▶ WALKING ◀─▶ MEASURING
                   │ no point left, or finish
                   ▼                                 a doubt
                FITTING ─▶ REVIEWING ──────────▶ CONFIRMING
                   ▲           │ accept              │ accept
                   │ finish    └─────▶ ACCEPTED ◀────┘
    DRIVING ─▶ COVERED

A change to the survey, `more`, or a fit that is refused leads back to where it is collected.
"""

from enum import Enum, auto

from vlp_daemon.walkthrough.requests import Do


class State(Enum):
    CHECKING = auto()  # that the board sends, and sees every LED
    WALKING = auto()  # a point is waiting
    MEASURING = auto()
    DRIVING = auto()
    COVERED = auto()  # the drive is enough, and is still recorded
    FITTING = auto()  # the next `advance` fits the map
    STUCK = auto()  # no point is waiting, yet the points gave no map
    REVIEWING = auto()
    CONFIRMING = auto()  # accepting met a doubt, and must be asked for once more
    ACCEPTED = auto()
    STOPPED = auto()


_COLLECTING: set[Do] = {"record", "skip", "undo", "retake", "correct", "more", "finish", "quit"}
TAKES: dict[State, set[Do]] = {
    State.CHECKING: _COLLECTING | {"start"},
    State.WALKING: _COLLECTING,
    State.MEASURING: {"cancel", "quit"},
    State.DRIVING: {"more", "finish", "quit"},
    State.COVERED: {"more", "finish", "quit"},
    State.FITTING: _COLLECTING,
    State.STUCK: _COLLECTING,
    State.REVIEWING: _COLLECTING | {"check", "accept"},
    State.CONFIRMING: _COLLECTING | {"check", "accept"},
    State.ACCEPTED: set(),
    State.STOPPED: set(),
}
#: Those that end by themselves, as `advance` is called.
BUSY = {State.MEASURING, State.FITTING}
RECORDING_A_DRIVE = {State.DRIVING, State.COVERED}
OVER = {State.ACCEPTED, State.STOPPED}


def why_not(state: State) -> str:
    """The refusal for a request that this state does not take."""
    if state is State.MEASURING:
        return "A point is being measured. Wait for it."
    if state in OVER:
        return "The calibration has stopped."
    if state in RECORDING_A_DRIVE:
        return "There is no map yet. Drive on, or finish."
    if state in (State.REVIEWING, State.CONFIRMING):
        return "The map is waiting for your answer. Accept it, or add more."
    return "There is no map yet. Record the points, or finish early."
