"""`vlpd init`, and the site file that it writes."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from tests.support.processes import vlpd
from vlp_daemon.commands.init import init
from vlp_daemon.site.file import load_site, parse_site
from vlp_daemon.site.template import lamp_places_m
from vlp_positioning.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.toml"


def frequencies_hz(path):
    return load_site(path).boards[0].stream.frequencies_hz


def test_the_default_plan_is_low_risk_and_needs_no_warning(path, capsys):
    init(path)
    assert min(frequencies_hz(path)) >= 1250
    said = capsys.readouterr()
    assert "must agree within 0.095%" in said.out
    assert not said.err


def test_a_slow_adc_gets_low_risk_lamps_by_undersampling(path, capsys):
    init(path, stream_format="samples", sample_rate=500)
    assert min(frequencies_hz(path)) >= 1250
    assert "--no-undersampling" in capsys.readouterr().err


def test_an_adc_that_cannot_undersample_gets_a_warning_on_screen_and_in_the_file(path):
    slow = ["--format", "samples", "--sample-rate", 500, "--no-undersampling"]
    assert "outside the low-risk range for people" in vlpd("init", "-c", path, *slow).stderr
    assert "# Flicker from L1" in path.read_text()
    assert 90 <= min(frequencies_hz(path)) < 250


def test_an_adc_too_slow_for_90_hz_is_refused(path):
    with pytest.raises(InputError, match="Sample faster"):
        init(path, stream_format="samples", sample_rate=150, undersampling=False)
    assert not path.exists()


@pytest.mark.parametrize(("count", "warning"), [(1, "needs 3 lamps"), (9, "at most 8 LEDs")])
def test_any_number_of_lamps_gives_a_site_file(path, capsys, count, warning):
    init(path, leds=count, simulated=True)
    assert len(set(frequencies_hz(path))) == count
    assert warning in capsys.readouterr().err


def test_the_most_lamps_in_a_narrow_band_give_a_site_file_and_a_warning(path, capsys):
    init(path, leds=64, stream_format="samples", sample_rate=1200)
    assert len(set(frequencies_hz(path))) == 64
    assert "crowded" in capsys.readouterr().err


def test_the_odometry_section_works_once_its_comment_signs_are_gone(path):
    init(path, robot="r2")
    text = re.sub(r"^# (\[odometry\]|topic|coast_m)", r"\1", path.read_text(), flags=re.MULTILINE)
    assert load_site(path).odometry is None
    assert parse_site(text, path).odometry.topic == "vlp/r2/odom"


@pytest.mark.parametrize("size_m", [(5, 5), (6, 4.5), (20, 3), (3, 20)])
def test_lamps_are_spread_out_with_no_symmetry_and_not_in_a_row(size_m):
    for count in range(3, 65):
        places_m = np.array(lamp_places_m(count, *size_m))
        spacing_m = min(np.sqrt(np.prod(size_m) / count), *size_m)
        assert np.all((places_m > 0) & (places_m < size_m))
        assert len(places_m) == count
        assert pdist(places_m).min() > 0.2 * spacing_m
        centred_m = places_m - places_m.mean(axis=0)
        assert np.linalg.svd(centred_m / size_m)[1][1] / np.sqrt(count) > 0.1
        # Each mirror image and turn of the pattern leaves some lamp far from every lamp.
        signs = [(1, 1), (-1, 1), (1, -1), (-1, -1)]
        images_m = [centred_m * sign for sign in signs[1:]]
        images_m += [centred_m[:, ::-1] * sign for sign in signs]
        for image_m in images_m:
            assert cdist(image_m, centred_m).min(axis=1).max() > 0.15 * spacing_m, count
