"""`vlpd calibrate`."""

import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_walk import StoredWalk, choose_walk, unfinished_walk
from vlp_calibration.tables import read_points
from vlp_calibration.walk.plan import is_inside, plan_grid, plan_points, plan_spacing, plan_usual
from vlp_calibration.walk.wording import say_count, say_place
from vlp_daemon.boards.board import Board, Boards
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.commands.practice import practice_site
from vlp_daemon.commands.stopping import until_stopped
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import writing_state
from vlp_daemon.terminal.display import Display
from vlp_daemon.walkthrough import screens
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.lines import run_by_lines
from vlp_daemon.walkthrough.remote import run_remotely
from vlp_daemon.walkthrough.terminal import run_at_terminal
from vlp_daemon.walkthrough.walking import WalkDialogue
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair, Site


def calibrate(
    config: SiteOption = None,
    grid: Annotated[
        str | None, typer.Option(metavar="5x5", help="So many points along x and along y.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="M", help="A grid with points this many metres apart.")
    ] = None,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own points: a table with x and y.")
    ] = None,
    columns: ColumnsOption = None,
    margin: Annotated[
        float | None, typer.Option(metavar="M", help="Between grid and walls. Default: 0.3.")
    ] = None,
    new: Annotated[
        bool, typer.Option("--new", help="Start again, although a walk is unfinished.")
    ] = False,
    resume: Annotated[
        int | None,
        typer.Option(metavar="ID", help="Go on with this survey; with a copy, if it is finished."),
    ] = None,
    remote: Annotated[
        bool, typer.Option("--remote", help="Let a robot or a script do the walk, over MQTT.")
    ] = False,
    practice: Annotated[
        bool, typer.Option("--practice", help="Try it on a simulated room. Nothing is kept.")
    ] = False,
) -> None:
    """Survey the room point by point, and fit the light map.

    With no plan given, points are about a metre apart. Each is stored at once, so you can stop at
    any time: the same command goes on where you were. The map in use stays until you accept the
    new one.
    """
    planned = [option for option in (grid, spacing, points) if option is not None]
    if len(planned) > 1:
        raise InputError("Give only one of --grid, --spacing and --points.")
    if resume is not None and (planned or margin is not None or new or practice):
        raise InputError("--resume goes on with a stored plan. Give it alone, or with --remote.")
    with until_stopped(), ExitStack() as stack:
        site_file, carry = (
            stack.enter_context(practice_site(config)) if practice else (load_site(config), None)
        )
        site = site_file.site
        plan = _read_plan(site, points, columns) if points else _grid(site, grid, spacing, margin)
        if remote:
            site_file.need_mqtt()
        boards = stack.enter_context(Boards(site_file.need_boards()))
        _refuse_a_busy_port(boards.each[0])
        # The file is handed to the service's user now, since a kill would leave no chance to.
        with writing_state(site_file.state_dir):
            store = stack.enter_context(SurveyStore(site_file.state_dir))
        stored = _open_walk(store, site, plan, new, resume)
        dialogue = WalkDialogue(site_file, stored, boards, carry)
        earlier_id = store.in_use()
        with until_stopped():
            _front(remote)(dialogue)
        print("\n".join(_farewell(dialogue, store, earlier_id)))


def _read_plan(site: Site, table: Path, columns: str | None) -> list[Pair]:
    plan = plan_points(read_points(table, site, split_columns(columns)))
    for place_m in plan:
        if not is_inside(site, place_m):
            raise InputError(
                f"{table}: {say_place(place_m)} is outside the site. "
                "Remove that point, or widen x_m and y_m in the site file."
            )
    return plan


def _grid(
    site: Site, grid: str | None, spacing_m: float | None, margin_m: float | None
) -> list[Pair] | None:
    """None if the user has asked for no plan in particular."""
    if spacing_m is not None:
        return plan_spacing(site, spacing_m, margin_m)
    if grid is None:
        return None if margin_m is None else plan_usual(site, margin_m)
    counts = re.fullmatch(r"\s*(\d{1,6})\s*[xX×]\s*(\d{1,6})\s*", grid)
    if not counts:
        raise InputError(f"--grid {grid} is not a grid. Write the points along x and y as 5x5.")
    return plan_grid(site, (int(counts[1]), int(counts[2])), margin_m)


def _refuse_a_busy_port(board: Board) -> None:
    """Other faults of a board may pass, and the fronts wait for that."""
    if board.port_error and board.port_error.busy:
        raise InputError(board.problem)


def _open_walk(
    store: SurveyStore, site: Site, plan: list[Pair] | None, new: bool, survey_id: int | None
) -> StoredWalk:
    if survey_id is not None:
        return StoredWalk.resume(store, site, survey_id)
    stored = StoredWalk.start(store, site, plan) if new else choose_walk(store, site, plan)
    unfinished = unfinished_walk(store)
    if unfinished and unfinished.points and stored.survey_id is None:
        print(
            f"The unfinished survey of {say_count(unfinished.points, 'point')} is kept: "
            f"`vlpd calibrate --resume {unfinished.id}` goes on with it.",
            file=sys.stderr,
        )
    return stored


def _front(remote: bool) -> Callable[[Dialogue], None]:
    if remote:
        return run_remotely
    display = Display(screens.COLOURS)
    if display.live and sys.stdin and sys.stdin.isatty():
        return lambda dialogue: run_at_terminal(dialogue, display)
    return run_by_lines


def _farewell(dialogue: Dialogue, store: SurveyStore, earlier_id: int | None) -> list[str]:
    survey_id, path = dialogue.survey_id, dialogue.site_file.path
    if dialogue.practice:
        return ["That was practice, so nothing was kept. `vlpd calibrate` surveys the real room."]
    if survey_id is None:
        return ["Nothing was recorded, and nothing has changed."]
    info = store.info(survey_id)
    survey = f"Survey {survey_id} ({say_count(info.points, 'point')})"
    if not info.finished:
        resume = "" if info == unfinished_walk(store) else f" --resume {survey_id}"
        return [
            f"{survey} of {path} is stored, but not accepted.",
            f"Run `vlpd calibrate{resume}` to go on with it.",
        ]
    lines = [
        f"{survey} and its map are now in use for {path}.",
        "Next: `vlpd run`, or `sudo systemctl start vlpd` if you stopped the service.",
    ]
    if earlier_id not in (None, survey_id):
        lines.append(f"To go back: `vlpd survey use {earlier_id}`, then `vlpd fit`.")
    return lines
