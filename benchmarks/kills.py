"""Kills import, fit and calibration at random moments of writing, and checks what is left.

python benchmarks/kills.py [--kills 200] [--seed 0]

A write shows as SQLite's journal or a draft of the map. Each kill comes a random time after one
appears, within a span that adapts until half the kills land before the write is done. The others
are checked too, but do not count towards --kills.

Then a drive is killed at random moments, to see how many seconds of it each kill loses.
"""

import argparse
import math
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.broker import Mosquitto
from tests.support.processes import Processes, wait_until
from tests.support.rooms import grid_survey, robot_of, write_table
from tests.support.sites import write_site
from tests.support.walks import HASTY_VLPD
from vlp_calibration import mapfile, store
from vlp_calibration.store import SurveyStore
from vlp_calibration.tables import read_survey
from vlp_calibration.walk.plan import plan_grid
from vlp_daemon.site.file import load_site

LASTING_FILES = {store.FILE_NAME, mapfile.MAP_NAME, mapfile.PREVIOUS_NAME}
FIRST_SPAN_S = 0.0002  # shorter than any write, so that even a short run hits some
SPAN_STEP = 1.25
LOOK_EVERY_S = 0.0001
MOST_TRIES_PER_HIT = 5
SPARE_TRIES = 20  # for a busy machine, on which a write can come and go unseen


class Job:
    """A command with a site of its own. `start` leaves it about to write; `check` asserts."""

    writes = 1

    def __init__(self, folder, processes, seed):
        self.site_file = load_site(write_site(folder, positioning={"model": "knn"}))
        self.site, self.state = self.site_file.site, self.site_file.state_dir
        self.random = random.Random(seed)
        self._processes = processes
        self._span_s = FIRST_SPAN_S

    def run(self, *arguments, **options):
        return self._processes.start(*arguments, "-c", self.site_file.path, **options)

    def store(self):
        return SurveyStore(self.state, read_only=True)

    def unfinished_files(self):
        """With their times, since an earlier kill may have left some."""
        found = set()
        for path in self.state.glob("*"):
            with suppress(FileNotFoundError):
                if path.name not in LASTING_FILES:
                    found.add((path.name, path.stat().st_mtime_ns))
        return found

    def kill_once(self):
        """True if the kill left a write half done."""
        process = self.start()
        before = self.unfinished_files()
        for writing in [True, *[False, True] * self.random.randrange(self.writes)]:
            # On a busy machine a write can come and go unseen, and then the answer ends the wait.
            while bool(self.unfinished_files() - before) != writing:
                assert process.poll() in (None, 0), process.log
                if self.acknowledged(process):
                    break
                time.sleep(LOOK_EVERY_S)
        time.sleep(self.random.uniform(0, self._span_s))
        process.kill()
        process.communicate()
        half_done = bool(self.unfinished_files() - before)
        self._span_s *= SPAN_STEP if half_done else 1 / SPAN_STEP
        self.check(self.acknowledged(process))
        with closing(sqlite3.connect(self.state / store.FILE_NAME)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return half_done


class Import(Job):
    writes = 2  # opening the store, and adding the survey

    def start(self):
        # Now and then, so that the making of the store is hit too.
        if self.random.random() < 0.2:
            shutil.rmtree(self.state, ignore_errors=True)
        survey = grid_survey(per_side=12, seed=self.random.randrange(1000))
        table = write_table(self.state.with_name("survey.csv"), survey.points_m, survey.rss)
        self._before, self._new = self._digests(), read_survey(table, self.site).digest()
        return self.run("survey", "import", table)

    def acknowledged(self, process):
        return "Imported" in process.output

    def check(self, acknowledged):
        digests = self._digests()
        assert digests == [*self._before, self._new] or (
            digests == self._before and not acknowledged
        )
        with self.store() as surveys:
            assert surveys.in_use() == (len(digests) or None)

    def _digests(self):
        with self.store() as surveys:
            return [surveys.load(info.id, self.site).digest() for info in surveys.surveys()]


class Fit(Job):
    def start(self):
        survey = grid_survey(per_side=6, seed=self.random.randrange(1000))
        with SurveyStore(self.state) as surveys:
            self._new = surveys.add(self.site, survey, "simulated")
        self._before = self._survey_of_map(self.state)
        return self.run("fit")

    def acknowledged(self, process):
        return "It is now the map" in process.output

    def check(self, acknowledged):
        now = self._survey_of_map(self.state)
        assert now == self._new or (now == self._before and not acknowledged)
        if self._before and now == self._new:
            with tempfile.TemporaryDirectory() as copy:
                shutil.copy(self.state / mapfile.PREVIOUS_NAME, Path(copy, mapfile.MAP_NAME))
                assert self._survey_of_map(Path(copy)) == self._before

    def _survey_of_map(self, folder):
        stored = mapfile.load_map(folder, self.site)
        return stored and stored.survey_id


class Calibration(Job):
    """Each run resumes the walk, and is killed as it stores a point or, at the end, accepts."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.robot = robot_of(self.site_file.path)
        self._plan = plan_grid(self.site, (4, 4))
        self._places, self._accepted = [], 0

    def start(self):
        walk = self.run(
            "calibrate", "--grid", "4x4", program=HASTY_VLPD, stdin=subprocess.PIPE, bufsize=0
        )
        done = len(self._places)
        # Accepting writes the map, between two writes of the store.
        self.writes = 1 if done < len(self._plan) else 3
        if done < len(self._plan):
            self.robot.move_to(self._plan[done])
            prompt, request, self._answer = f"Point {done + 1} of", b"record\n", "Stored point"
        else:
            prompt, request, self._answer = "Say: accept", b"accept\n", "are now in use"
        wait_until(lambda: prompt in walk.output, lambda: walk.output + walk.log)
        walk.stdin.write(request)
        return walk

    def acknowledged(self, process):
        assert "Refused" not in process.output, process.output
        return self._answer in process.output

    def check(self, acknowledged):
        with self.store() as surveys:
            walks = [(info, surveys.load(info.id, self.site)) for info in surveys.surveys()]
        finished = [(info.id, len(survey)) for info, survey in walks if info.finished]
        places = [tuple(p) for info, survey in walks if not info.finished for p in survey.points_m]
        stored = mapfile.load_map(self.state, self.site)
        assert all(points == len(self._plan) for _, points in finished)
        if len(finished) > self._accepted:
            assert (self._places, places, stored.survey_id) == (self._plan, [], finished[-1][0])
        elif places == self._places:
            assert len(finished) == self._accepted
            assert not acknowledged
        else:
            assert places == self._plan[: len(self._places) + 1]
        self._places, self._accepted = places, len(finished)


def kill_many(folder, kills, seed=0):
    """Raises AssertionError if a store is not whole. Gives kills and half-done writes by job."""
    counts, half_done = Counter(), Counter()
    with Processes(folder) as processes:
        jobs = [job(folder / job.__name__, processes, seed) for job in (Import, Fit, Calibration)]
        with jobs[-1].robot:
            for job in jobs:
                name, wanted = type(job).__name__.lower(), math.ceil(kills / len(jobs))
                most = MOST_TRIES_PER_HIT * wanted + SPARE_TRIES
                while half_done[name] < wanted and counts[name] < most:
                    counts[name] += 1
                    half_done[name] += job.kill_once()
    return counts, half_done


def seconds_lost_by_drives(folder, kills, seed=0):
    """For each kill of `calibrate --drive`, the time since the last light and odometry stored."""
    lost_s, chance = [], random.Random(seed)
    site_folder = folder / "Drive"
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        site_file = load_site(write_site(site_folder, broker=broker))

        def legs():
            with SurveyStore(site_file.state_dir, read_only=True) as surveys:
                return surveys.drive(1, site_file.site).legs if surveys.surveys() else ()

        processes.start("simulate", "-c", site_file.path, "--path", "sweep")
        for earlier in range(kills):
            drive = processes.start("calibrate", "--drive", "--remote", "-c", site_file.path)
            wait_until(lambda earlier=earlier: len(legs()) > earlier, "the drive to be stored")
            time.sleep(chance.uniform(1, 3))
            drive.kill()
            killed_s = time.monotonic()  # Every process on a machine has the same monotonic clock.
            drive.wait()
            leg = legs()[-1]
            lost_s.append(killed_s - min(leg.frame_times_s[-1], leg.odometry_times_s[-1]))
    return lost_s


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts, half_done = kill_many(Path(folder), options.kills, options.seed)
        lost_s = seconds_lost_by_drives(Path(folder), math.ceil(options.kills / 10), options.seed)
    print(f"{'command':14}{'kills':>6}{'with a write half done':>25}")
    for name, count in counts.items():
        print(f"{name:14}{count:6}{half_done[name]:25}")
    print("Every store was whole after each kill, with all that had been acknowledged.")
    print(f"{len(lost_s)} kills of a drive lost at most {max(lost_s):.2f} s of it.")


if __name__ == "__main__":
    main()
