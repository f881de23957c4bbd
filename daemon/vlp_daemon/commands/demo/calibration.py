"""The demo's survey and fit: the walk-through of `vlpd calibrate`, with a quick pair of hands."""

import time
from collections.abc import Iterator
from itertools import count

from vlp_calibration.fitting import fit
from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_walk import StoredWalk
from vlp_calibration.walk.ledger import Step
from vlp_calibration.walk.machine import Walk
from vlp_calibration.walk.plan import minutes_to_walk, plan_grid
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.boards.board import Boards
from vlp_daemon.commands.demo.show import Show
from vlp_daemon.site.file import SiteFile
from vlp_daemon.site.state import install_map, survey_in_use
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats
from vlp_protocol.frame import Frame
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.room import Room

_GRID = (7, 4)
_FRAME_PERIOD_S = 0.05
_SHOWN_PER_POINT_S = 0.12
_PATIENCE_S = 10.0


def walk_survey(site_file: SiteFile, room: Room, show: Show) -> None:
    site, config = site_file.site, site_file.boards[0]
    places_m = plan_grid(site, _GRID)
    show.begin(
        "Survey",
        f"The robot is put on {len(places_m)} marks on the floor, and its photodiode reads each "
        f"LED there. By hand, with vlpd calibrate, that takes {minutes_to_walk(places_m)} minutes.",
    )
    with (
        SurveyStore(site_file.state_dir) as store,
        SimulatedBoard(config.port, config.stream) as board,
        Boards([config]) as host,
    ):
        stored = StoredWalk.start(store, site, places_m)
        walk = Walk(site, config.stream, stored.ledger)
        show.surveying(places_m, 0, None)
        board.wait_for_reader(_PATIENCE_S)
        # The walk-through reads no clock, so its second at each point can pass in an instant.
        clock_s = (tick * _FRAME_PERIOD_S for tick in count())
        while walk.target is not None:
            began_s, stop = time.monotonic(), walk.target
            light = room.mean_rss(places_m[stop])[0]
            step = _measure(walk, _frames(room, light, board, host, clock_s), next(clock_s))
            if step and step.measurement:
                stored.commit([step])
                show.surveying(places_m, stop + 1, step.measurement.rss)
                show.linger(began_s + _SHOWN_PER_POINT_S - time.monotonic())
        stored.accept()
    show.end(f"{len(places_m)} points stored")


def fit_map(site_file: SiteFile, show: Show) -> None:
    show.begin("Fit", "The survey becomes a light map: what each LED should read, anywhere.")
    survey_id, survey = survey_in_use(site_file)
    light_map = fit(site_file.site, survey, site_file.settings, show.progress)
    install_map(site_file, light_map, survey_id, survey)
    validation = light_map.validation
    show.end(f"map good to ~{100 * validation.median_m:.0f} cm" if validation else "map made")


def _frames(
    room: Room, light: Floats, board: SimulatedBoard, host: Boards, clock_s: Iterator[float]
) -> Iterator[tuple[Frame, float]]:
    """Frames of this light as they come out of the serial port, each with its simulated time."""
    for time_s in clock_s:
        board.send(room.read(light), time_s)
        deadline_s = time.monotonic() + _PATIENCE_S
        while not (readings := host.poll(_FRAME_PERIOD_S)):
            if time.monotonic() > deadline_s:
                raise InputError(f"The demo's board is not heard. {host.each[0].problem}")
        yield readings[-1].frame, time_s


def _measure(walk: Walk, frames: Iterator[tuple[Frame, float]], now_s: float) -> Step | None:
    """None if noise made the walk-through refuse, so that the point is tried again."""
    walk.record(now_s)
    try:
        for frame, time_s in frames:
            walk.hear(frame, time_s)
            if step := walk.poll(time_s):
                return step
    except RefusedError:
        pass
    return None
