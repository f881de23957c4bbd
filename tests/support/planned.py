"""A plan's forecast, beside the error measured after its room is built in the simulator."""

from dataclasses import replace

import numpy as np

from vlp_calibration import fit
from vlp_calibration.planning.forecast import forecast
from vlp_calibration.planning.layout import Layout
from vlp_calibration.planning.sharing import shared_leds
from vlp_calibration.walk.plan import plan_usual
from vlp_positioning import Estimator, Receiver, Settings, Site
from vlp_simulation.room import Room


def bare_floor(width_m, depth_m, outline_m=(), **receiver):
    return Site("room", (0, width_m), (0, depth_m), Receiver(0.2, **receiver), (), outline_m)


def planned(site, ceiling_m=2.5, frequencies=8):
    """The site with the lamps that `vlpd plan` tries first."""
    layout = Layout(site, ceiling_m)
    lamps_m = layout.propose(layout.lamps_wanted(frequencies), np.empty((0, 3)))
    return replace(site, leds=shared_leds(site, lamps_m, frequencies))


def foretold(site, reflectance=0.8):
    room = Room(site, reflectance)
    return forecast(site, room.mean_rss, Room(site, 0).mean_rss, room.noise_sd)


def measured_errors_m(site, reflectance=0.8, beating=False, checks=300):
    """Of single frames at random places, each found from nothing, after the usual survey."""
    room = Room(site, reflectance, seed=1, beating=beating)
    survey = room.survey(np.array(plan_usual(site)))
    estimator = Estimator(site, fit(site, survey, Settings()))
    truth_m = np.random.default_rng(2).uniform(site.low_m, site.high_m, (10 * checks, 2))
    truth_m = truth_m[site.is_free(truth_m, 0.15)][:checks]
    found_m = [estimator.locate(rss).position_m or (np.inf,) * 2 for rss in room.measure(truth_m)]
    return np.hypot(*(found_m - truth_m).T)
