import warnings

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from antenna_layouts import LAYOUTS, circle, free_station, heard, site_of
from unilocpro import Model

CORNERS = [(0, 0, 6), (60, 0, 4), (30, 55, 5)]


def located(site, csi, folder):
    (folder / "site.yaml").write_text(yaml.safe_dump(site.model_dump(mode="json")))
    with warnings.catch_warnings(action="error"):
        return Model.from_site(folder / "site.yaml").locate(csi)


def all_round(rng, count):
    turn = rng.uniform(0, 2 * np.pi, count)
    return rng.uniform(5, 70, (count, 1)) * np.column_stack([np.cos(turn), np.sin(turn)])


@pytest.mark.parametrize("name", LAYOUTS)
def test_positions_follow_an_array_that_is_moved_turned_and_renumbered(name, tmp_path):
    rng, station = np.random.default_rng(list(LAYOUTS).index(name)), free_station(LAYOUTS[name])
    xy = rng.uniform((-40, 20), (40, 80), (6, 2))
    csi = heard(station, xy, rng)
    before = located(site_of(station), csi, tmp_path)
    assert np.linalg.norm(before.xy - xy, axis=1).max() < 0.4
    for _ in range(2):
        turn, shift = (
            Rotation.from_euler("z", rng.uniform(0, 2 * np.pi)),
            rng.uniform(-500, 500, 3) * (1, 1, 0),
        )
        order = rng.permutation(csi.shape[1])
        moved = {key: turn.apply(station[key]) for key in station}
        moved = moved | {
            "position": moved["position"] + shift,
            "antenna_positions_m": moved["antenna_positions_m"][order],
        }
        site = site_of({key: value.tolist() for key, value in moved.items()}, map_units="metres")
        after = located(site, csi[:, order], tmp_path)
        expected = (turn.apply(np.pad(before.xy, [(0, 0), (0, 1)])) + shift)[:, :2]
        assert np.abs(after.xy - expected).max() < 0.02 and set(after.status) == {"ok"}


@pytest.mark.parametrize("name", ["circle", "cylinder"])
def test_users_all_round_are_located_through_a_radio_with_errors(name, tmp_path):
    rng, station = np.random.default_rng(0), free_station(LAYOUTS[name])
    xy = all_round(rng, 24)
    csi = heard(station, xy, rng)
    csi *= np.exp(rng.normal(0, 0.05, (csi.shape[1], 2)) @ [1, 1j])[:, None]
    found = located(site_of(station), csi, tmp_path)
    assert set(found.status) == {"ok"} and np.linalg.norm(found.xy - xy, axis=1).max() < 2


def test_the_users_height_settles_the_aliases_of_a_level_lattice(tmp_path):
    rng, station = np.random.default_rng(0), free_station(np.vstack([circle(6, 0.7), np.zeros(3)]))
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site_of(station).model_dump(mode="json")))
    xy = all_round(rng, 18)
    with warnings.catch_warnings(action="ignore"):
        found = Model.from_site(tmp_path / "site.yaml").locate(heard(station, xy, rng))
    ok = found.status == "ok"
    assert ok.mean() > 0.5 and np.linalg.norm(found.xy - xy, axis=1)[ok].max() < 0.5


def test_a_line_a_circle_and_a_solid_array_locate_together_by_their_bearings_alone(tmp_path):
    rng, names = np.random.default_rng(0), ("sparse", "circle", "cloud")
    stations = [free_station(LAYOUTS[name], place) for name, place in zip(names, CORNERS, strict=True)]
    xy = rng.uniform((15, 10), (45, 40), (20, 2))
    csi = np.concatenate([heard(station, xy, rng) for station in stations], axis=1)
    found = located(site_of(*stations, clock="independent"), csi, tmp_path)
    assert set(found.status) == {"ok"} and np.linalg.norm(found.xy - xy, axis=1).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["circle", "cylinder"])
def test_arrays_whose_phases_nobody_has_measured_calibrate_each_other(name, tmp_path):
    rng, stations = np.random.default_rng(0), [free_station(LAYOUTS[name], place) for place in CORNERS]
    xy = rng.uniform((10, 8), (50, 45), (150, 2))
    csi = np.concatenate([heard(station, xy, rng) for station in stations], axis=1)
    csi *= np.exp(2j * np.pi * rng.random((csi.shape[1], 1)))
    found = located(site_of(*stations, calibrated=False), csi, tmp_path)
    assert np.mean(found.status == "ok") > 0.9 and np.median(np.linalg.norm(found.xy - xy, axis=1)) < 0.5
