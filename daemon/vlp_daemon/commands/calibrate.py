"""`vlpd calibrate`."""

import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.drive import parse_start
from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_drive import unfinished_drive
from vlp_calibration.stored_walk import unfinished_walk
from vlp_calibration.walk.wording import say_count
from vlp_daemon.boards.board import Boards
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.commands.practice import Practice, practising
from vlp_daemon.commands.progress import progress_bar
from vlp_daemon.commands.serving import HostOption, PortOption, announce, check_web_options
from vlp_daemon.commands.stopping import until_stopped
from vlp_daemon.mqtt.odometry import listening_for_odometry
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import writing_state
from vlp_daemon.terminal.display import Display
from vlp_daemon.terminal.glyphs import for_terminal
from vlp_daemon.walkthrough import screens
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.driving import DriveDialogue
from vlp_daemon.walkthrough.lines import run_by_lines
from vlp_daemon.walkthrough.opening import Choice, means_a_drive, open_drive, open_walk
from vlp_daemon.walkthrough.plans import plan_from_options, plan_from_table, plan_sheet
from vlp_daemon.walkthrough.recorder import DriveRecorder, OdometrySource
from vlp_daemon.walkthrough.remote import run_remotely
from vlp_daemon.walkthrough.terminal import run_at_terminal
from vlp_daemon.walkthrough.walking import WalkDialogue
from vlp_daemon.web.address import Address, listen
from vlp_positioning.errors import InputError


def calibrate(
    config: SiteOption = None,
    drive: Annotated[
        bool, typer.Option("--drive", help="Just drive about. The robot must send odometry.")
    ] = False,
    start: Annotated[
        str | None,
        typer.Option(metavar="X,Y,HEADING", help="Where the drive begins, in metres and radians."),
    ] = None,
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
    print_plan: Annotated[
        bool, typer.Option("--print-plan", help="Only print the points that would be walked.")
    ] = False,
    add: Annotated[
        bool, typer.Option("--add", help="Add points, or a drive, to the survey in use.")
    ] = False,
    new: Annotated[
        bool, typer.Option("--new", help="Start again, although a survey is unfinished.")
    ] = False,
    resume: Annotated[
        int | None,
        typer.Option(metavar="ID", help="Go on with this survey; with a copy, if it is finished."),
    ] = None,
    remote: Annotated[
        bool, typer.Option("--remote", help="Let a robot or a script lead, over MQTT.")
    ] = False,
    web: Annotated[
        bool, typer.Option("--web", help="Lead on a phone: prints an address and a QR code.")
    ] = False,
    host: HostOption = None,
    port: PortOption = None,
    practice: Annotated[
        bool, typer.Option("--practice", help="Try it on a simulated room. Nothing is kept.")
    ] = False,
) -> None:
    """Survey the room, by driving or point by point, and fit its map.

    With no plan given, points are about a metre apart. Everything is stored at once, so you can
    stop at any time: the same command goes on where you were. The map in use stays until you
    accept the new one.
    """
    if sum(option is not None for option in (grid, spacing, points)) > 1:
        raise InputError("Give only one of --grid, --spacing and --points.")
    planned = any(option is not None for option in (grid, spacing, points, margin))
    choice = Choice(drive, new, add, resume, start=None if start is None else parse_start(start))
    _check_options(choice, planned, print_plan, practice)
    if web and (remote or print_plan):
        raise InputError("Give only one of --web, --remote and --print-plan.")
    check_web_options(web, host, port)
    with until_stopped(), ExitStack() as stack:
        simulated = stack.enter_context(practising(config, drive)) if practice else None
        site_file = simulated.site_file if simulated else load_site(config)
        if points:
            plan = plan_from_table(site_file.site, points, split_columns(columns))
            choice = replace(choice, plan=plan)
        else:
            choice = replace(choice, plan=plan_from_options(site_file.site, grid, spacing, margin))
        if print_plan:
            _print_plan(site_file, choice)
            return
        if remote or (drive and not practice):
            site_file.need_mqtt()
        address = listen(host, port) if web else None
        boards = stack.enter_context(Boards(site_file.need_boards()))
        # Other faults of a board may pass, and the fronts wait for that.
        if boards.each[0].port_error and boards.each[0].port_error.busy:
            raise InputError(boards.each[0].problem)
        # The file is handed to the service's user now, since a kill would leave no chance to.
        with writing_state(site_file.state_dir):
            store = stack.enter_context(SurveyStore(site_file.state_dir))
        earlier_id = store.in_use()
        with ExitStack() as recording:
            dialogue = _open_dialogue(recording, site_file, store, boards, choice, simulated)
            with until_stopped():
                _run_front(dialogue, remote, address)
        print("\n".join(_farewell(dialogue, store, earlier_id)))


def _check_options(choice: Choice, planned: bool, print_plan: bool, practice: bool) -> None:
    if choice.drive and (planned or print_plan):
        raise InputError("A drive has no plan of points. Give --drive alone, or with --start.")
    if choice.start and (practice or not choice.drive):
        raise InputError("--start says where a real robot's drive begins. Give it with --drive.")
    if (choice.add or choice.resume is not None) and (choice.new or practice):
        raise InputError("--resume and --add need a stored survey, so not --new or --practice.")
    if choice.resume is not None and planned and not choice.add:
        raise InputError(
            "--resume goes on with a stored plan. To add points to it, give --add too."
        )


def _print_plan(site_file: SiteFile, choice: Choice) -> None:
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        if means_a_drive(store, choice):
            raise InputError(f"Survey {choice.resume} is a drive, and has no plan of points.")
        ledger = open_walk(store, site_file, choice).ledger
    print(for_terminal("\n".join(plan_sheet(site_file.site, ledger))))


def _open_dialogue(
    stack: ExitStack,
    site_file: SiteFile,
    store: SurveyStore,
    boards: Boards,
    choice: Choice,
    practice: Practice | None,
) -> Dialogue:
    if not means_a_drive(store, choice):
        carry = practice.robot.move_to if practice else None
        return WalkDialogue(site_file, open_walk(store, site_file, choice), boards, carry)
    odometry: OdometrySource
    if practice:
        odometry, choice = practice.odometry, replace(choice, start=practice.set_off())
    else:
        odometry = stack.enter_context(listening_for_odometry(site_file))
    recorder = stack.enter_context(DriveRecorder(boards, odometry))
    stored = open_drive(store, site_file, choice)
    return stack.enter_context(closing(DriveDialogue(site_file, stored, recorder, bool(practice))))


def _run_front(dialogue: Dialogue, remote: bool, address: Address | None) -> None:
    display = Display(screens.COLOURS)
    if address:
        from vlp_daemon.walkthrough.phone import PhoneFront
        from vlp_daemon.web.server import serving

        front = PhoneFront(dialogue)
        with serving(address, front.routes):
            announce(address, for_a_phone=True)
            front.run()
    elif remote:
        run_remotely(dialogue)
    elif display.live and sys.stdin and sys.stdin.isatty():
        run_at_terminal(dialogue, display)
    else:
        run_by_lines(dialogue, progress_bar)


def _farewell(dialogue: Dialogue, store: SurveyStore, earlier_id: int | None) -> list[str]:
    survey_id, path = dialogue.survey_id, dialogue.site_file.path
    if dialogue.practice:
        return ["That was practice, so nothing was kept. `vlpd calibrate` surveys the real room."]
    if survey_id is None:
        return ["Nothing was recorded, and nothing has changed."]
    info = store.info(survey_id)
    survey = f"Survey {survey_id} ({'a drive' if info.driven else say_count(info.points, 'point')})"
    if not info.finished:
        usual = {unfinished_walk(store): "", unfinished_drive(store): " --drive"}
        return [
            f"{survey} of {path} is stored, but not accepted.",
            f"Run `vlpd calibrate{usual.get(info, f' --resume {survey_id}')}` to go on with it.",
        ]
    lines = [
        f"{survey} and its map are now in use for {path}.",
        "Next: `vlpd run`, or `sudo systemctl start vlpd` if you stopped the service.",
    ]
    if earlier_id not in (None, survey_id):
        lines.append(f"To go back: `vlpd survey use {earlier_id}`, then `vlpd fit`.")
    return lines
