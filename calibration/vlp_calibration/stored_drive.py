"""A drive that is being recorded, kept in step with the survey store."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from vlp_calibration.legs import Leg, Start, join_parts
from vlp_calibration.store import Receipt, SurveyInfo, SurveyStore
from vlp_calibration.stored_walk import find_receipt
from vlp_calibration.walk.ledger import HEIGHT_TOLERANCE_M, Ledger, steps_of
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site
from vlp_positioning.survey import Survey

_SOURCE = "calibrate --drive"


class StoredDrive:
    """`legs` is what is on disk. A new drive enters the store once the robot has moved.

    `known` holds the points of the finished survey `base_id`, if the drive adds to one.
    """

    def __init__(
        self, store: SurveyStore, site: Site, start: Start | None, base_id: int | None = None
    ) -> None:
        self._store, self._site, self._base_id = store, site, base_id
        self._base = Ledger() if base_id is None else store.ledger(base_id, site).copy()
        self._pieces = 0
        self._leg = 0  # the number of the leg that grows next
        self._at_rest: list[Leg] = []  # the last part with odometry before the robot sets off
        self.start = start
        self.survey_id: int | None = None
        self.legs: list[Leg] = []
        self.known = self._base.survey(len(site.leds), site.receiver.height_m) or None

    @classmethod
    def resume(cls, store: SurveyStore, site: Site, survey_id: int, start: Start | None) -> Self:
        """Goes on with an unfinished drive, or begins one that adds to a finished survey.

        A `start` replaces the one that an unfinished drive was begun with.
        """
        info = store.info(survey_id)
        if info.finished:
            # The same request after a crash must find the drive that it began, not make another.
            begun = unfinished_drive(store)
            if not (begun and begun.base_id == survey_id):
                return cls(store, site, start, base_id=survey_id)
            info = begun
        _check_resumable(info, site)
        raw = store.drive(info.id, site)
        if start and start != raw.start:
            store.correct_start(info.id, start)
        drive = cls(store, site, start or raw.start, raw.base_id)
        drive.survey_id, drive.legs, drive._pieces = info.id, list(raw.legs), raw.pieces
        drive.end_leg()
        return drive

    @property
    def frames(self) -> int:
        return sum(len(leg.rss) for leg in self.legs)

    def extend(self, part: Leg) -> None:
        """Puts a part on disk, and only then into `legs`."""
        if not self.legs:
            latest, part = part, join_parts([*self._at_rest, part])
            if not _has_set_off(part):
                self._at_rest = [latest] if len(latest.odometry) else self._at_rest
                return
        if not (len(part.rss) or len(part.odometry)):
            return
        survey_id = self.survey_id or self.secure()
        self._pieces = self._store.extend_drive(survey_id, self._leg, part, self._pieces)
        self.legs[self._leg :] = [join_parts([*self.legs[self._leg :], part])]

    def end_leg(self) -> None:
        """What comes next does not follow on from what came last."""
        self._leg = len(self.legs)

    def secure(self, receipt: Receipt | None = None) -> int:
        """The drive's id, once it is certain that nobody else has added to it."""
        if self.survey_id is None:
            self.survey_id = self._store.begin_drive(self._site, _SOURCE, self.start, self._base_id)
        self._store.confirm_drive(self.survey_id, self._pieces, receipt)
        return self.survey_id

    def ledger_with(self, solved: Survey) -> Ledger:
        """The points that the drive adds to, under their old numbers, and then its own."""
        own = steps_of(solved, self._site.receiver.height_m, first_stop=len(self._base.stops))
        return Ledger([*self._base.steps, *own])

    def accept(
        self, ledger: Ledger, notes: Sequence[str], warnings: Sequence[str], receipt: Receipt | None
    ) -> None:
        """Ends the drive, and makes these points the survey in use."""
        self._store.finish_drive(self.secure(), ledger, notes, warnings, self._pieces, receipt)

    def receipt(self, command_id: str) -> Receipt | None:
        return find_receipt(self._store, self.survey_id, command_id)


def unfinished_drive(store: SurveyStore) -> SurveyInfo | None:
    """The latest drive that was recorded, not imported, if it was not accepted."""
    recorded = [info for info in store.surveys() if info.driven and info.source == _SOURCE]
    return recorded[-1] if recorded and not recorded[-1].finished else None


def _has_set_off(part: Leg) -> bool:
    """Whether there is light, and the odometry changes."""
    return bool(len(part.rss) and np.diff(part.odometry, axis=0).any())


def _check_resumable(info: SurveyInfo, site: Site) -> None:
    if not info.driven:
        raise InputError(
            f"Survey {info.id} is an unfinished walk. Accept it with `vlpd calibrate --resume "
            f"{info.id}` before you add a drive to it."
        )
    same_height = abs(info.height_m - site.receiver.height_m) <= HEIGHT_TOLERANCE_M
    if info.led_ids != site.led_ids or not same_height:
        raise InputError(
            f"The drive of survey {info.id} was begun with the LEDs {', '.join(info.led_ids)} at a "
            f"height of {info.height_m:g} m, and the site file now differs. Put it back as it was, "
            "or start again with `vlpd calibrate --drive --new`."
        )
