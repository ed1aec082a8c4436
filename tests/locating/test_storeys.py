"""A house of two storeys, in which a user is ranged by anchors on both."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from numpy.testing import assert_allclose

from map_files import save
from unilocpro import Model
from unilocpro.belief.storeys import along_a_walk
from unilocpro.cli.main import main
from unilocpro.errors import UserError
from unilocpro.formats.maps.reading import read_map
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.site_file import read_site
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.storeys import buildings_on

FLOOR, STAIRS = shapely.box(0, 0, 16, 10), shapely.box(13, 4, 16, 6)
ANCHORS = [(x, y, z) for z in (2.5, 6) for x in (0.3, 15.7) for y in (0.3, 9.7)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def house(lower=None, upper=None, anchors=ANCHORS):
    lower, upper = lower or {"level": 0, "elevation": 0}, upper or {"level": 1, "elevation": 3.5}
    plan = [(FLOOR, {"kind": "room", "height": 3} | own) for own in (lower, upper)]
    plan += [(shapely.box(2, 7, 4, 8), {"kind": "obstacle", "height": 2} | upper)]
    plan += [
        (shapely.LineString([(8, 0), (8, 3)]), {"kind": "wall"} | lower),
        (STAIRS, {"kind": "stairs"} | lower),
    ]
    stations = [{"position": list(place)} for place in anchors]
    site = {"user_height_m": 1.2, "map": save(Path("plan.geojson"), plan), "base_stations": stations}
    Path("site.yaml").write_text(yaml.safe_dump(site))
    return Path("site.yaml")


def test_each_storey_has_its_own_walls_at_its_own_height():
    site = read_site(house())
    drawn = read_map(site)
    built = Buildings.of(drawn.footprints, drawn.heights_m, drawn.bases_m, drawn.plan)
    lower, upper = (buildings_on(built, site, number) for number in (0, 1))
    assert (len(lower.partitions), len(lower.heights_m), len(upper.partitions)) == (5, 0, 4)
    assert (*upper.bases_m, *upper.heights_m, *np.unique(upper.ceilings[..., 2])) == (3.5, 5.5, 6.5)
    assert shapely.from_wkt(site.storeys[0].stairs).equals(STAIRS) and site.version == 3


@pytest.mark.parametrize(
    ("lower", "upper", "floors_m"),
    [
        ({"level": 0}, {"level": 1}, [0, 3.3]),
        ({"level": "-1"}, {"level": "0"}, [-3.3, 0]),
        ({"level": 0}, {"level": 1, "elevation": "3,4 m"}, [0.1, 3.4]),
        ({"elevation": 0}, {"elevation": 4}, [0, 4]),
    ],
)
def test_floors_without_an_elevation_are_stacked(lower, upper, floors_m):
    assert_allclose([own.elevation_m for own in read_site(house(lower, upper)).storeys], floors_m)


@pytest.mark.parametrize(
    ("lower", "upper", "cause"),
    [
        ({"level": "EG"}, {"level": "1"}, "level is 'EG'"),
        ({"level": 0, "elevation": 0}, {"level": 1, "elevation": 0}, "above the heads"),
        ({"level": 0, "elevation": 500}, {"level": 1, "elevation": 503}, "below the lowest floor"),
    ],
)
def test_storeys_that_cannot_be_are_refused(lower, upper, cause):
    with pytest.raises(UserError, match=cause):
        read_site(house(lower, upper))


def test_storeys_that_do_not_say_so_are_pointed_out():
    site = read_site(house({"name": "ground"}, {"name": "first"}))
    assert site.storeys is None and "rooms that lie over others" in " ".join(read_map(site).notes)


@pytest.mark.parametrize(("x", "changes"), [(14, True), (3, False)])
def test_a_walk_changes_storey_on_the_stairs_and_hardly_elsewhere(x, changes):
    evidence = np.repeat([(9, 0), (0, 9), (9, 0)], (20, 12, 20), axis=0)
    chances = along_a_walk(evidence, np.tile((x, 5, 0.1, 0, 0.1), (52, 1)), read_site(house()).storeys)
    assert chances.argmax(axis=1).tolist() == [0] * 20 + [int(changes)] * 12 + [0] * 20


def test_a_user_is_followed_up_the_stairs_and_a_stored_model_needs_no_plan():
    rng, along = np.random.default_rng(0), np.linspace(-1, 1, 60)
    level = (along > 0).astype(int)
    true = np.column_stack([14.5 - 12 * np.abs(along), 5 + along, 1.2 + 3.5 * level])
    ranges = np.linalg.norm(true[:, None] - ANCHORS, axis=2) + rng.normal(0, 0.08, (60, 8))
    sample, station = np.indices(ranges.shape).reshape(2, -1)
    columns = {"sample_id": sample, "station": station, "range_m": ranges.ravel(), "time_s": 0.4 * sample}
    pd.DataFrame(columns | {"trajectory": 0}).to_csv("r.csv", index=False)
    assert main(["locate", "r.csv", f"--site={house()}"]) == 0
    found = pd.read_csv("positions.csv")
    assert found.level.tolist() == level.tolist() and (found.status == "ok").mean() > 0.9
    assert_allclose(found[["x", "y", "z"]], true, atol=0.3)
    stored = encode_model(site_locator(read_site(Path("site.yaml"))))
    Path("plan.geojson").unlink()
    assert Model(decode_model(stored.__getitem__, "model")).locate("r.csv").level.tolist() == level.tolist()
