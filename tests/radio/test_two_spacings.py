"""Panels whose rows and columns are spaced differently, against closed forms."""

import json
import warnings

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from radios import LIGHT, Field
from rooms import write_dichasus
from unilocpro import Model, UserError
from unilocpro.belief import agreement
from unilocpro.formats.csi.opening import completed
from unilocpro.formats.settings.templates import site_template
from unilocpro.maps.aliases import ambiguous, has_aliases
from unilocpro.radio.channel import wavefronts
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


def panel(spacings, columns=8, rows=4, by_columns=False, **more):
    index = np.arange(columns * rows)
    elements = (index // rows, -(index % rows)) if by_columns else (index % columns, index // columns)
    station = {"antennas": [columns, rows], "second_axis": [0, 0, 1], "spacing_wavelengths": spacings}
    return Field(elements=np.column_stack(elements), **station, **more)


def located(field, folder, with_map=True):
    with warnings.catch_warnings(record=True, action="always") as said:
        model = Model.from_site(field.save(folder, with_map))
        positions = model.locate(field.csi, axes="sample,antenna,subcarrier")
    return positions, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize(("given", "spacings"), [(0.6, (0.6, 0.6)), ([0.5, 0.7], (0.5, 0.7))])
def test_spacings_are_stored_as_given(given, spacings):
    site = panel(given, users=1).site
    stored = site.model_dump(mode="json")
    assert site.base_station.spacings == spacings and stored["base_station"]["spacing_wavelengths"] == given
    assert Site.parse(yaml.safe_load(site_template(stored, [])), "test") == site


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([0.5, 0.7], "only a planar array has two spacings"),
        *((bad, "greater than 0, or two") for bad in (0, [0.5], [0.5, 0], [0.5, np.inf], [1, 1, 1], "wide")),
    ],
)
def test_spacings_that_do_not_fit_a_line_are_refused(given, cause):
    field = Field(users=1)
    assert field.site.base_station.spacings == (0.5,)
    field.keys["base_station"]["spacing_wavelengths"] = given
    with pytest.raises(UserError, match=cause):
        Site.parse(field.keys, "test")


@pytest.mark.parametrize("curved", [False, True])
def test_the_simulator_gives_the_closed_form(curved):
    field = panel([0.4, 0.7], users=1, curved=curved)
    field.levels, field.noise = np.array([1, 0, 0, 0]), lambda shape: 0
    length_m = np.linalg.norm(field.toward[0, :1], axis=1)
    cosine = field.toward[0, :1, ::2] / length_m
    csi = wavefronts(np.ones((1, 1)), cosine, length_m, curved / length_m, field.site, squinted=curved)
    ratio = csi / field.drawn()[0]
    assert_allclose(ratio, ratio[0, 0], atol=1e-3)


@pytest.mark.parametrize("spacings", [[0.5, 0.7], [0.5, 0.3], [0.35, 0.5]])
@pytest.mark.parametrize("curved", [False, True])
def test_users_are_found(tmp_path, spacings, curved):
    field = panel(spacings, curved=curved)
    positions, said = located(field, tmp_path)
    assert not said and set(positions.status) == {"ok"} and field.errors(positions.xy).max() < 0.3


def test_only_the_wide_axis_has_aliases(tmp_path):
    site = panel([0.5, 0.8], users=1).site
    cosine = np.array([[0.7, 0], [0, -0.7], [0, -0.1]])
    assert has_aliases(site)
    assert ambiguous(cosine, np.full(3, 50.0), site, None).tolist() == [False, True, False]
    assert "spacing of 1 by 0.5 wavelengths" in located(panel([1, 0.5]), tmp_path, with_map=False)[1]


def test_a_square_panel_numbered_by_columns_is_named(tmp_path):
    positions, said = located(panel([0.5, 0.3], 6, 6, by_columns=True), tmp_path)
    assert "antenna_order to sionna" in said and "ok" not in positions.status


def test_each_axis_of_a_reading_wraps_at_its_own_period():
    keys = panel([0.5, 0.9], users=1).keys
    station, places = keys.pop("base_station"), np.array([[-15, 0, 30], [15, 0, 30], [0, -5, 25]])
    site = Site.parse(
        keys | {"base_stations": [station | {"position": at} for at in places.tolist()]}, "test"
    )
    toward = (3, 20, 1.5) - places
    length_m = np.linalg.norm(toward, axis=1, keepdims=True)
    readings = np.hstack([toward[:, ::2] / length_m + (0, 1 / 0.9), length_m])
    fix = agreement.fix(readings[None], site)
    assert fix.sure.all() and np.linalg.norm(fix.xy - (3, 20)) < 0.05


def test_a_dichasus_download_with_unequal_spacings_is_located(tmp_path):
    places, numbers = [[-30, 0, 12], [30, 0, 15]], np.arange(64).reshape(2, 4, 8)
    fields = [panel([0.45, 0.7], position=place) for place in places]
    shared = {"direction": [0, 1, 0], "spacingX": 0.45 * LIGHT / 5e9, "spacingY": 0.7 * LIGHT / 5e9}
    # Seen from the front, x falls from left to right, and the top row comes first.
    arrays = [
        shared | {"location": place, "assignments": rows[::-1, ::-1].tolist()}
        for place, rows in zip(places, numbers, strict=True)
    ]
    spec = {"frequency": 5e9, "bandwidth": 96 * 600e3, "antennas": arrays}
    (tmp_path / "spec.json").write_text(json.dumps(spec))
    (tmp_path / "reftx-offsets-dichasus-t1.json").write_text(json.dumps({"cpo": [0] * 64, "sto": [0] * 64}))
    csi = np.concatenate([field.csi for field in fields], axis=1)
    file = write_dichasus(tmp_path / "dichasus-t1.tfrecords", csi, 99.0 * np.arange(40), np.zeros((40, 3)))
    keys = completed({}, file, ImportOptions())
    assert Site.parse(keys, "test").base_station.spacings == pytest.approx((0.45, 0.7))
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(keys))
    assert fields[0].errors(Model.from_site(tmp_path / "site.yaml").locate(file).xy).max() < 0.5
