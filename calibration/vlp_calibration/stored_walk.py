"""A walk's ledger, kept in step with the survey store."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Self

from vlp_calibration.store import Receipt, SurveyInfo, SurveyStore
from vlp_calibration.walk.ledger import Ledger, Step, steps_of
from vlp_calibration.walk.plan import plan_usual
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair, Site
from vlp_positioning.survey import Survey


class StoredWalk:
    """A new walk enters the store with its first step, so a false start leaves nothing behind."""

    def __init__(
        self, store: SurveyStore, site: Site, ledger: Ledger, survey_id: int | None = None
    ) -> None:
        self._store = store
        self._site = site
        self.ledger = ledger
        self.survey_id = survey_id

    @classmethod
    def start(cls, store: SurveyStore, site: Site, plan: Sequence[Pair] | None) -> Self:
        """With no plan, the usual grid is walked."""
        stops = enumerate(plan or plan_usual(site))
        return cls(store, site, Ledger(Step("plan", *stop) for stop in stops))

    @classmethod
    def resume(cls, store: SurveyStore, site: Site, survey_id: int) -> Self:
        """Goes on with an unfinished walk, or with a copy of a finished or imported survey."""
        info = store.info(survey_id)
        if info.finished:
            return cls._copy(store, site, store.load(survey_id, site))
        if not _suits(info, site):
            raise InputError(
                f"Survey {survey_id} was begun with the LEDs {', '.join(info.led_ids)} at a height "
                f"of {info.height_m:g} m, and the site file now differs. Put it back as it was, "
                "or start again with `vlpd calibrate --new`."
            )
        return cls(store, site, store.ledger(survey_id), survey_id)

    @classmethod
    def _copy(cls, store: SurveyStore, site: Site, survey: Survey) -> Self:
        """The same request after a crash must find the copy that it began, not make another."""
        if (unfinished := unfinished_walk(store)) and _suits(unfinished, site):
            ledger = store.ledger(unfinished.id)
            copied = Ledger(step for step in ledger.steps if step.kind == "import")
            if copied.survey(len(site.leds), site.receiver.height_m).digest() == survey.digest():
                return cls(store, site, ledger, unfinished.id)
        return cls(store, site, Ledger(steps_of(survey, site.receiver.height_m)))

    def began_with(self, plan: Sequence[Pair]) -> bool:
        """Whether this is the plan that the walk started from, whatever was added since."""
        first = takewhile(lambda step: step.kind == "plan", self.ledger.steps)
        return [step.place_m for step in first] == list(plan)

    def commit(self, steps: Sequence[Step], receipt: Receipt | None = None) -> None:
        """Puts steps on disk, and only then into the ledger."""
        self.survey_id = self._store.save_walk(
            self.survey_id, self._site, self.ledger, steps, receipt
        )
        for step in steps:
            self.ledger.apply(step)

    def secure(self) -> int:
        """The walk's id, once it is certain that the store holds just this ledger."""
        self.commit([])
        assert self.survey_id is not None
        return self.survey_id

    def accept(self, receipt: Receipt | None = None) -> None:
        """Ends the walk, and makes it the survey in use."""
        self._store.accept_walk(self.survey_id or self.secure(), self.ledger, receipt)

    def receipt(self, command_id: str) -> Receipt | None:
        """What became of a remote command, if it has come before."""
        if self.survey_id is not None:
            receipts = self._store.receipts(self.survey_id)
        else:
            # A crash may have swallowed the reply to the `finish` that ended the walk before.
            previous = _latest_walk(self._store)
            receipts = self._store.receipts(previous.id) if previous and previous.finished else []
            receipts = receipts[-1:]
        return next((receipt for receipt in receipts if receipt.id == command_id), None)


def choose_walk(store: SurveyStore, site: Site, plan: Sequence[Pair] | None) -> StoredWalk:
    """The unfinished walk, unless there is none or it had another plan: then a new one."""
    if unfinished := unfinished_walk(store):
        stored = StoredWalk.resume(store, site, unfinished.id)
        if plan is None or stored.began_with(plan):
            return stored
    return StoredWalk.start(store, site, plan)


def unfinished_walk(store: SurveyStore) -> SurveyInfo | None:
    """The latest walk, if it was not accepted."""
    latest = _latest_walk(store)
    return latest if latest and not latest.finished else None


def _latest_walk(store: SurveyStore) -> SurveyInfo | None:
    return next((info for info in reversed(store.surveys()) if info.walked), None)


def _suits(info: SurveyInfo, site: Site) -> bool:
    """Whether new points of this site can join that survey."""
    return (info.led_ids, info.height_m) == (site.led_ids, site.receiver.height_m)
