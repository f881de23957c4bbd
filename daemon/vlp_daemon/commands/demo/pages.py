"""`vlpd demo --web`: the live page of a simulated fleet, and a walk to practise on."""

import time
from contextlib import ExitStack

from starlette.routing import Mount, Router

from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_walk import StoredWalk
from vlp_calibration.walk.plan import plan_grid
from vlp_daemon.boards.board import Boards
from vlp_daemon.commands.demo import fleet, stage
from vlp_daemon.commands.practice import practising
from vlp_daemon.commands.serving import announce
from vlp_daemon.site.file import SiteFile
from vlp_daemon.walkthrough.phone import PhoneFront
from vlp_daemon.walkthrough.walking import WalkDialogue
from vlp_daemon.web.address import Address
from vlp_daemon.web.live import LOOK_EVERY_S, LivePage
from vlp_daemon.web.server import serving

_PRACTICE_GRID = (6, 4)


def show_in_a_browser(address: Address) -> None:
    """Goes on until it is stopped."""
    with ExitStack() as stack:
        site_files = fleet.write_sites(*stack.enter_context(stage.folder_and_broker()))
        fleet.survey_and_fit(site_files[0])
        robots = fleet.DemoFleet(stack, site_files)
        page, practice = stack.enter_context(LivePage(site_files[0], practice=True)), Router()
        stack.enter_context(serving(address, [*page.routes, Mount("/practice", practice)]))
        played_s = time.monotonic()

        def play() -> None:
            nonlocal played_s
            if time.monotonic() - played_s > LOOK_EVERY_S:
                played_s = time.monotonic()
                robots.play()
                page.refresh()

        with ExitStack() as walk:
            front = _practice_walk(walk, site_files[0], practice)
            announce(address)
            print(fleet.STORY, flush=True)
            while True:
                front.run(play)
                walk.close()
                front = _practice_walk(walk, site_files[0], practice)


def _practice_walk(stack: ExitStack, like: SiteFile, router: Router) -> PhoneFront:
    practice = stack.enter_context(practising(like.path, drive=False))
    site_file = practice.site_file
    store = stack.enter_context(SurveyStore(site_file.state_dir))
    stored = StoredWalk.start(store, site_file.site, plan_grid(site_file.site, _PRACTICE_GRID))
    boards = stack.enter_context(Boards(site_file.boards))
    front = PhoneFront(WalkDialogue(site_file, stored, boards, practice.robot.move_to))
    router.routes = list(front.routes)
    return front
