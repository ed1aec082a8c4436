import json

import numpy as np
import pytest
import yaml
from pyproj import Geod

from unilocpro.errors import UserError
from unilocpro.formats.maps.building_heights import building_height_m
from unilocpro.formats.maps.geodesy import to_lon_lat, to_metres
from unilocpro.formats.maps.reading import read_map
from unilocpro.formats.settings.site_file import read_site, resolve_site

ORIGIN = (11.5751, 48.1371)


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def feature(coordinates, geometry="Polygon", **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": geometry, "coordinates": coordinates},
    }


IN_DEGREES = feature([square(*ORIGIN, 0.0003)], height=9)


@pytest.fixture
def site_with(tmp_path, make_site):
    def resolve(*features, **settings):
        (tmp_path / "m.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return resolve_site(make_site(map="m.geojson", **settings), tmp_path)

    return resolve


def test_projection_agrees_with_geodesics_and_keeps_nan():
    east, north = (Geod(ellps="WGS84").fwd(*ORIGIN, azimuth, 500)[:2] for azimuth in (90, 0))
    lon_lat, xy = np.array([east, north, (np.nan, np.nan)]), np.array([[500, 0], [0, 500], [np.nan, np.nan]])
    np.testing.assert_allclose(to_metres(lon_lat, ORIGIN), xy, atol=1e-4)
    np.testing.assert_allclose(to_lon_lat(xy, ORIGIN), lon_lat, atol=1e-9, rtol=0)
    assert to_lon_lat(np.empty((0, 2)), ORIGIN).shape == (0, 2)


def test_a_small_map_in_metres_is_not_taken_for_degrees(site_with, tmp_path):
    site = site_with(feature([square(5, 5, 10)]))
    assert (site.map, site.map_units) == (str(tmp_path / "m.geojson"), "metres")
    assert site.base_station.position == (0, -9, 20)


def test_a_position_in_degrees_becomes_the_origin_once(site_with, tmp_path):
    site = site_with(IN_DEGREES, position=(*ORIGIN, 20))
    assert (site.map_units, site.origin_lon_lat, site.base_station.position) == (
        "degrees",
        ORIGIN,
        (0, 0, 20),
    )
    assert resolve_site(site, tmp_path / "elsewhere") == site
    area, _ = Geod(ellps="WGS84").polygon_area_perimeter(*np.transpose(square(*ORIGIN, 0.0003)))
    assert read_map(site).footprints[0].area == pytest.approx(area, rel=1e-5)


def test_with_an_origin_the_position_is_in_metres(site_with):
    assert site_with(IN_DEGREES, origin_lon_lat=ORIGIN).base_station.position == (0, -9, 20)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "add origin_lon_lat"),
        ({"position": (*ORIGIN[::-1], 20)}, "swapped"),
        ({"origin_lon_lat": ORIGIN[::-1]}, "swapped"),
        ({"origin_lon_lat": ORIGIN, "position": (*ORIGIN, 20)}, "remove origin_lon_lat"),
    ],
)
def test_a_site_that_is_off_its_map_names_the_fix(site_with, settings, cause):
    with pytest.raises(UserError, match=cause):
        site_with(IN_DEGREES, **settings)


def test_a_missing_map_matters_only_where_it_is_needed(tmp_path, make_site):
    path = tmp_path / "site.yaml"
    path.write_text(yaml.safe_dump(make_site(map="gone.geojson").model_dump(mode="json")))
    assert read_site(path, need_map=False).map == str(tmp_path / "gone.geojson")
    with pytest.raises(UserError, match=r"gone\.geojson does not exist"):
        read_site(path)


def test_a_scene_name_stays(tmp_path, make_site):
    assert resolve_site(make_site(map="munich"), tmp_path).map == "munich"


def test_footprints_keep_holes_and_are_split_and_repaired(site_with):
    collection = feature(None, height=7)
    parts = [
        feature([[[*point, 3] for point in square(0, 50, 4)]])["geometry"],
        feature([1, 2], "Point")["geometry"],
    ]
    collection["geometry"] = {"type": "GeometryCollection", "geometries": parts}
    found = read_map(
        site_with(
            feature([square(0, 0, 10), square(2, 2, 2)], Height="12 m"),
            feature([[square(20, 0, 2)], [square(30, 0, 3)]], "MultiPolygon", **{"building:levels": "2"}),
            feature([[[40, 0], [44, 4], [44, 0], [40, 4]]], building="yes", landuse=None),
            collection,
            feature([square(0, 0, 99)], landuse="grass", building=None),
            feature([[0, 0], [9, 9]], "LineString"),
            {"type": "Feature", "properties": None, "geometry": None},
        )
    )
    assert [polygon.area for polygon in found.footprints] == [96, 4, 9, 4, 4, 16]
    assert found.heights_m.tolist() == [12, 6, 6, 15, 15, 7]
    assert (found.los, found.nlos, found.region) == (None, None, None)
    for remark in ("invalid rings: 1", "15 m: 1", "not buildings: 1", "an area: 2"):
        assert remark in " ".join(found.notes)


def test_explicit_regions_are_no_buildings(site_with):
    found = read_map(
        site_with(
            feature([square(0, 0, 2)], kind="LoS"),
            feature([square(5, 0, 1)], los=True),
            feature([square(10, 0, 3)], Name="NLOS"),
            feature([square(20, 0, 1)], los=False),
            feature([square(0, 0, 30)], role="area"),
            feature([square(0, 9, 4)], name="Area", building="yes"),
        )
    )
    assert (found.los.area, found.nlos.area, found.region.area, len(found.footprints)) == (5, 10, 900, 1)


@pytest.mark.parametrize(
    ("written", "metres"),
    [
        *((text, 12.5) for text in (12.5, "12,5", " 12.5m", "12.5 Meters", "~12.5", "9;12.5", "10-12,5 m")),
        *((text, 12.192) for text in ("40 ft", "40'", "30-40 feet")),
        ("40'6\"", 12.3444),
        *((text, None) for text in ("tall", -1, 0, True, float("nan"), float("inf"), "1e9")),
    ],
)
def test_heights_as_people_type_them(written, metres):
    assert building_height_m({"height": written}) == pytest.approx(metres)


@pytest.mark.parametrize("written", [4, "4", "3;4", "3-4", "3, 4", "4 floors"])
def test_levels_stand_in_for_an_unreadable_height(written):
    assert building_height_m({"height": "?", "building:levels": written}) == 12


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"type": "FeatureCollection",\n"features": [', "line 2.*truncated"),
        ('{"a": 1}', "not GeoJSON"),
        (json.dumps(feature(square(0, 0, 9))), "feature 1 is not valid"),
        (json.dumps(feature([1, 2], "Point")), "no polygons"),
        (json.dumps(feature([square(0, 0, 9)], leisure="park")), "no buildings"),
    ],
)
def test_bad_maps_are_refused(tmp_path, make_site, content, cause):
    (tmp_path / "m.json").write_text(content)
    with pytest.raises(UserError, match=f"m.json.*{cause}"):
        read_map(resolve_site(make_site(map="m.json"), tmp_path))
