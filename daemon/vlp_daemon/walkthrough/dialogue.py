"""The one set of commands behind every front: here, those that a walk and a drive share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from vlp_calibration.store import Receipt
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.site.file import SiteFile
from vlp_daemon.site.state import install_map
from vlp_daemon.walkthrough.board_watch import BoardWatch
from vlp_daemon.walkthrough.outcome import Outcome, Progress
from vlp_daemon.walkthrough.requests import Answer, Do, Request
from vlp_daemon.walkthrough.states import TAKES, State, why_not
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair

#: How long `listen` waits for the board: short enough for keys to feel instant.
TICK_S = 0.05

Command = Callable[[Request], Answer | None]


class Tally(NamedTuple):
    """A walk counts points, and a drive per cent. `next_m` is None if there is nowhere to go."""

    done: int
    skipped: int
    of: int
    next_m: Pair | None


class Dialogue(ABC):
    """A front calls `ask` with each request, and `advance` or `listen` in between.

    Nothing is answered before its effect is on disk. `outcome` is the fitted map while the user
    considers it, and `answer` is the latest one, for a screen to show.
    """

    def __init__(
        self, site_file: SiteFile, watch: BoardWatch, practice: bool, commands: dict[Do, Command]
    ) -> None:
        self.site_file = site_file
        self.watch = watch
        self.practice = practice
        self.name = "Practice" if practice else site_file.site.name
        self.outcome: Outcome | None = None
        self.answer = Answer(True)
        self.state = self._collecting() or State.FITTING
        self._commands = commands | {
            "finish": self._finish,
            "accept": self._accept,
            "quit": self._quit,
        }
        self._request = Request("finish")

    def offers(self, do: Do) -> bool:
        """Whether such a request is in place now."""
        return do in self._commands and do in TAKES[self.state]

    def ask(self, request: Request) -> Answer | None:
        """None if it takes time: then `advance` gives the answer."""
        if request.do not in self._commands:
            return self.refuse(f"Only a walk takes {request.do}. Drive on, or finish.")
        if request.do not in TAKES[self.state]:
            return self.refuse(why_not(self.state))
        self._request, self.answer = request, Answer(True)
        return self._carry_out(lambda: self._commands[request.do](request))

    def advance(self, progress: Progress | None = None) -> Answer | None:
        """Listens for a moment, then does what takes time."""
        self.listen()
        if self.state is State.FITTING:
            return self._carry_out(lambda: self._review(progress))
        return None

    def refuse(self, reason: str) -> Answer:
        """Also for a front, to answer what it could not read."""
        self.answer = Answer(False, reason)
        return self.answer

    @abstractmethod
    def listen(self) -> None:
        """Takes in what the robot has sent. Waits at most `TICK_S`."""

    @abstractmethod
    def tally(self) -> Tally: ...

    @abstractmethod
    def progress_in_words(self) -> str: ...

    @abstractmethod
    def instruction(self) -> str:
        """What the user must do throughout."""

    @abstractmethod
    def directions(self) -> tuple[str, str]:
        """Where to go next, and the way there."""

    @abstractmethod
    def trouble(self) -> str | None:
        """What is wrong with the robot's readings, or that they are still awaited."""

    @abstractmethod
    def receipt(self, command_id: str) -> Receipt | None:
        """What became of the request with this id, if it has come before."""

    @property
    @abstractmethod
    def survey_id(self) -> int | None:
        """None until something is stored."""

    @abstractmethod
    def _collecting(self) -> State | None:
        """The state in which the survey grows, or None if nothing is left to collect."""

    @abstractmethod
    def _fit(self, progress: Progress | None) -> Outcome:
        """Raises `RefusedError` if the survey gives no map."""

    @abstractmethod
    def _secure(self, receipt: Receipt | None = None) -> int:
        """The survey's id, once it is certain that the store holds it as it is here."""

    @abstractmethod
    def _store_acceptance(self, outcome: Outcome, receipt: Receipt | None) -> None: ...

    def _carry_out(self, act: Callable[[], Answer | None]) -> Answer | None:
        try:
            answer = self._or_refusal(act)
        except InputError as error:
            # A full disk may be put right meanwhile. With no receipt, the request can come again.
            answer = Answer(False, str(error))
        if answer:
            self.answer, self._request = answer, Request("finish")
        return answer

    def _or_refusal(self, act: Callable[[], Answer | None]) -> Answer | None:
        try:
            return act()
        except RefusedError as refusal:
            answer = Answer(False, str(refusal))
            # Kept too: a late copy of a refused `record` would find the robot somewhere else.
            if receipt := self._receipt_for(answer):
                self._secure(receipt)
            return answer

    def _receipt_for(self, answer: Answer) -> Receipt | None:
        return self._request.receipt(answer) if self._request.receipt else None

    def _changed(self) -> None:
        """The map no longer matches the survey."""
        self.outcome = None
        self.state = self._collecting() or State.FITTING

    def _rest(self) -> None:
        """Leaves a busy state."""
        self.state = State.REVIEWING if self.outcome else self._collecting() or State.STUCK

    def _finish(self, request: Request) -> Answer | None:
        if self.outcome is None:
            self.state = State.FITTING
            return None
        return self._accept(request) if request.unattended else Answer(True)

    def _review(self, progress: Progress | None) -> Answer | None:
        try:
            self.outcome = self._fit(progress)
        finally:
            self._rest()
        return self._finish(self._request)

    def _accept(self, request: Request) -> Answer:
        outcome = self.outcome
        assert outcome
        if request.unattended and outcome.objection and not request.force:
            remedy = 'Mend or add to the survey, or send "force": true with a new id.'
            raise RefusedError(" ".join([*outcome.findings(), remedy]))
        confirmed = request.unattended or request.force or self.state is State.CONFIRMING
        if outcome.doubt and not confirmed:
            self.state = State.CONFIRMING
            raise RefusedError(f"{outcome.doubt} Accept once more to use this map all the same.")
        answer = Answer(True, findings=tuple(outcome.findings()), accepted=outcome)
        # The map first: after a crash in between, the survey is unfinished and is offered again.
        install_map(self.site_file, outcome.light_map, self._secure(), outcome.survey)
        self._store_acceptance(outcome, self._receipt_for(answer))
        self.state = State.ACCEPTED
        return answer

    def _quit(self, _request: Request) -> Answer:
        self.state = State.STOPPED
        return Answer(True)
