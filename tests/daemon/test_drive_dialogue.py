"""A drive's commands, on a real store and the real solver, with recorded parts for a robot."""

import resource
from contextlib import ExitStack
from dataclasses import fields

import numpy as np
import pytest

from tests.support.sites import write_site
from tests.support.walks import SMALL_ROOM, settled
from vlp_calibration.drive import leg_of_rows
from vlp_calibration.legs import Leg
from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_drive import StoredDrive
from vlp_calibration.stored_walk import StoredWalk
from vlp_calibration.walk.ledger import Ledger, Step, steps_of
from vlp_calibration.walk.plan import plan_grid
from vlp_daemon.boards.board import Boards
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import open_map
from vlp_daemon.walkthrough import driving, screens
from vlp_daemon.walkthrough.driving import DriveDialogue
from vlp_daemon.walkthrough.messages import next_of
from vlp_daemon.walkthrough.opening import Choice, means_a_drive, open_drive
from vlp_daemon.walkthrough.states import State
from vlp_positioning.errors import InputError
from vlp_positioning.estimator import Estimator
from vlp_positioning.survey import Survey
from vlp_simulation.paths import sweep
from vlp_simulation.room import Room
from vlp_simulation.wheels import odometry_along

RATE_HZ = 10


class Playback:
    """Stands in for the recorder: `take` gives the part that was last played."""

    trouble = None

    def __init__(self, site_file):
        self.board = Boards(site_file.boards).each[0]
        self.part = self._nothing = leg_of_rows(np.zeros((0, 4)), None)

    def take(self, _hear):
        part, self.part = self.part, self._nothing
        return part


class Bench:
    def __init__(self, folder, stack):
        self.site_file = load_site(write_site(folder, **SMALL_ROOM))
        self.site, self.room = self.site_file.site, Room(self.site_file.site)
        self.store = stack.enter_context(SurveyStore(self.site_file.state_dir))
        self.route = sweep(self.site, 0.5, lanes=4)
        self.recorder = Playback(self.site_file)

    def open(self, **choice):
        stored = open_drive(self.store, self.site_file, Choice(drive=True, **choice))
        return DriveDialogue(self.site_file, stored, self.recorder, practice=False)

    def leg(self, from_m, to_m):
        """That stretch of the route, with odometry that starts from zero."""
        times_s = np.arange(from_m, to_m, self.route.speed_m_s / RATE_HZ) / self.route.speed_m_s
        poses = np.array([self.route.at(time_s).pose for time_s in times_s])
        return leg_of_rows(self.room.measure(poses[:, :2]), odometry_along(poses), times_s)

    def play(self, dialogue, part):
        self.recorder.part = part
        dialogue._coverage_due_s = 0.0
        dialogue.listen()

    def median_error_m(self):
        in_use = open_map(self.site_file)
        assert in_use.stale_warning is None
        places_m = np.random.default_rng(0).uniform(-1.2, 1.2, (30, 2))
        found_m = [
            Estimator(self.site, in_use.light_map).locate(rss).position_m
            for rss in self.room.measure(places_m)
        ]
        return np.median(np.linalg.norm(found_m - places_m, axis=1))


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(driving, "STORE_EVERY_S", 0.0)
    monkeypatch.setattr(driving, "TICK_S", 0.0)
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


def rows(leg, start, stop):
    return Leg(*(getattr(leg, field.name)[start:stop] for field in fields(Leg)))


def test_a_refused_drive_is_kept_and_goes_on_although_the_odometry_restarted(bench):
    dialogue = bench.open()
    bench.play(dialogue, bench.leg(0, 2))
    assert not settled(dialogue, "finish").answer.ok and dialogue.state is State.DRIVING
    assert "There is no map yet" in settled(dialogue, "accept").answer.message
    assert "Only a walk takes skip" in settled(dialogue, "skip").answer.message
    picture = "\n".join(screens.picture(dialogue, None, 0.0, 80, 23))
    assert all(
        words in picture for words in ("2 m driven", "Drive towards", "From the robot", "••")
    )
    assert next_of(dialogue)["enough"] is False and next_of(dialogue)["x"] is not None

    assert means_a_drive(bench.store, Choice(resume=1))
    dialogue = bench.open()
    assert dialogue.progress_in_words().startswith("2 m driven")
    bench.play(dialogue, bench.leg(3, 22))
    assert dialogue.state is State.COVERED and next_of(dialogue)["enough"]
    assert settled(dialogue, "finish").state is State.REVIEWING and bench.store.in_use() is None
    picture = screens.picture(dialogue, None, 0.0, 80, 23)
    assert "The wheels' errors" in "".join(picture) and "[a]ccept" in picture[-1]

    bench.play(dialogue, bench.leg(22, 23))
    assert len(bench.store.drive(1, bench.site).legs) == 2, "nothing is recorded in the review"
    assert settled(dialogue, "accept").state is State.ACCEPTED
    assert bench.store.in_use() == 1 and bench.store.info(1).notes
    assert bench.median_error_m() < 0.03
    assert bench.open().survey_id is None


def test_a_drive_is_added_to_a_walk_whose_numbers_and_skips_stay(bench):
    plan_m = plan_grid(bench.site, (4, 4))
    steps = steps_of(Survey.of(plan_m, bench.room.measure(plan_m)), bench.site.receiver.height_m)
    StoredWalk(bench.store, bench.site, Ledger([*steps, Step("skip", 2, plan_m[2])])).accept()
    bench.play(bench.open(add=True), bench.leg(0, 5))
    dialogue = bench.open(add=True)
    assert dialogue.survey_id == 2, "the same command finds the drive that it began"
    bench.play(dialogue, bench.leg(5, 9))
    settled(dialogue, "finish")
    assert settled(dialogue, "accept").state is State.ACCEPTED

    stops = bench.store.ledger(2).stops
    assert stops[:16] == bench.store.ledger(1).stops and stops[2].skipped
    driven_m = np.array([stop.place_m for stop in stops[16:]])
    route_m = np.array([bench.route.at(time_s).position_m for time_s in np.arange(0, 18, 0.02)])
    assert len(driven_m) > 30
    assert np.median(np.linalg.norm(driven_m[:, None] - route_m, axis=2).min(axis=1)) < 0.03
    assert bench.median_error_m() < 0.05


def test_nothing_is_stored_until_the_robot_moves_however_slow_its_odometry(bench):
    dialogue, leg = bench.open(), bench.leg(0, 1)
    for _ in range(3):
        bench.play(dialogue, rows(leg, 0, 1))
    assert "Nothing is recorded yet" in settled(dialogue, "finish").answer.message
    assert bench.store.surveys() == []
    bench.play(dialogue, rows(leg, 1, 2))
    np.testing.assert_equal(vars(bench.store.drive(1, bench.site).legs[0]), vars(rows(leg, 0, 2)))


def test_a_full_disk_is_named_and_what_came_meanwhile_is_stored_afterwards(bench):
    dialogue, leg = bench.open(), bench.leg(0, 20)
    bench.play(dialogue, rows(leg, 0, 10))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (bench.store.path.stat().st_size, limits[1]))
    try:
        bench.play(dialogue, rows(leg, 10, 390))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "disk is full" in dialogue.trouble()
    bench.play(dialogue, rows(leg, 390, None))
    assert dialogue.outage is None
    np.testing.assert_equal(vars(bench.store.drive(1, bench.site).legs[0]), vars(leg))


def test_a_drive_stops_growing_at_its_limit_and_says_so(bench, monkeypatch):
    monkeypatch.setattr(driving, "MOST_FRAMES", 10)
    dialogue = bench.open()
    for from_m in (0, 1):
        bench.play(dialogue, bench.leg(from_m, from_m + 1))
    assert "at most 10 frames" in dialogue.trouble() and dialogue.stored.frames == 20


def test_the_start_can_be_corrected_and_new_begins_again(bench, capsys):
    bench.play(bench.open(start=(1.0, 1.0, 0.0)), bench.leg(0, 1))
    assert bench.open().stored.start == (1.0, 1.0, 0.0)
    bench.open(start=(-1.0, 1.0, 0.0))
    assert bench.open(resume=1).stored.start == (-1.0, 1.0, 0.0)
    assert bench.open(new=True).survey_id is None
    assert "`vlpd calibrate --resume 1` goes on" in capsys.readouterr().err


def test_a_drive_does_not_go_on_at_another_height_or_from_an_unfinished_walk(bench, tmp_path):
    bench.play(bench.open(), bench.leg(0, 1))
    raised = load_site(write_site(tmp_path, **SMALL_ROOM, receiver={"height_m": -0.4})).site
    with pytest.raises(InputError, match="--drive --new"):
        StoredDrive.resume(bench.store, raised, 1, None)
    walk_id = StoredWalk.start(bench.store, bench.site, None).commit([])
    with pytest.raises(InputError, match="unfinished walk"):
        bench.open(resume=walk_id)
