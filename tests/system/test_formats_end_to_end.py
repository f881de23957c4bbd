"""Positioning works alike in every format."""

import time

import numpy as np
import pytest

from tests.support.light import square_waves
from tests.support.processes import wait_until
from tests.support.rooms import errors_m, give_map, grid_survey, robot_of
from tests.support.sites import paper_room, write_site
from tests.support.streams import FORMATS, decode, stream_spec
from vlp_calibration.fitting import fit
from vlp_positioning.estimator import Estimator
from vlp_positioning.scoring import score
from vlp_positioning.tracker import Tracker
from vlp_protocol.planner import propose_frequencies
from vlp_simulation.paths import lap
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

PLAN_HZ = propose_frequencies(4, 2000, 1.0)


@pytest.mark.parametrize("format", FORMATS)
def test_a_pose_is_where_the_robot_was_at_the_poses_time(tmp_path, mosquitto, processes, format):
    leds = [
        led | {"frequency_hz": hz} for led, hz in zip(paper_room()["led"], PLAN_HZ, strict=True)
    ]
    board = {"format": format} | ({"sample_rate_hz": 2000} if format == "samples" else {})
    site = give_map(write_site(tmp_path, broker=mosquitto, led=leds, board=board))
    subscriber = mosquitto.subscribe()
    with robot_of(site, rate_hz=50) as robot:
        robot.drive(lap(paper_site(), speed_m_s=0.4, reach=0.5))
        processes.start("run", "-c", site)
        first = subscriber.wait_for_poses(1)[0]
        wait_until(lambda: subscriber.poses[-1]["time"] > first["time"] + 3, "3 s of poses")
        poses = subscriber.poses
        unix_lead_s = time.time() - time.monotonic()
        truth_m = [robot.place_at(pose["time"] - unix_lead_s).position_m for pose in poses]

    # Stamped with the end of its one-second window, a pose from samples would be 20 cm off.
    median_m = np.median(errors_m(poses, np.array(truth_m)))
    print(f"{format}: median {median_m:.4f} m")
    assert median_m < 0.05


def test_overlapping_windows_leave_the_trackers_covariance_honest():
    site, spec = paper_site(), stream_spec("samples", PLAN_HZ, window_s=1.0)
    light_map, room, route = fit(site, grid_survey(14)), Room(site), lap(site, 0.1)
    time_s = np.arange(0, route.duration_s, 0.1)
    light = room.mean_rss([route.at(moment_s).position_m for moment_s in time_s])
    # Over a Hann window of 2,000 samples, this leaves the site's noise in each frame.
    noise = site.receiver.noise_sd * np.sqrt(2000 / 3)
    samples = square_waves(PLAN_HZ, np.repeat(light, 200, axis=0), 2000, 1e-3, noise=noise)
    frames, _, _ = decode(spec, "".join(f"{sample:.6g}," for sample in samples).encode(), 4096)

    estimator = Estimator(site, light_map)
    times_s = [frame.board_time_us / 1e6 for frame in frames]
    fixes = [estimator.locate(np.array(frame.rss)) for frame in frames]
    truth_m = np.array([route.at(moment_s - 0.05).position_m for moment_s in times_s])

    def coverage(tracker):
        return score(list(map(tracker.update, fixes, times_s)), truth_m).coverage95

    told, untold = coverage(Tracker(spec.window_s)), coverage(Tracker())
    print(f"The 95% ellipse holds {told:.1%}; were the windows independent, {untold:.1%}")
    assert told >= 0.90
    assert untold < told
