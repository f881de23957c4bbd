import math
from dataclasses import replace

import numpy as np
import pytest

from vlp_daemon.site.file import load_site
from vlp_positioning.geometry import Led, Receiver, Site
from vlp_positioning.maps.channel import Walls, direct_gain

ONE_LAMP = Site("one", (-3, 3), (-3, 3), Receiver(0.0), (Led("A", (0.0, 0.0, 2.0)),))


def test_gain_under_a_lamp_follows_the_inverse_square_law():
    assert direct_gain(np.zeros((1, 2)), ONE_LAMP)[0, 0] == pytest.approx(1e-4 / (math.pi * 2**2))


def test_a_lamp_outside_the_field_of_view_is_dark():
    narrow = replace(ONE_LAMP, receiver=Receiver(0.0, fov_deg=45.0))
    inside, outside = direct_gain(np.array([[1.99, 0.0], [2.01, 0.0]]), narrow)[:, 0]
    assert inside > 0
    assert outside == 0


@pytest.mark.parametrize(("name", "reflectance"), [("gain-direct", 0.0), ("gain-total", 0.8)])
def test_channel_is_within_one_percent_of_an_independent_one(data, name, reflectance):
    site = load_site(data / "paper-room/site.toml").site
    table = np.loadtxt(data / f"paper-room/{name}.csv", delimiter=",", skiprows=1)
    gain = direct_gain(table[:, :2], site) + Walls(site, reflectance).gain(table[:, :2])
    np.testing.assert_allclose(gain, table[:, 2:], rtol=0.01)
