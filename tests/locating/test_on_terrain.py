"""Users on a hillside, whose paths are worked out here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from numpy.testing import assert_allclose

from radios import Field
from unilocpro import Model
from unilocpro.cli.main import main
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.formats.settings.site_file import read_site
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.terrain import on_the_ground
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Tracer
from unilocpro.settings.simulation import Tracing
from unilocpro.twin.atlas import Atlas


def ground(x, y):
    return 300 + 0.25 * y + 0.05 * x


def test_a_line_of_antennas_places_users_on_a_slope_and_its_model_needs_no_raster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = Field(12, position=[0, 0, 340])
    field.toward[..., 2] += ground(field.toward[..., 0], field.toward[..., 1])
    field.csi = field.drawn()
    site = field.save(tmp_path, with_map=True)
    axis = np.arange(-200, 201, 20)
    head = "ncols 21\nnrows 21\nxllcenter -200\nyllcenter -200\ncellsize 20"
    np.savetxt("g.asc", ground(*np.meshgrid(axis, axis[::-1])), header=head, comments="")
    site.write_text(yaml.safe_dump(yaml.safe_load(site.read_text()) | {"terrain": "g.asc"}))
    for _ in range(2):
        assert main(["locate", "csi.npy", f"--site={site}"]) == 0
    found = pd.read_csv("positions.csv")
    assert_allclose(found[["x", "y", "z"]], field.toward[:, 0] + (0, 0, 340), atol=0.2)
    assert set(found.status) == {"ok"}
    stored = encode_model(site_locator(read_site(site)))
    Path("g.asc").unlink()
    assert_allclose(Model(decode_model(stored.__getitem__, "model")).locate(field.csi).z, found.z, atol=0.01)


@pytest.mark.slow
def test_a_twins_slopes_on_a_hillside_are_those_of_tracing_again(tmp_path):
    site = read_pipeline("hillside", {}).site
    world = on_the_ground(Buildings.of([shapely.box(0, -60, 90, -40)], np.array([30.0])), site)
    files = write_scene(
        world, shapely.box(0, -40, 60, 20), 3.6e9, tmp_path, np.random.default_rng(0), site.ground
    )
    users = np.array([(25.0, -15), (25.3, -15), (25, -14.7)])
    traced = Tracer(files, site).trace(users, Tracing(depth=1, diffraction=False))
    atlas = Atlas.of(users, traced.paths, traced.vertices, world, world.per_surface(0, 0), site)
    heard = atlas.amplitude[0] > 0
    # The direct path, and those off the ground and off the wall.
    assert heard.sum() >= 3
    for axis in (0, 1):
        expected = atlas.reading[0, heard] + 0.3 * atlas.by_position[0, heard, :, axis]
        apart = np.abs(expected[:, None] - atlas.reading[1 + axis]).max(axis=2).min(axis=1)
        assert apart.max() < 3e-3
