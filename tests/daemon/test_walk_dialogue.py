"""The requests that a person makes, on a real store. None of these needs a board."""

import json
import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.sites import write_site
from tests.support.walks import settled
from vlp_calibration.store import SurveyStore
from vlp_calibration.stored_walk import StoredWalk, choose_walk
from vlp_calibration.walk.ledger import Step, steps_of
from vlp_calibration.walk.plan import plan_grid
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.boards.board import Boards
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import open_map
from vlp_daemon.walkthrough import screens
from vlp_daemon.walkthrough.messages import id_of, parse_command
from vlp_daemon.walkthrough.opening import Choice, open_walk
from vlp_daemon.walkthrough.states import TAKES, State
from vlp_daemon.walkthrough.typed import parse_numbers, parse_request
from vlp_daemon.walkthrough.walking import WalkDialogue
from vlp_positioning.errors import InputError
from vlp_positioning.survey import Survey
from vlp_protocol.frame import Frame
from vlp_simulation.room import Room


@pytest.fixture
def begin(tmp_path):
    """Opens a dialogue: on a new walk, or on a copy of a survey that `spoil` may change."""

    def opened(spoil=None, **changes):
        site_file = load_site(write_site(tmp_path, **changes))
        site, store = site_file.site, stack.enter_context(SurveyStore(site_file.state_dir))
        plan = plan_grid(site, (5, 5))
        stored = StoredWalk.start(store, site, plan)
        if spoil:
            survey = Survey.of(plan, Room(site).measure(plan))
            spoil(survey)
            stored = StoredWalk.resume(store, site, store.add(site, survey, "grid"))
        dialogue = WalkDialogue(site_file, stored, Boards(site_file.boards))
        return settled(dialogue), store

    with ExitStack() as stack:
        yield opened


def misplace_point_7(survey):
    survey.points_m[6] += (-0.6, 1.0)


def swap_two_leds(survey):
    survey.rss[:, [0, 1]] = survey.rss[:, [1, 0]]


def test_a_misplaced_point_is_named_corrected_and_only_then_accepted(begin):
    dialogue, store = begin(misplace_point_7)
    assert dialogue.outcome.findings()[0].startswith("Point 7 at (0.50, -0.10)")
    assert "!7" in "".join(screens.picture(dialogue, None, 0.0, 80, 23))
    assert settled(dialogue, "retake").directions()[0] == "Retake point 7 of 25: (0.5, -0.1)"
    settled(dialogue, "correct", "1.1 -1.1")
    assert settled(dialogue, "skip").outcome.assessment.suspects == ()
    assert store.in_use() == 1 and not (store.path.parent / "map.npz").exists()

    assert settled(dialogue, "accept").state is State.ACCEPTED
    in_use = open_map(dialogue.site_file)
    assert (store.in_use(), in_use.stored.survey_id, in_use.stale_warning) == (2, 2, None)
    assert store.load(2).points_m[6].tolist() == [1.1, -1.1]
    assert store.load(1).points_m[6] == pytest.approx([0.5, -0.1])


def test_swapped_leds_are_named_and_need_a_second_yes(begin):
    dialogue, _ = begin(swap_two_leds)
    assert "L1 and L2 are swapped" in dialogue.outcome.findings()[0]
    assert settled(dialogue, "accept").state is State.CONFIRMING
    assert settled(dialogue, "accept").state is State.ACCEPTED


def test_more_points_and_check_points_are_added_to_the_walk(begin):
    dialogue, _ = begin(lambda _: None)
    suggested_m = dialogue.outcome.assessment.review.suggestions_m
    settled(dialogue, "more")
    assert [stop.place_m for stop in dialogue.ledger.stops[25:]] == list(suggested_m) != []
    while dialogue.state is State.WALKING:
        settled(dialogue, "skip")
    assert not set(dialogue.outcome.assessment.review.suggestions_m) & set(suggested_m)
    assert settled(dialogue, "check").directions()[0].startswith("Check point")


def test_a_copy_of_a_finished_walk_keeps_its_numbers_skips_and_check_points(begin):
    dialogue, store = begin(lambda _: None)
    site = dialogue.walk.site
    settled(dialogue, "skip", "7")
    settled(dialogue, "check")
    places_m = [stop.place_m for stop in dialogue.ledger.stops[25:]]
    checks = steps_of(Survey.of(places_m, Room(site).measure(places_m)), -0.65, first_stop=25)
    dialogue._commit([replace(step, kind="record") for step in checks], "")
    errors_m = settled(dialogue).outcome.assessment.check_errors_m
    assert list(errors_m) == [25, 26, 27, 28] and max(errors_m.values()) < 0.15
    settled(dialogue, "accept")

    copy = StoredWalk.resume(store, site, 2)
    assert repr(copy.ledger.stops) == repr(dialogue.ledger.stops)  # NaN is unequal to itself.
    assert copy.ledger.step_to_undo() is None
    again = settled(WalkDialogue(dialogue.site_file, copy, Boards(dialogue.site_file.boards)))
    assert again.outcome.assessment.check_errors_m == errors_m
    suggested_m = again.outcome.assessment.review.suggestions_m
    assert min(math.dist(each, copy.ledger.stops[6].place_m) for each in suggested_m) > 0.5


def test_adding_plans_the_suggested_points_and_goes_on_after_a_crash(begin):
    dialogue, store = begin(lambda _: None)
    stored = open_walk(store, dialogue.site_file, Choice(add=True))
    waiting_m = tuple(stop.place_m for stop in stored.ledger.stops if stop.waiting)
    assert waiting_m == dialogue.outcome.assessment.review.suggestions_m
    stored.commit([Step("correct", 25, (0.1, 0.1))])
    assert open_walk(store, dialogue.site_file, Choice(add=True)).survey_id == 2
    assert open_walk(store, dialogue.site_file, Choice(add=True, plan=waiting_m)).survey_id == 2
    other = open_walk(store, dialogue.site_file, Choice(add=True, plan=[(2.0, 0.3)]))
    assert (other.survey_id, len(other.ledger.stops)) == (None, 26)


def test_a_walk_goes_on_at_another_height_and_each_point_keeps_its_own(begin):
    dialogue, store = begin(lambda _: None)
    settled(dialogue, "skip", "3")
    site = replace(dialogue.walk.site, receiver=replace(dialogue.walk.site.receiver, height_m=-0.4))
    stored = choose_walk(store, site, None)
    (step,) = steps_of(Survey.of([(0.5, 0.5)], Room(site).measure([(0.5, 0.5)])), -0.4, 25)
    assert stored.commit([replace(step, kind="record")]) == 2
    assert store.load(2, site).heights_m.tolist() == [-0.65] * 24 + [-0.4]


def test_a_walk_that_another_has_changed_installs_no_map(begin):
    dialogue, store = begin(lambda _: None)
    settled(dialogue, "skip", "3")
    other = StoredWalk.resume(store, dialogue.walk.site, 1)
    assert other.survey_id == 2, "the copy that was begun is resumed"
    other.commit([dialogue.walk.skip(5)])
    assert "another `vlpd calibrate`" in settled(dialogue, "accept").answer.message
    assert store.in_use() == 1 and not (store.path.parent / "map.npz").exists()


def test_an_unfinished_walk_is_resumed_unless_another_plan_is_asked_for(begin):
    dialogue, store = begin()
    site = dialogue.walk.site
    assert store.surveys() == []
    settled(dialogue, "skip")
    assert choose_walk(store, site, None).survey_id == 1
    assert choose_walk(store, site, plan_grid(site, (5, 5))).survey_id == 1
    assert choose_walk(store, site, plan_grid(site, (6, 6))).survey_id is None
    with pytest.raises(InputError, match="--new"):
        choose_walk(store, replace(site, leds=site.leds[:3]), None)


def test_a_walk_with_too_few_points_says_so_and_offers_more(begin):
    dialogue, _ = begin()
    assert "at least" in settled(dialogue, "finish").answer.message
    assert dialogue.state is State.WALKING and not settled(dialogue, "accept").answer.ok


@pytest.mark.parametrize(
    ("x_m", "y_m", "leds"), [(5, 5, 4), (40, 1.5, 11), (1.5, 40, 11), (30, 30, 64)]
)
@pytest.mark.parametrize("size", [(80, 23), (200, 60), (50, 15)])
def test_the_walking_screen_fits_the_terminal_whatever_the_site(begin, x_m, y_m, leds, size):
    dialogue, _ = begin(
        site={"name": "long " * 19, "x_m": [-x_m / 2, x_m / 2], "y_m": [0, y_m]},
        led=[{"id": f"Lamp{number}"} for number in range(leds)],
    )
    dialogue.walk.hear(Frame(tuple(np.linspace(1e-6, 2e-6, leds)), (True,) * leds), 0.0)
    dialogue.state = State.WALKING
    lines = screens.picture(dialogue, None, 0.0, *size)
    assert len(lines) <= size[1] and "[q]uit" in lines[-1]
    if size[0] >= 80:
        assert max(map(len, lines)) <= size[0]
        assert all(symbol in "".join(lines) for symbol in ("● next", f"Lamp{leds - 1}", "┘ x"))


@pytest.mark.parametrize("text", ["1.5 -2", "1.5,-2", "(1.5, -2)", "1,5 -2", "1,5; -2,0"])
def test_a_place_is_read_however_it_is_typed(text):
    assert parse_numbers(text) == [1.5, -2.0]


@given(st.text() | st.text("0123456789.,-+ ;()enaif"))
def test_any_typing_gives_finite_numbers_or_a_refusal(text):
    with suppress(RefusedError):
        assert np.isfinite(parse_numbers(text)).all()
    for word in ("", "skip ", "retake ", "correct "):
        with suppress(RefusedError):
            assert np.isfinite(parse_request(word + text).place_m or ()).all()


def test_every_state_says_which_requests_it_takes():
    assert set(TAKES) == set(State)


VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("record")


@given(st.binary() | st.dictionaries(st.sampled_from(["id", "do", "x", "y"]), VALUES))
def test_any_payload_is_a_command_or_is_refused_with_an_id_fit_for_json(payload):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    json.dumps(id_of(payload), allow_nan=False)
    with suppress(RefusedError):
        command = parse_command(payload)
        assert np.isfinite([command.x, command.y]).all()


@pytest.mark.parametrize(
    ("key", "value"), list(product(["x", "heading"], ["NaN", "1e999", '"1.5"', "true", "[1]"]))
)
def test_a_coordinate_that_is_not_a_finite_number_is_malformed(key, value):
    fields = {"id": '"a1"', "do": '"record"', "x": "1", "y": "2", key: value}
    payload = ("{" + ",".join(f'"{name}":{text}' for name, text in fields.items()) + "}").encode()
    with pytest.raises(RefusedError, match=f"Malformed command: {key}"):
        parse_command(payload)
    assert id_of(payload) == "a1"
