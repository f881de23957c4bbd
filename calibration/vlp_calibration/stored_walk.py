"""A walk's ledger, kept in step with the survey store."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Self

from vlp_calibration.store import Receipt, SurveyInfo, SurveyStore
from vlp_calibration.walk.ledger import Ledger, Step
from vlp_calibration.walk.plan import plan_usual
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair, Site


class StoredWalk:
    """A new walk enters the store with its first step, so a false start leaves nothing behind.

    `base_id` is the finished survey that a new walk is a copy of.
    """

    def __init__(
        self,
        store: SurveyStore,
        site: Site,
        ledger: Ledger,
        survey_id: int | None = None,
        base_id: int | None = None,
    ) -> None:
        self._store = store
        self._site = site
        self._base_id = base_id
        self._opened_with = len(ledger.steps)
        self.ledger = ledger
        self.survey_id = survey_id

    @classmethod
    def start(cls, store: SurveyStore, site: Site, plan: Sequence[Pair] | None) -> Self:
        """With no plan, the usual grid is walked."""
        stops = enumerate(plan or plan_usual(site))
        return cls(store, site, Ledger(Step("plan", *stop) for stop in stops))

    @classmethod
    def resume(
        cls, store: SurveyStore, site: Site, survey_id: int, adding_m: Sequence[Pair] = ()
    ) -> Self:
        """Goes on with an unfinished walk, or with a copy of a finished or imported survey.

        A copy that was begun before is taken up, unless it never had the points `adding_m`.
        """
        info = store.info(survey_id)
        if info.finished:
            # The same request after a crash must find the copy that it began, not make another.
            begun = unfinished_walk(store)
            if begun and (begun.base_id, begun.led_ids) == (survey_id, site.led_ids):
                ledger = store.ledger(begun.id, site)
                if all(map(ledger.has_had, adding_m)):
                    return cls(store, site, ledger, begun.id)
            return cls(store, site, store.ledger(survey_id, site).copy(), base_id=survey_id)
        if info.led_ids != site.led_ids:
            raise InputError(
                f"Survey {info.id} was begun with the LEDs {', '.join(info.led_ids)}, and the site "
                "file now has others. Put them back as they were, with `enabled = false` for any "
                "that you do not want, or start again with `vlpd calibrate --new`."
            )
        return cls(store, site, store.ledger(info.id, site), info.id)

    @property
    def is_plain_copy(self) -> bool:
        """Whether this is a finished survey, with nothing added yet."""
        return self._base_id is not None and len(self.ledger.steps) == self._opened_with

    def began_with(self, plan: Sequence[Pair]) -> bool:
        """Whether this is the plan that the walk started from, whatever was added since."""
        first = takewhile(lambda step: step.kind == "plan", self.ledger.steps)
        return [step.place_m for step in first] == list(plan)

    def commit(self, steps: Sequence[Step], receipt: Receipt | None = None) -> int:
        """Puts steps on disk, and only then into the ledger. Returns the walk's id."""
        self.survey_id = self._store.save_walk(
            self.survey_id, self._site, self.ledger, steps, receipt, self._base_id
        )
        for step in steps:
            self.ledger.apply(step)
        return self.survey_id

    def accept(self, receipt: Receipt | None = None) -> None:
        """Ends the walk, and makes it the survey in use."""
        self._store.accept_walk(self.survey_id or self.commit([]), self.ledger, receipt)

    def receipt(self, command_id: str) -> Receipt | None:
        return find_receipt(self._store, self.survey_id, command_id)


def find_receipt(store: SurveyStore, survey_id: int | None, command_id: str) -> Receipt | None:
    """What became of a remote command, if this walk or drive has had it before."""
    if survey_id is not None:
        receipts = store.receipts(survey_id)
    else:
        # A crash may have swallowed the reply to the `finish` that ended the calibration before.
        earlier = [info for info in store.surveys() if info.walked or info.driven]
        receipts = store.receipts(earlier[-1].id)[-1:] if earlier and earlier[-1].finished else []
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
    latest = next((info for info in reversed(store.surveys()) if info.walked), None)
    return latest if latest and not latest.finished else None
