"""Positioning works alike in every format."""

import functools
import itertools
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
from vlp_positioning.survey import Survey
from vlp_positioning.tracker import Tracker
from vlp_protocol.demodulator import Demodulator
from vlp_protocol.planner import propose_frequencies
from vlp_simulation.paths import lap
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

PLAN_HZ = propose_frequencies(4, 2000, 1.0)
SURVEY_WINDOWS = 16  # At each point, so that the map's error does not hide the frames' noise.
SLOW_LAP = lap(paper_site(), 0.1)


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


@functools.cache
def light_of_survey_and_lap():
    room, route, points_m = Room(paper_site()), SLOW_LAP, grid_survey(14).points_m
    path_m = [route.at(moment_s).position_m for moment_s in np.arange(0, route.duration_s, 0.1)]
    return points_m, room.mean_rss(points_m), room.mean_rss(path_m)


def lap_coverages(seed):
    """Survey and drive through the demodulator: coverage untracked, tracked, and naively so."""
    site, spec = paper_site(), stream_spec("samples", PLAN_HZ, window_s=1.0)
    points_m, surveyed, driven = light_of_survey_and_lap()
    # Each lamp has a crystal of its own.
    lamps_hz = PLAN_HZ * (1 + np.random.default_rng(seed).uniform(-50e-6, 50e-6, 4))
    # Over a Hann window of 2,000 samples, this leaves the site's noise in each frame.
    noise = site.receiver.noise_sd * np.sqrt(2000 / 3)
    seeds = itertools.count(1000 * seed)

    def sampled(rss, samples_each, noise=noise):
        light = np.repeat(rss, samples_each, axis=0)
        return square_waves(lamps_hz, light, 2000, 1e-3, noise=noise, seed=next(seeds))

    demodulator = Demodulator(PLAN_HZ, 2000, 2000)
    mean_noise = noise / np.sqrt(SURVEY_WINDOWS)
    tones = [demodulator.fit(sampled([rss], 2000, mean_noise)) for rss in surveyed]
    survey = Survey.of(points_m, [np.abs(each.phasors) for each in tones])
    samples = sampled(driven, 200).tolist()
    frames = decode(spec, "".join(f"{sample:.6g}," for sample in samples).encode(), 4096)[0]
    times_s = [frame.board_time_us / 1e6 for frame in frames]
    truth_m = np.array([SLOW_LAP.at(moment_s - 0.05).position_m for moment_s in times_s])

    estimator = Estimator(site, fit(site, survey), window_s=spec.window_s)
    fixes = [estimator.locate(f.rss, None, at_s) for f, at_s in zip(frames, times_s, strict=True)]
    tracks = [
        list(map(each.update, fixes, times_s)) for each in (Tracker(spec.window_s), Tracker())
    ]
    return [score(each, truth_m).coverage95 for each in (fixes, *tracks)]


def test_overlapping_windows_leave_the_trackers_covariance_honest():
    untracked, told, untold = np.mean([lap_coverages(seed) for seed in range(6)], axis=0)
    print(f"The 95% ellipse holds {told:.1%}; were the windows independent, {untold:.1%}")
    assert told >= 0.90
    assert told > untracked - 0.02
    assert told > untold + 0.01
