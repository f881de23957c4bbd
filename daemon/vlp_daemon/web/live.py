"""The live page: the broker's robots, on the site and the map that are in use."""

import logging
import time
from dataclasses import replace
from typing import Self

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from vlp_calibration.mapfile import MAP_NAME
from vlp_calibration.store import SurveyStore
from vlp_daemon.logs import ChangeLog
from vlp_daemon.mqtt.client import broker_name
from vlp_daemon.mqtt.link import STALLED_S, BrokerLink
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import open_map
from vlp_daemon.web.fleet import Fleet
from vlp_daemon.web.pages import page_routes
from vlp_daemon.web.scene import Scene
from vlp_positioning.errors import InputError

LOOK_EVERY_S = 0.5


class LivePage:
    """Listens to the broker inside a `with` block, in which `refresh` must be called often.

    With `practice`, it links to a calibration that the same server has under /practice/.
    """

    def __init__(self, site_file: SiteFile, practice: bool = False) -> None:
        self._practice = practice
        self._broker = broker_name(site_file.need_mqtt())
        self._link = BrokerLink(site_file.need_mqtt())
        self._fleet = Fleet(lambda: self._link.overheard_s)
        self._link.overhear("pose", self._fleet.hear_pose)
        self._link.overhear("status", self._fleet.hear_status)
        self._log = ChangeLog()
        self._files_seen = _files_stamp(site_file)
        self.scene = _scene_in_use(site_file)
        self.routes = [
            *page_routes("live.html", lambda: self.scene),
            Route("/api/news", self._news),
        ]

    def __enter__(self) -> Self:
        self._link.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.__exit__()

    def refresh(self) -> None:
        """Takes up a new map or site file, and logs what has changed."""
        site_file, now_s = self.scene.site_file, time.monotonic()
        if (stamp := _files_stamp(site_file)) != self._files_seen:
            self._files_seen = stamp
            try:
                self.scene = _scene_in_use(load_site(site_file.path))
            except InputError as error:
                # The cause may quote the file, so it is not for a browser.
                self._log.note("site", str(error), now_s, logging.WARNING)
                notice = "The site file has a fault, so this is the plan from before. See the log."
                self.scene = replace(self.scene, notice=notice)
        self._log.note("broker", self._link.problem, now_s, logging.WARNING)
        self._log.note(
            "link", f"Listening to {self._broker}." * self._link.connected or None, now_s
        )
        self._log.summarise(now_s)

    def _outage(self) -> str | None:
        """Why robots may seem silent through no fault of theirs."""
        if not self._link.connected:
            return self._link.problem or f"Connecting to {self._broker}."
        if time.monotonic() - self._link.overheard_s > STALLED_S:
            return f"Poses from {self._broker} come late. Check it, the network, and this computer."
        return None

    async def _news(self, request: Request) -> Response:
        news = self._fleet.news(request.query_params.get("after", ""))
        outage = self._outage()
        news["scene"], news["connected"] = self.scene.id, outage is None
        news["problem"] = outage or self._link.problem or self._fleet.problem
        news["practice"] = self._practice
        return JSONResponse(news)


def _files_stamp(site_file: SiteFile) -> list[int | None]:
    stamps: list[int | None] = []
    for path in (site_file.path, site_file.state_dir / MAP_NAME):
        try:
            stamps.append(path.stat().st_mtime_ns)
        except OSError:
            stamps.append(None)
    return stamps


def _scene_in_use(site_file: SiteFile) -> Scene:
    """Robots are worth seeing without a map too, as on a computer that has only the site file."""
    try:
        in_use = open_map(site_file)
    except InputError as error:
        return Scene(site_file, no_layers=str(error))
    scene = Scene(site_file, in_use.light_map, notice=in_use.stale_warning)
    if not (in_use.stored and in_use.stored.survey_id):
        return scene
    try:
        with SurveyStore(site_file.state_dir, read_only=True) as store:
            return replace(scene, ledger=store.ledger(in_use.stored.survey_id, site_file.site))
    except InputError as error:
        return replace(scene, notice=str(error))
