"""Several robots on one broker."""

import numpy as np

from tests.support.processes import vlpd, wait_until
from tests.support.rooms import errors_m, give_map, robot_of
from tests.support.sites import write_site


def test_a_second_robot_locates_on_the_first_ones_exported_survey(tmp_path, mosquitto, processes):
    first = give_map(write_site(tmp_path / "a", broker=mosquitto, mqtt={"robot": "a"}))
    second = write_site(tmp_path / "b", broker=mosquitto, mqtt={"robot": "b"})
    table = tmp_path / "survey.csv"
    table.write_text(vlpd("survey", "export", "-c", first).stdout)
    vlpd("survey", "import", table, "-c", second)
    vlpd("fit", "-c", second)

    places_m = {"a": (0.7, -0.4), "b": (-1.5, 1.0)}
    heard = {robot: mosquitto.subscribe(f"vlp/{robot}/#") for robot in places_m}
    with robot_of(first, places_m["a"]), robot_of(second, places_m["b"]):
        daemons = [processes.start("run", "-c", site) for site in (first, second)]
        maps = [each.wait_for_state("locating")["map"]["id"] for each in heard.values()]
        for robot, place_m in places_m.items():
            assert np.median(errors_m(heard[robot].wait_for_poses(20), place_m)) < 0.05
    assert maps[0] == maps[1]
    assert not any("same name" in daemon.log for daemon in daemons)


def test_two_robots_of_one_name_both_say_so_and_the_first_keeps_it(tmp_path, mosquitto, processes):
    first, second = (
        give_map(write_site(tmp_path / name, broker=mosquitto, site={"frame": name}))
        for name in ("first", "second")
    )
    subscriber = mosquitto.subscribe()
    with robot_of(first), robot_of(second):
        daemons = [processes.start("run", "-c", first)]
        subscriber.wait_for_poses(100)
        daemons.append(processes.start("run", "-c", second))
        for daemon in daemons:
            daemon.wait_for_log("the same name, 'rover'")
        subscriber.wait_for_state("locating", saying="the same name")
        wait_until(lambda: {pose["frame"] for pose in subscriber.poses[-100:]} == {"first"})
        assert {pose["frame"] for pose in subscriber.wait_for_poses(50)} == {"first"}
