import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from vlp_calibration import database
from vlp_calibration.legs import Leg
from vlp_calibration.store import Receipt, SurveyStore
from vlp_calibration.walk.ledger import Ledger, Measurement, Step
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Site
from vlp_positioning.survey import Survey

SITE = Site("'); DROP TABLE steps; --", (0, 4), (0, 3), Receiver(0.2), (Led("A"), Led("B")))
SURVEY = Survey(
    np.array([[0.1, 0.2], [1 / 3, 2.0]]),
    np.array([[1.25e-6, np.nan], [np.pi, 300.0]]),
    np.array([[1e-8, np.nan], [0.0, 2.5]]),
    np.array([12, 1]),
)
PLAN = [Step("plan", 0, (1.0, 1.0)), Step("plan", 1, (2.0, 1.0))]
RECORD = Step("record", 0, (1.0, 1.5), Measurement((5.0, 6.0), (0.1, 0.2), 10, 0.2))
SOLVED = replace(
    SURVEY,
    heights_m=np.array([0.2, 0.45]),
    place_sd_m=np.array([0.0, 0.03]),
    located=np.array([False, True]),
)
PART = Leg(
    np.array([10.0, 10.05]),
    np.array([[1.5, np.nan], [np.pi, 7.0]]),
    np.array([[False, False], [False, True]]),
    np.array([10.01]),
    np.array([[0.25, -1.0, 3.0]]),
    np.array([[np.nan, np.nan]]),
)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def store(tmp_path):
    with SurveyStore(tmp_path) as store:
        yield store


def test_a_survey_comes_back_to_the_last_bit(store):
    survey_id = store.add(SITE, SURVEY, "caf\udce9.csv")
    assert store.load(survey_id, SITE).digest() == SURVEY.digest()
    assert store.info(survey_id).site_name == SITE.name


def test_a_new_survey_is_used_and_the_old_one_can_be_brought_back(store):
    first = store.add(SITE, SURVEY, "a.csv")
    second = store.add(SITE, SURVEY.select(np.array([0])), "b.csv")
    assert store.in_use() == second
    store.use(first)
    assert [(info.points, info.in_use) for info in store.surveys()] == [(2, True), (1, False)]
    with pytest.raises(InputError, match="no survey 9"):
        store.use(9)


def test_columns_follow_the_order_of_the_sites_leds(store):
    survey_id = store.add(SITE, SURVEY, "a.csv")
    turned = store.load(survey_id, replace(SITE, leds=(Led("b"), Led("A"))))
    np.testing.assert_array_equal(turned.rss, SURVEY.rss[:, ::-1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"leds": (Led("A"), Led("C"))}, "no readings of C"),
        ({"receiver": Receiver(0.71)}, "height"),
    ],
)
def test_a_survey_of_another_set_up_is_refused(store, change, words):
    with pytest.raises(InputError, match=words):
        store.load(store.add(SITE, SURVEY, "a.csv"), replace(SITE, **change))


def test_a_walk_is_not_used_until_it_is_accepted(store):
    old = store.add(SITE, SURVEY, "a.csv")
    walk = store.save_walk(None, SITE, Ledger(PLAN), [RECORD], Receipt("a1", "record", "ok"))
    assert (store.in_use(), store.info(walk).finished) == (old, False)
    assert store.receipts(walk) == [Receipt("a1", "record", "ok")]
    assert store.load(walk).points_m.tolist() == [[1.0, 1.5]]
    store.accept_walk(walk, store.ledger(walk))
    assert (store.in_use(), store.info(walk).finished) == (walk, True)


def test_the_slower_of_two_walkers_is_stopped_and_changes_nothing(store, tmp_path):
    walk = store.save_walk(None, SITE, Ledger(), PLAN)
    with SurveyStore(tmp_path) as other:
        other.save_walk(walk, SITE, Ledger(PLAN), [RECORD])
    skip = Step("skip", 0, (1.0, 1.0))
    with pytest.raises(InputError, match="another `vlpd calibrate`"):
        store.save_walk(walk, SITE, Ledger(PLAN), [skip], Receipt("a1", "skip", "ok"))
    with pytest.raises(InputError, match="another `vlpd calibrate`"):
        store.accept_walk(walk, Ledger(PLAN))
    assert store.ledger(walk).steps == [*PLAN, RECORD]
    assert store.receipts(walk) == []


def test_reading_an_absent_store_creates_nothing(tmp_path):
    with SurveyStore(tmp_path / "state", read_only=True) as store:
        assert (store.surveys(), store.in_use()) == ([], None)
    assert list(tmp_path.iterdir()) == []


def test_a_reader_recovers_from_a_writer_killed_in_mid_transaction(store, tmp_path):
    store.add(SITE, SURVEY, "a.csv")
    writer = """if True:
        import os, sqlite3, sys
        connection = sqlite3.connect(sys.argv[1])
        connection.execute("PRAGMA cache_size = 1")
        connection.execute("UPDATE steps SET step = zeroblob(200000)")
        os.kill(os.getpid(), 9)
    """
    subprocess.run([sys.executable, "-c", writer, store.path], check=False)
    assert (tmp_path / "surveys.sqlite-journal").exists()
    with SurveyStore(tmp_path, read_only=True) as reader:
        assert reader.load(1).digest() == SURVEY.digest()


def test_a_full_disk_is_named_and_loses_nothing(store):
    store.add(SITE, SURVEY, "a.csv")
    large = Survey.of(np.zeros((5000, 2)), np.ones((5000, 2)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (store.path.stat().st_size, limits[1]))
    try:
        with pytest.raises(InputError, match="disk is full"):
            store.add(SITE, large, "b.csv")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [info.id for info in store.surveys()] == [1]
    assert store.add(SITE, large, "b.csv") == 2


def test_a_store_that_cannot_be_written_is_refused_at_opening(store, tmp_path):
    state_dir = tmp_path
    if os.geteuid() == 0:  # root may write anywhere, except below a file
        state_dir = store.path / "state"
    store.path.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        SurveyStore(state_dir)


def test_a_locked_store_is_named(store, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_S", 0.01)
    with closing(sqlite3.connect(store.path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="locked by another program"):
            SurveyStore(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"x,y,L1\n" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b"300.0", b"800.0"),
        lambda data: data.replace(b'["A", "B"]', b'["A", \xffB"]'),
    ],
)
def test_a_damaged_store_is_named_and_left_as_it_is(store, tmp_path, damage):
    store.add(SITE, SURVEY, "a.csv")
    damaged = damage(store.path.read_bytes())
    store.path.write_bytes(damaged)
    with pytest.raises(InputError, match="is damaged"), SurveyStore(tmp_path, True) as reader:
        reader.load(1)
    assert store.path.read_bytes() == damaged


@pytest.mark.parametrize(
    ("pragma", "words"), [("user_version", "newer vlpd"), ("application_id", "another program")]
)
def test_a_newer_or_foreign_file_is_refused(store, tmp_path, pragma, words):
    with closing(sqlite3.connect(store.path)) as other:
        other.execute(f"PRAGMA {pragma} = 99")
    with pytest.raises(InputError, match=words):
        SurveyStore(tmp_path)


def test_a_survey_is_kept_for_another_height_and_for_disabled_leds(store):
    survey_id = store.add(SITE, SURVEY, "a.csv")
    assert store.load(survey_id, replace(SITE, receiver=Receiver(0.22))).heights_m is None
    raised = store.load(survey_id, replace(SITE, receiver=Receiver(0.7)))
    assert raised.heights_m.tolist() == [0.2, 0.2]
    leds = (Led("C", enabled=False), Led("B", enabled=False), Led("A"))
    rss = store.load(survey_id, replace(SITE, leds=leds)).rss
    np.testing.assert_array_equal(rss, [[np.nan, np.nan, 1.25e-6], [np.nan, 300.0, np.pi]])
    with_new_led = store.load(survey_id, replace(SITE, leds=(Led("C"),)), allow_new_leds=True)
    assert np.isnan(with_new_led.rss).all()


def test_a_survey_taken_at_one_other_height_is_listed_at_that_height(store):
    survey_id = store.add(SITE, replace(SURVEY, heights_m=np.full(2, 0.5)), "a.csv")
    assert (store.info(survey_id).height_m, store.load(survey_id).heights_m) == (0.5, None)
    assert store.load(survey_id, SITE).heights_m.tolist() == [0.5, 0.5]


def store_a_drive(store):
    survey_id = store.begin_drive(SITE, "calibrate", (1.0, 2.0, 0.5), base_id=1)
    for pieces, leg in enumerate([0, 0, 1]):
        assert store.extend_drive(survey_id, leg, PART, pieces) == pieces + 1
    return survey_id


def check_the_drive(store, survey_id):
    drive = store.drive(survey_id, SITE)
    assert (drive.start, drive.base_id, drive.pieces) == ((1.0, 2.0, 0.5), 1, 3)
    assert [len(leg.rss) for leg in drive.legs] == [4, 2]
    np.testing.assert_equal(vars(drive.legs[1]), vars(PART))


def test_a_drive_is_stored_in_pieces_and_is_used_only_once_it_is_solved(store):
    old = store.add(SITE, SURVEY, "a.csv")
    survey_id = store_a_drive(store)
    assert (store.in_use(), store.info(survey_id).finished) == (old, False)
    turned = store.drive(survey_id, replace(SITE, leds=SITE.leds[::-1])).legs[1]
    assert (turned.rss[1].tolist(), turned.saturated[1].tolist()) == ([7.0, np.pi], [True, False])
    with pytest.raises(InputError, match="another `vlpd calibrate`"):
        store.extend_drive(survey_id, 1, PART, after_pieces=2)
    with pytest.raises(InputError, match="another `vlpd calibrate`"):
        store.finish_drive(survey_id, SOLVED, pieces=2)
    store.finish_drive(survey_id, SOLVED, ["The lamps hold the frame."], ["It slipped."], 3)
    info = store.info(survey_id)
    assert (info.notes, info.warnings) == (("The lamps hold the frame.",), ("It slipped.",))
    assert store.load(store.in_use(), SITE).digest() == SOLVED.digest()
    check_the_drive(store, survey_id)


def test_a_changed_digit_in_a_drive_is_noticed(store, tmp_path):
    store.add(SITE, SURVEY, "a.csv")
    survey_id = store_a_drive(store)
    one, other = np.array([10.01, 10.02]).astype("<f8")
    store.path.write_bytes(store.path.read_bytes().replace(one.tobytes(), other.tobytes()))
    with pytest.raises(InputError, match="is damaged"), SurveyStore(tmp_path, True) as reader:
        reader.drive(survey_id, SITE)


def check_format_1_contents(store):
    assert store.load(1, SITE).digest() == SURVEY.digest()
    assert store.ledger(2).steps == [*PLAN, RECORD]
    assert store.receipts(2)[0].reply == '{"id": "a1", "ok": true}'


def format_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_a_format_1_store_is_read_as_it_is_and_migrated_by_a_writer(tmp_path):
    path = Path(shutil.copy(FIXTURES / "surveys-v1.sqlite", tmp_path / "surveys.sqlite"))
    before = path.read_bytes()
    path.chmod(0o444)
    with SurveyStore(tmp_path, read_only=True) as store:
        check_format_1_contents(store)
        listed = store.surveys()
    assert path.read_bytes() == before
    path.chmod(0o644)
    with SurveyStore(tmp_path) as store:
        check_format_1_contents(store)
        assert (store.surveys(), store.in_use()) == (listed, 1)
        check_the_drive(store, store_a_drive(store))
    assert format_of(path) == 2


def test_a_kill_during_the_migration_leaves_the_old_format_whole(tmp_path):
    path = Path(shutil.copy(FIXTURES / "surveys-v1.sqlite", tmp_path / "surveys.sqlite"))
    migrator = """if True:
        import os, pathlib, sys
        from vlp_calibration import database

        def killed_at_the_end(statements):
            yield from statements
            yield "PRAGMA cache_size = 1"  # so that the file itself is written to
            yield "CREATE TABLE spill AS SELECT zeroblob(200000)"
            os.kill(os.getpid(), 9)

        database.MIGRATIONS = ((), killed_at_the_end(database.MIGRATIONS[1]))
        database.Database(pathlib.Path(sys.argv[1]), read_only=False)
    """
    assert subprocess.run([sys.executable, "-c", migrator, path], check=False).returncode == -9
    assert path.read_bytes() != (FIXTURES / "surveys-v1.sqlite").read_bytes()
    for read_only, version in [(True, 1), (False, 2)]:
        with SurveyStore(tmp_path, read_only) as store:
            check_format_1_contents(store)
        assert format_of(path) == version


def test_a_format_2_store_still_opens(tmp_path):
    shutil.copy(FIXTURES / "surveys-v2.sqlite", tmp_path / "surveys.sqlite")
    with SurveyStore(tmp_path) as store:
        check_format_1_contents(store)
        check_the_drive(store, 3)
        assert store.load(store.in_use(), SITE).digest() == SOLVED.digest()
        assert store.info(3).notes == ("The lamps hold the frame.",)
