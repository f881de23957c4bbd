import json
import math
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.browsers import pose, status
from vlp_daemon.web.fleet import MOST_ROBOTS, TRAIL_S, Fleet


class Broker:
    """A fleet whose time passes only when told."""

    def __init__(self):
        self.now_s = 100.0
        self.fleet = Fleet(lambda: self.now_s, lambda: self.now_s)

    def pose(self, name, *place, retained=False, **changes):
        self.fleet.hear_pose(name, json.dumps(pose(*place, **changes)).encode(), retained)

    def status(self, name, **changes):
        self.fleet.hear_status(name, json.dumps(status(**changes)).encode(), True)

    def robots(self, cursor=""):
        return {each["name"]: each for each in self.fleet.news(cursor)["robots"]}


@pytest.fixture
def broker():
    return Broker()


def test_a_browser_is_told_only_what_has_changed_with_its_age(broker):
    broker.status("a", state="no-board")
    broker.pose("a", 1.0, 2.0)
    broker.pose("b", 3.0, 4.0)
    cursor = broker.fleet.news("")["cursor"]
    broker.now_s += 1
    broker.pose("a", 1.5, 2.0, coasting=True)
    broker.now_s += 0.25
    news = broker.fleet.news(cursor)
    (robot,) = news["robots"]
    assert not news["whole"] and robot.keys() == {"name", "pose", "trail"}
    assert (robot["pose"]["place"], robot["pose"]["age_s"]) == ((1.5, 2.0), 0.25)
    assert robot["trail"] == [(0.25, 1.5, 2.0, True)]
    assert broker.robots(news["cursor"]) == {}


def test_a_browser_that_stalled_for_ten_minutes_gets_the_newest_pose_and_no_queue(broker):
    cursor = broker.fleet.news("")["cursor"]
    for step in range(6000):
        broker.now_s += 0.1
        broker.pose("a", step / 100, 0.0)
    robot = broker.robots(cursor)["a"]
    assert robot["pose"]["place"] == (59.99, 0.0)
    assert TRAIL_S - 1 < robot["trail"][0][0] < 2 * TRAIL_S and len(robot["trail"]) == 150


def test_a_robot_with_no_fix_keeps_its_last_place(broker):
    broker.pose("a", 1.0, 2.0)
    broker.pose("a", None, None, fix="none", cov=None)
    assert [broker.robots()["a"]["pose"][key] for key in ("fix", "place")] == ["none", (1.0, 2.0)]


def test_a_retained_pose_is_not_news(broker):
    broker.pose("a", 1.0, 2.0, retained=True)
    assert broker.robots() == {} and broker.fleet.problem is None


def test_clearing_a_status_retires_the_robot_on_every_page(broker):
    broker.status("a")
    broker.status("b")
    cursor = broker.fleet.news("")["cursor"]
    broker.fleet.hear_status("a", b"", False)
    assert broker.fleet.news(cursor)["whole"] and list(broker.robots(cursor)) == ["b"]


@pytest.mark.parametrize("serial", ["", "x", "-1", "²", "9" * 5000])
def test_a_cursor_that_cannot_be_read_gets_everything(broker, serial):
    broker.status("a")
    era = broker.fleet.news("")["cursor"].partition(".")[0]
    assert list(broker.robots(f"{era}.{serial}")) == ["a"]


def test_a_full_fleet_says_so_and_makes_room_only_by_a_long_silent_robot(broker):
    for number in range(MOST_ROBOTS + 1):
        broker.status(f"r{number}")
    assert len(broker.robots()) == MOST_ROBOTS and "over 500 robots" in broker.fleet.problem
    broker.now_s += 61
    broker.status("r0")
    broker.status("new")
    assert {"r0", "r1", "new"} & broker.robots().keys() == {"r0", "new"}


@pytest.mark.parametrize(
    "changes",
    [
        {"cov": [[math.nan, 0], [0, 1]]},
        {"heading": math.inf},
        {"x": 1e300},
        {"fix": "<b>"},
        {"frame": "f" * 20_000},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_pose_that_is_not_ours_is_left_out_and_mentioned(broker, changes):
    broker.pose("a", 1.0, 2.0, **changes)
    assert broker.robots() == {} and "not vlpd's" in broker.fleet.problem


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=4,
)


@given(st.sampled_from([*pose(0, 0), *status()]), JSON, st.binary(max_size=20))
def test_whatever_is_published_the_news_can_still_be_sent(key, value, noise):
    fleet = Fleet(time.monotonic)
    for hear, sound in [(fleet.hear_pose, pose(1, 2)), (fleet.hear_status, status())]:
        for payload in (json.dumps(sound | {key: value}), json.dumps(value), json.dumps(sound)):
            hear(f"r{len(payload)}", payload.encode(), False)
        hear("noisy", noise, False)
    sent = json.dumps(fleet.news(""), allow_nan=False, ensure_ascii=False).encode()
    assert b'"place": [1.0, 2.0]' in sent and b'"state": "locating"' in sent
