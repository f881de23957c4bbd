"""The paper's room, simulated, surveyed and fitted, for tests of the commands and the daemon."""

import functools
import time

import numpy as np

from vlp_calibration.fitting import fit
from vlp_calibration.store import SurveyStore
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import install_map
from vlp_positioning.survey import Survey
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site


def grid_survey(per_side=8, seed=1):
    along_m = (np.arange(per_side) + 0.5) * 5 / per_side - 2.5
    points_m = np.array([(x, y) for x in along_m for y in along_m])
    return Survey.of(points_m, Room(paper_site(), seed=seed).measure(points_m))


@functools.cache
def _fitted():
    survey = grid_survey()
    return survey, fit(paper_site(), survey)


def give_map(site_path):
    """Store a survey of the paper's room and its map, fitted once for all tests."""
    site_file = load_site(site_path)
    survey, light_map = _fitted()
    if ignored := len(site_file.site.leds) - survey.rss.shape[1]:
        unread = np.full((len(survey.rss), ignored), np.nan)
        survey = Survey.of(survey.points_m, np.hstack([survey.rss, unread]))
    with SurveyStore(site_file.state_dir) as store:
        survey_id = store.add(site_file.site, survey, "simulated")
    install_map(site_file, light_map, survey_id, survey)
    return site_path


def write_table(path, points_m, rss, time_s=None, odometry=None):
    columns = {"x": points_m[:, 0], "y": points_m[:, 1]}
    columns |= {f"L{number}": column for number, column in enumerate(rss.T, 1)}
    columns |= {} if time_s is None else {"t": time_s}
    if odometry is not None:
        columns |= dict(zip(("odom_x", "odom_y", "odom_heading"), odometry.T, strict=True))
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.9g", ",", header=",".join(columns), comments="")
    return path


def robot_of(site_path, place_m=(0.7, -0.4), heading_rad=0.0, rate_hz=50):
    """A robot that stands in the paper's room, with the boards of this site file."""
    configs = load_site(site_path).boards
    boards = [SimulatedBoard(config.port, config.stream) for config in configs]
    robot = SimulatedRobot(Room(paper_site()), boards, [c.offset_m for c in configs], rate_hz)
    robot.move_to(place_m, heading_rad)
    return robot


def play_in_step(board, rows, subscriber):
    """Send each row once the last has its pose, so that a busy machine drops next to none."""
    assert board.wait_for_reader(60)
    for rss in rows:
        subscriber.pose_came.clear()
        board.send(rss, time.monotonic())
        subscriber.pose_came.wait(1)


def errors_m(poses, truth_m):
    """Each pose's distance from the truth; infinite with no fix."""
    found_m = np.array([[pose["x"], pose["y"]] for pose in poses], dtype=float)
    return np.nan_to_num(np.linalg.norm(found_m - truth_m, axis=1), nan=np.inf)
