"""Maps as GIS programs and OpenStreetMap's converters write them."""

import json

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

from unilocpro.errors import UserError
from unilocpro.formats.maps.geodesy import to_lon_lat
from unilocpro.formats.maps.reading import read_map
from unilocpro.formats.settings.site_file import resolve_site
from unilocpro.maps import shadows, surroundings
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.graph import Wiring
from unilocpro.storage.columns import record_of
from unilocpro.storage.folder import Folder

MUNICH, NEW_YORK, PARIS = (11.5751, 48.1371), (-73.2, 40.75), (2.35, 48.85)
BLOCK = shapely.box(10, 20, 40, 30)


def feature(shape, **tags):
    properties = {key.replace("__", ":"): value for key, value in tags.items()}
    return {"type": "Feature", "properties": properties, "geometry": shape.__geo_interface__}


def in_crs(xy, origin, crs):
    lon_lat = to_lon_lat(np.array(xy, float), origin)
    return np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(*lon_lat.T.tolist()))


def block_in(crs, origin):
    return feature(shapely.transform(BLOCK, lambda xy: in_crs(xy, origin, crs)), height=9)


def named(crs):
    return {"type": "name", "properties": {"name": crs}}


@pytest.fixture
def site_with(tmp_path, make_site):
    def resolve(*features, crs=None, **settings):
        document = {"type": "FeatureCollection", "crs": crs, "features": features}
        (tmp_path / "m.geojson").write_text(json.dumps(document))
        site = resolve_site(make_site(map="m.geojson", **settings), tmp_path)
        assert resolve_site(site, tmp_path) == site
        return site

    return resolve


@pytest.fixture
def prisms(site_with):
    def read(*features):
        found = read_map(site_with(*features))
        return (
            np.column_stack([shapely.area(found.footprints), found.bases_m, found.heights_m])
            .round(3)
            .tolist()
        )

    return read


@pytest.mark.parametrize(
    ("code", "member", "origin"),
    [
        (3857, named("urn:ogc:def:crs:EPSG::3857"), MUNICH),
        (3857, {"type": "EPSG", "properties": {"code": 3857}}, MUNICH),
        (2263, "EPSG:2263", NEW_YORK),
        (32632, named("EPSG:32632"), MUNICH),
        (31468, named("EPSG:31468"), MUNICH),
        (4807, named("EPSG:4807"), PARIS),
        (4326, named("urn:ogc:def:crs:OGC:1.3:CRS84"), MUNICH),
    ],
)
def test_a_map_in_any_crs_becomes_metres_from_a_place_on_earth(site_with, code, member, origin):
    for settings in ({"position": (*origin, 20)}, {"origin_lon_lat": origin}):
        (footprint,) = read_map(site_with(block_in(code, origin), crs=member, **settings)).footprints
        assert footprint.hausdorff_distance(BLOCK) < 0.01


@pytest.mark.parametrize(("code", "origin"), [(3857, MUNICH), (2263, NEW_YORK)])
def test_a_station_in_the_maps_own_coordinates_is_converted_with_it(site_with, code, origin):
    station, east = in_crs([(0, 0), (1, 0)], origin, code)
    site = site_with(block_in(code, origin), crs=named(f"EPSG:{code}"), position=(*station, 20))
    found = read_map(site)
    assert site.base_station.position == (0, 0, 20) and found.footprints[0].hausdorff_distance(BLOCK) < 0.01
    assert "was converted" in found.notes[0]
    # The array lies along the grid's x, which is not quite east.
    along = (east - station) / np.linalg.norm(east - station)
    assert_allclose(site.base_station.axis, (along[0], -along[1], 0), atol=1e-5)


def test_true_metres_stay_as_they_are(site_with):
    position, block = (*in_crs([(0, 0)], MUNICH, 32632)[0], 20), block_in(32632, MUNICH)
    site = site_with(block, crs=named("EPSG:32632"), position=position)
    assert site.base_station.position == position
    assert read_map(site).footprints == (shapely.geometry.shape(block["geometry"]),)
    assert read_map(site_with(feature(BLOCK), crs=named("EPSG:4326"))).footprints == (BLOCK,)


def test_a_crs_that_is_unknown_overruled_or_far_from_the_station_is_named(site_with):
    block = block_in(3857, MUNICH)
    with pytest.raises(UserError, match="'EPSG:0' is unknown"):
        site_with(block, crs=named("EPSG:0"))
    with pytest.raises(UserError, match=r"longitude 11\.57.*km from it"):
        site_with(block, crs=named("EPSG:3857"))
    (note,) = read_map(site_with(block, crs=named("EPSG:3857"), map_units="metres")).notes
    assert "not a true metre" in note


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"building": "yes", "height": 20, "min_height": "6 m"}, [300, 6, 20]),
        ({"building": "bridge", "building__levels": 4, "building__min_level": 2}, [300, 6, 12]),
        ({"building": "yes", "min_height": 30}, [300, 30, 33]),
        ({"building": "roof", "height": 6}, [300, 5.5, 6]),
        ({"building": "roof"}, [300, 4, 4.5]),
        ({"building": "yes", "barrier": "wall", "height": 8}, [300, 0, 8]),
        ({"barrier": "wall", "height": 3, "landuse": "cemetery"}, [80 * 0.3, 0, 3]),
        ({"barrier": "city_wall", "area": "yes", "height": 7}, [300, 0, 7]),
        ({"building": "yes", "other_tags": '"name"=>"a \\"b\\", c","height"=>"21"'}, [300, 0, 21]),
        ({"other_tags": '"height"=>"40\'6\\"","min_height"=>"4"'}, [300, 4, 12.344]),
        ({"height": 5, "other_tags": {"height": "21", "min_height": "2"}}, [300, 2, 5]),
    ],
)
def test_tags_give_the_prism_that_openstreetmap_means(prisms, tags, expected):
    assert prisms(feature(BLOCK, **tags)) == [expected]


@pytest.mark.parametrize(
    "tags",
    [
        {"barrier": "fence", "height": 2},
        {"building": "yes", "location": "underground", "height": 9},
        {"building": "yes", "other_tags": '"location"=>"underground"'},
        {"building": "yes", "building__levels": 0, "building__levels__underground": 2},
    ],
)
def test_fences_and_cellars_block_nothing(prisms, tags):
    assert prisms(feature(BLOCK, **tags), feature(shapely.box(0, 0, 2, 2), height=5)) == [[4, 0, 5]]


def test_a_wall_may_be_a_line(prisms):
    wall = feature(shapely.LineString([(0, 0), (10, 0)]), barrier="wall", width="0.5")
    assert prisms(wall, feature(BLOCK, height=5)) == [[5, 0, 2], [300, 0, 5]]


def test_parts_replace_their_buildings_outline_as_far_as_they_cover_it(prisms):
    assert prisms(
        feature(BLOCK, building="yes", height=50),
        feature(shapely.box(10.05, 20, 20, 30), building__part="yes", height=6),
        feature(shapely.box(20, 20, 25, 30), building_part="yes", min_height=4),
        feature(shapely.box(30, 22, 32, 24), building__part="yes", min_height=50, height=60),
    ) == [[150, 0, 50], [99.5, 0, 6], [50, 4, 50], [4, 50, 60]]


def test_users_stand_under_a_roof_whose_shadow_falls_further_out(site_with, tmp_path):
    site = site_with(feature(BLOCK, building="yes", min_height=6.5, height=11.5), position=(25, 0, 21.5))
    pipeline, store = Pipeline(site=site, area_m=(20, 1, 30, 80)), Folder(str(tmp_path / "store"))
    world = Wiring(Graph(store), pipeline).map
    stored = record_of(Buildings, world.buildings.read())
    for regions in (world.regions, Regions.from_buildings(stored, world.regions.area, site)):
        assert regions.buildings.is_empty
        # From the near lower edge to the far upper one.
        assert_allclose(regions.nlos.bounds, (20, 20 * 20 / 15, 30, 30 * 20 / 10), atol=0.01)


@pytest.mark.parametrize("area_m", [(0, 0, 60, 60), None])
def test_only_the_near_buildings_of_a_town_are_built(site_with, tmp_path, monkeypatch, area_m):
    near = [feature(BLOCK, height=9), feature(shapely.box(0, -5, 9, -2), height=40)]
    far = [feature(shapely.box(x, 2000, x + 9, 2009)) for x in range(0, 22_000, 20)]
    built = []
    monkeypatch.setattr(
        surroundings,
        "extrude",
        lambda outlines, *levels: built.extend(outlines) or shadows.extrude(outlines, *levels),
    )
    town, street = (
        Wiring(Graph(Folder(str(tmp_path))), Pipeline(site=site_with(*features), area_m=area_m)).map.regions
        for features in (near + far, near)
    )
    assert len(built) == 4 and town.nlos.equals(street.nlos) and town.nlos.area > 200
