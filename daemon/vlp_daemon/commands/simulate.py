"""`vlpd simulate`: be the site's boards, on a robot in a simulated room."""

import logging
import math
import sys
import time
from contextlib import ExitStack
from enum import StrEnum
from itertools import product
from typing import Annotated

import numpy as np
import typer

from vlp_calibration.tables import write_survey
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.playback import OdometrySender
from vlp_daemon.commands.stopping import DurationOption, positive, ticks, until_stopped
from vlp_daemon.logs import ChangeLog, log
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.site.file import SiteFile, load_site
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site
from vlp_positioning.survey import Survey
from vlp_protocol.formats import FORMATS
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import lap, sweep
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.wheels import WheelErrors, Wheels

_TICK_S = 0.1
_WALL_MARGIN_M = 0.1
_ODOMETRY_RATE_HZ = 20.0
_LANES_APART_M, _FEWEST_LANES = 1.2, 6


class PathName(StrEnum):
    LAP = "lap"
    SWEEP = "sweep"


def simulate(
    config: SiteOption = None,
    reflectance: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the walls, from 0 to 1.")
    ] = 0.8,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="Of the noise, and of the wheels' errors.")
    ] = 0,
    rate: Annotated[
        float, typer.Option(metavar="HZ", callback=positive, help="Frames a second.")
    ] = 20.0,
    speed: Annotated[
        float, typer.Option(metavar="M/S", callback=positive, help="Of the robot on its path.")
    ] = 0.4,
    at: Annotated[
        str | None,
        typer.Option(metavar="X,Y[,HEADING]", help="Stand still here: metres, and radians."),
    ] = None,
    truth: Annotated[
        bool, typer.Option("--truth", help="Print where the robot really is, as CSV.")
    ] = False,
    survey: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=100, help="Only print a survey: a grid of N by N, as a table."
        ),
    ] = None,
    duration: DurationOption = None,
    path: Annotated[
        PathName, typer.Option(help="Laps of the room, or lanes that cover all of it.")
    ] = PathName.LAP,
    odometry_rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            min=0,
            max=1000,
            help="Odometry messages a second, or 0 for none. "
            "Default: 20 if the site file has [odometry] or the path is a sweep.",
        ),
    ] = None,
    slips: Annotated[
        float, typer.Option(metavar="N", min=0, max=100, help="Wheel slips in 100 m of driving.")
    ] = 2.0,
    beating: Annotated[
        bool, typer.Option("--beating", help="Lamps of one frequency run on separate crystals.")
    ] = False,
) -> None:
    """Act as the site's boards, on a robot in a simulated room.

    The room has walls along the floor's outline, and needs every lamp's place. The robot's odometry
    goes to the site file's broker.
    """
    site_file = load_site(config)
    site, room = site_file.site, _room(site_file, reflectance, seed, beating)
    if survey:
        write_survey(
            sys.stdout, survey_on_a_grid(room, survey), site.led_ids, site.receiver.height_m
        )
        return

    configs = site_file.need_boards()
    boards = [SimulatedBoard(board.port, board.stream) for board in configs]
    robot = SimulatedRobot(room, boards, [board.offset_m for board in configs], rate)
    if at:
        robot.move_to(*_parse_place(at, site))
    elif path is PathName.LAP:
        robot.drive(lap(site, speed))
    else:
        lanes = math.ceil(max(site.high_m - site.low_m) / _LANES_APART_M)
        robot.drive(sweep(site, speed, max(lanes, _FEWEST_LANES)))
    if odometry_rate is None and site_file.mqtt and (site_file.odometry or path is PathName.SWEEP):
        odometry_rate = _ODOMETRY_RATE_HZ
    with until_stopped(), ExitStack() as stack:
        link = stack.enter_context(BrokerLink(site_file.need_mqtt())) if odometry_rate else None
        if link and odometry_rate:
            wheels = Wheels(WheelErrors.drawn(seed, slips / 100), seed)
            robot.add_wheels(wheels, OdometrySender(link, site_file).send_pose, odometry_rate)
            start = ",".join(f"{number:.3f}" for number in robot.place_at(0.0).pose)
            log.info(
                "Odometry goes to %s. The robot starts at %s.", site_file.odometry_topic, start
            )
        stack.enter_context(robot)
        for board in configs:
            log.info("Board %s is at %s, sending %s.", board.id, board.port, board.stream.format)
        log.info("Read it with `vlpd monitor` or `vlpd run` in another terminal. Ctrl-C stops.")
        _keep_company(robot, link, duration, truth)


def _room(site_file: SiteFile, reflectance: float, seed: int, beating: bool) -> Room:
    specs = [board.stream for board in site_file.boards if FORMATS[board.stream.format].bare_adc]
    adc_range = next((spec.adc_range for spec in specs if spec.adc_range), None)
    try:
        return Room(site_file.site, reflectance, seed, adc_range, beating)
    except InputError as error:
        raise InputError(f"Cannot simulate {site_file.path}. {error}") from None


def survey_on_a_grid(room: Room, points_per_side: int) -> Survey:
    shares = (np.arange(points_per_side) + 0.5) / points_per_side
    site = room.site
    points_m = site.low_m + np.array(list(product(shares, shares))) * (site.high_m - site.low_m)
    points_m = points_m[site.is_free(points_m, 0 if site.is_rectangle else _WALL_MARGIN_M)]
    if not len(points_m):
        raise InputError("No point of that grid is on the free floor. Give --survey more.")
    return room.survey(points_m)


def _parse_place(text: str, site: Site) -> tuple[tuple[float, float], float]:
    try:
        x_m, y_m, *heading_rad = numbers = [float(field) for field in text.split(",")]
        if len(numbers) > 3 or not all(map(math.isfinite, numbers)):
            raise ValueError
    except ValueError:
        raise InputError(
            f"--at {text} is not a place. Write it as 1.5,0.5 or 1.5,0.5,3.14."
        ) from None
    if not (site.x_m[0] <= x_m <= site.x_m[1] and site.y_m[0] <= y_m <= site.y_m[1]):
        raise InputError(
            f"--at {text} is outside the site. Keep within x_m = {list(site.x_m)} "
            f"and y_m = {list(site.y_m)}."
        )
    if not site.on_floor(np.array([(x_m, y_m)])).all():
        raise InputError(f"--at {text} is outside the site's outline_m. Keep within that.")
    return (x_m, y_m), sum(heading_rad)


def _keep_company(
    robot: SimulatedRobot, link: BrokerLink | None, duration_s: float | None, print_truth: bool
) -> None:
    changes = ChangeLog()
    if print_truth:
        print("time,x,y,heading", flush=True)
    for now_s in ticks(duration_s):
        if not robot.running:
            raise typer.Exit(1)
        changes.note("broker", link.problem if link else None, now_s, logging.WARNING)
        if print_truth:
            place = robot.place_at(now_s)
            numbers = (time.time(), *place.position_m, place.heading_rad)
            print(",".join(f"{number:.4f}" for number in numbers), flush=True)
        time.sleep(_TICK_S)
