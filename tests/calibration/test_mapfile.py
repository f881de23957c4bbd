import errno
import json
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.worlds import World, fitted, office_site, random_points_m
from vlp_calibration.fitting import fit
from vlp_calibration.mapfile import load_map, restore_previous_map, save_map
from vlp_positioning import Estimator, InputError, Settings
from vlp_simulation.rooms import paper_site

SITE = paper_site()
FIXTURE = Path(__file__).parents[1] / "fixtures" / "map-v1.npz"


def save(state_dir, side=5, **settings):
    light_map = fitted(SITE, side, **settings)
    return save_map(state_dir, light_map, SITE, Settings(**settings), 7, "digest")


def positions_m(site, light_map, columns=slice(None)):
    estimator = Estimator(site, light_map)
    frames = World(SITE).read(random_points_m(SITE, 8))[:, columns]
    return np.array([estimator.locate(rss).position_m for rss in frames])


def stored_ids(state_dir):
    """The map in use and the previous one."""
    copy = shutil.copytree(state_dir, state_dir.with_name("copy"), dirs_exist_ok=True)
    return load_map(copy, SITE).id, restore_previous_map(copy, SITE).id


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "gp"},
        {"model": "knn"},
        {"model": "kappa"},
        {"model": "svr"},
        {"method": "nls"},
        {"method": "fingerprint", "model": "knn"},
        {"method": "fingerprint", "model": "svr"},
    ],
    ids=str,
)
def test_a_loaded_map_locates_as_the_fitted_one_in_any_order_of_leds(tmp_path, settings):
    saved = save(tmp_path, 10, **settings)
    loaded = load_map(tmp_path, SITE)
    assert (loaded.id, loaded.survey_id, loaded.fitted_unix_s) == (saved.id, 7, saved.fitted_unix_s)
    expected_m = positions_m(SITE, saved.light_map)
    assert (positions_m(SITE, loaded.light_map) == expected_m).all()

    order = [2, 0, 3, 1]
    site = replace(SITE, leds=tuple(SITE.leds[index] for index in order))
    light_map = load_map(tmp_path, site).light_map
    assert positions_m(site, light_map, order) == pytest.approx(expected_m, abs=1e-3)
    assert (light_map.validation.residuals == saved.light_map.validation.residuals[:, order]).all()


def test_fitting_the_same_survey_again_gives_the_same_map_and_keeps_the_previous(tmp_path):
    state_dir = tmp_path / "state"
    older, newer = save(state_dir, 4), save(state_dir, 5)
    again = fit(SITE, World(SITE, seed=1).survey(5))
    save_map(state_dir, again, SITE, Settings(), 8, "digest")
    assert stored_ids(state_dir) == (newer.id, older.id)


def test_restoring_exchanges_the_two_maps(tmp_path):
    assert load_map(tmp_path, SITE) is None
    older = save(tmp_path, 4)
    with pytest.raises(InputError, match="no previous map"):
        restore_previous_map(tmp_path, SITE)
    newer = save(tmp_path, 5)
    assert restore_previous_map(tmp_path, SITE).id == load_map(tmp_path, SITE).id == older.id
    assert restore_previous_map(tmp_path, SITE).id == newer.id


def test_a_damaged_map_does_not_push_out_the_previous_one(tmp_path):
    state_dir = tmp_path / "state"
    older, _ = save(state_dir, 4), save(state_dir, 5)
    (state_dir / "map.npz").write_bytes(b"")
    newest = save(state_dir, 10)
    assert stored_ids(state_dir) == (newest.id, older.id)


def test_staleness_names_what_changed_and_ignores_what_a_fit_does_not_read(tmp_path):
    stored = save(tmp_path)
    moved = (replace(SITE.leds[0], position_m=(0, 0, 1.5)), *SITE.leds[1:])
    retuned = tuple(replace(led, frequency_hz=900.0, power_w=20) for led in SITE.leds[::-1])
    harmless = replace(SITE, name="other", leds=retuned)
    assert stored.staleness(harmless, Settings(tracking=False), "digest") is None
    assert "survey" in stored.staleness(SITE, Settings(), "another")
    assert "model" in stored.staleness(SITE, Settings(model="knn"), "digest")
    assert "L1" in stored.staleness(replace(SITE, leds=moved), Settings(), "digest")
    assert "x_m" in stored.staleness(replace(SITE, x_m=(-3, 3)), Settings(), "digest")


def test_a_map_for_other_leds_or_another_height_is_refused(tmp_path):
    save(tmp_path)
    with pytest.raises(
        InputError, match="for LEDs L1, L2, L3, L4, but the site file has L1, L2, L3"
    ):
        load_map(tmp_path, replace(SITE, leds=SITE.leds[:3]))
    with pytest.raises(InputError, match=r"height_m = -0.65, but the site file has 0.2"):
        load_map(tmp_path, replace(SITE, receiver=replace(SITE.receiver, height_m=0.2)))


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_a_cut_or_changed_file_is_refused_or_still_the_same_map(tmp_path, where, flip):
    site = office_site()
    content = bytearray(FIXTURE.read_bytes())
    index = int(where * len(content))
    content[index] ^= flip
    (tmp_path / "map.npz").write_bytes(content if flip else content[:index])
    try:
        light_map = load_map(tmp_path, site).light_map
    except InputError as error:
        assert "damaged" in str(error)
    else:
        shutil.copy(FIXTURE, tmp_path / "map.npz")
        assert (
            light_map.light.rss.values == load_map(tmp_path, site).light_map.light.rss.values
        ).all()


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: header.update(version=3), "format 3, from a newer vlpd"),
        (lambda header, arrays: arrays["map.light.rss.values"].fill(1), "damaged"),
        (lambda header, arrays: arrays.update(extra=np.array([print], dtype=object)), "damaged"),
    ],
    ids=["newer", "edited", "pickled"],
)
def test_a_newer_or_edited_file_is_refused(tmp_path, change, message):
    save(tmp_path)
    rewrite(tmp_path / "map.npz", change)
    with pytest.raises(InputError, match=message):
        load_map(tmp_path, SITE)


def test_a_map_of_format_1_still_locates(tmp_path):
    site = office_site()
    shutil.copy(FIXTURE, tmp_path / "map.npz")
    stored = load_map(tmp_path, site)
    assert stored.staleness(site, Settings(model="kappa"), "digest") is None
    fix = Estimator(site, stored.light_map).locate(World(site).read((2.0, 2.5))[0])
    assert fix.position_m == pytest.approx((2.0, 2.5), abs=0.15)


def test_a_map_of_format_2_still_locates(tmp_path):
    """It is tiled, with cells far coarser than usual to keep the file small."""
    site = replace(office_site(), x_m=(0.0, 40.0), y_m=(0.0, 30.0))
    shutil.copy(FIXTURE.with_name("map-v2.npz"), tmp_path / "map.npz")
    stored = load_map(tmp_path, site)
    assert stored.staleness(site, Settings(), "digest") is None
    assert stored.light_map.light.beams.centre_m == pytest.approx(site.lamps_m[:, :2], abs=0.2)
    fix = Estimator(site, stored.light_map).locate(World(office_site()).read((2.0, 2.5))[0])
    assert fix.position_m == pytest.approx((2.0, 2.5), abs=0.15)


def fail_at(monkeypatch, step, fail):
    """Calls `fail` in place of the given one of the calls that make a save durable."""
    calls = iter(range(99))
    for name in "fsync", "replace":
        real = getattr(os, name)
        monkeypatch.setattr(
            os, name, lambda *args, real=real: fail() if next(calls) == step else real(*args)
        )


@pytest.mark.parametrize("step", range(2))
def test_a_full_disk_changes_neither_map(tmp_path, monkeypatch, step):
    state_dir = tmp_path / "state"
    older, newer = save(state_dir, 4), save(state_dir, 5)

    def full():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    fail_at(monkeypatch, step, full)
    with pytest.raises(InputError, match="No space left"):
        save(state_dir, 10)
    assert stored_ids(state_dir) == (newer.id, older.id)
    assert sorted(path.name for path in state_dir.iterdir()) == ["map.npz", "map.previous.npz"]


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("step", range(5))
def test_a_kill_at_each_step_of_saving_leaves_whole_maps(tmp_path, monkeypatch, step):
    state_dir = tmp_path / "state"
    newest = save(tmp_path, 10)
    _, newer = save(state_dir, 4), save(state_dir, 5)
    if (child := os.fork()) == 0:
        try:
            fail_at(monkeypatch, step, lambda: os.kill(os.getpid(), signal.SIGKILL))
            save(state_dir, 10)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    in_use, previous = stored_ids(state_dir)
    assert in_use == newer.id or (in_use, previous) == (newest.id, newer.id)
    save(state_dir, 10)
    assert stored_ids(state_dir) == (newest.id, newer.id)
