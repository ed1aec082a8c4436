"""Slips in a site file: names, frames, encodings and the band. None may pass in silence."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from pyproj import Geod

from radios import Field
from unilocpro import Model
from unilocpro.cli.main import main
from unilocpro.errors import UserError
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.pipeline_file import built_in, read_pipeline
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.site_file import read_site
from unilocpro.formats.settings.yaml_files import read_yaml

MUNICH = [11.5751, 48.1371]
COMMANDS = {
    "locate": "locate csi.npy --site=site.yaml",
    "import": "import csi.npy --site=site.yaml --out=set",
    "inspect": "inspect csi.npy --site=site.yaml",
    "run": "run pipeline.yaml",
}


@pytest.fixture(autouse=True)
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = Field(3)
    field.save(tmp_path, with_map=True)
    Path("pipeline.yaml").write_text("site: site.yaml\ndata: csi.npy\nmethods: [model-based]\n")
    return field


@pytest.fixture
def write(field):
    def site_file(at=(0, 0), others=(), **keys):
        stations = [field.keys["base_station"] | {"position": [*xy, 12]} for xy in (at, *others)]
        placed = (
            {"base_station": None, "base_stations": stations} if others else {"base_station": stations[0]}
        )
        Path("site.yaml").write_text(yaml.safe_dump(field.keys | placed | keys))
        return Path("site.yaml")

    return site_file


def told(path):
    return " ".join(site_warnings(read_site(path, need_map=False)))


def draw(*bounds, **properties):
    feature = {
        "type": "Feature",
        "properties": properties,
        "geometry": shapely.box(*bounds).__geo_interface__,
    }
    Path("map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("key", "name"), [("map", "amp.geojson"), ("map", "street"), ("front_end", "radio.csv")]
)
def test_every_command_names_a_missing_file(write, capsys, command, key, name):
    write(**{key: name})
    assert main(COMMANDS[command].split()) == int(command == "run" or key == "front_end")
    assert f"{name} does not exist" in capsys.readouterr().err


def test_python_is_warned_of_a_missing_map_and_told_the_nearest_name(write):
    with pytest.warns(UserWarning, match=r"amp\.geojson does not exist \(did you mean 'map\.geojson'"):
        Model.from_site(write(map="amp.geojson"))


def test_a_no_break_space_in_a_name_is_pointed_out(write):
    Path("map.geojson").rename("my map.geojson")
    assert re.search("no-break space.*did you mean 'my map.geojson'", told(write(map="my\xa0map.geojson")))


def test_a_dataset_whose_map_is_gone_still_opens_and_says_so(capsys):
    assert main(COMMANDS["import"].split()) == 0
    shutil.rmtree("set/site")
    for command in ("inspect", "init"):
        assert main([command, "set", *["--out=draft"] * (command == "init")]) == 0
        assert "map.geojson does not exist" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["gone.geojson", "gone.shp"])
@pytest.mark.parametrize("at", [MUNICH, [11.57, 48.14], [35.6812, 139.7671]])
def test_a_position_that_only_a_lost_map_could_explain_is_refused(write, name, at):
    with pytest.raises(UserError, match=f"{name}.*degrees or in metres"):
        read_site(write(at, map=name), need_map=False)
    assert name in told(write(at, map=name, map_units="metres"))


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("town.osm", '<osm version="0.6"/>', "holds no polygons"),
        ("town.json", '{"elements": []}', "holds no polygons"),
        ("town.gpkg", "SQLite format 3", "damaged or not a GeoPackage"),
        ("town.gml", "<FeatureCollection/>", "ogr2ogr map.gpkg town.gml"),
        ("town.dwg", "AC1032", "save it as DXF"),
        ("town.dbf", "", "name town.shp"),
        ("town.geojson.txt", "{}", "give it the ending of its format"),
    ],
)
def test_a_map_that_cannot_be_read_is_refused_even_where_none_is_needed(write, name, content, advice):
    Path(name).write_text(content)
    with pytest.raises(UserError, match=advice):
        read_site(write(map=name), need_map=False)


def test_a_map_without_buildings_is_told(write):
    draw(0, 0, 50, 50, leisure="park")
    assert "holds no buildings" in told(write(map="map.geojson"))


def test_degrees_need_no_map(write, field):
    write(MUNICH, map_units="degrees")
    assert main(COMMANDS["locate"].split()) == 0
    found = pd.read_csv("positions.csv")
    assert field.errors(found[["x", "y"]].to_numpy()).max() < 0.5
    away_m = Geod(ellps="WGS84").inv(*np.tile(MUNICH, (3, 1)).T, found["lon"], found["lat"])[2]
    np.testing.assert_allclose(away_m, np.linalg.norm(field.xy, axis=1), atol=0.5)
    assert read_pipeline("pipeline.yaml", {}).site.origin_lon_lat == tuple(MUNICH)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"at": [507_000, 5_394_000], "map_units": "degrees"}, "not on Earth"),
        ({"at": MUNICH, "map_units": "degrees", "origin_lon_lat": MUNICH}, "remove origin_lon_lat"),
        ({"at": MUNICH, "map_units": "degrees", "others": [MUNICH[::-1]]}, "first station.* km .*swapped"),
        ({"at": MUNICH, "map_units": "degrees", "map": "munich"}, "scene munich is in metres"),
        ({"at": MUNICH, "others": [[11.5759, 48.1374]]}, "look like longitudes and latitudes"),
    ],
)
def test_degrees_that_contradict_the_site_are_refused(write, keys, cause):
    with pytest.raises(UserError, match=cause):
        read_site(write(**keys), need_map=False)


def test_digits_of_degrees_are_doubted_until_the_unit_is_given(write):
    assert "is taken as metres" in told(write(MUNICH))
    assert not told(write(MUNICH, map_units="metres")) and not told(write([11.57, 48.14]))


def test_a_map_on_a_grid_is_far_from_a_station_in_local_metres(write, capsys):
    draw(300_000, 400_000, 300_100, 400_100, kind="region")
    site = write(others=[[-40, 0]], map="map.geojson")
    assert re.search("lies 500 km from the nearest station.*UTM", told(site))
    assert site_locator(read_site(site)).area is None
    assert main(COMMANDS["run"].split()) == 1 and "500 km" in capsys.readouterr().err


def test_a_northing_that_comes_first_is_named(write):
    draw(507_000, 5_394_000, 507_100, 5_394_100, building="yes")
    assert "look swapped" in told(write([5_394_050, 507_050], map="map.geojson"))
    assert not told(write([507_050, 5_393_950], map="map.geojson"))


def test_a_map_in_degrees_of_the_next_district_is_far(write):
    lon, lat, _ = Geod(ellps="WGS84").fwd(*MUNICH, 0, 3000)
    draw(lon - 0.0002, lat, lon + 0.0002, lat + 0.0003, building="yes")
    assert "lies 3.0 km from the station" in told(write(MUNICH, map="map.geojson"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"subcarrier_spacing_hz": 480}, "480 Hz.*6,506 m apart.*write 480e3"),
        ({"subcarrier_spacing_hz": 480, "subcarriers": 1024}, "write 480e3"),
        ({"subcarrier_spacing_hz": 1250, "subcarriers": 40}, "span 50 kHz"),
        ({"subcarrier_spacing_hz": 57.6e6}, "111% of the carrier.*about 600000"),
        ({"subcarrier_spacing_hz": 20e6, "subcarriers": 64}, "every 15 m.*about 312500"),
        ({"subcarrier_spacing_hz": 3.84e6, "map": "map.geojson"}, "every 78 m, but the site needs 118 m"),
        ({"others": [[600, 0]]}, "every 500 m, but the site needs 600 m"),
    ],
)
def test_a_band_that_does_not_suit_is_blamed_on_the_spacing(write, keys, cause):
    assert re.match(f"subcarrier_spacing_hz is.*{cause}", told(write(**keys)))


@pytest.mark.parametrize("keys", [{"subcarrier_spacing_hz": 122.88e6}, {"carrier_hz": 3.5e6}])
def test_a_band_that_reaches_below_zero_is_refused(write, keys):
    with pytest.raises(UserError, match=r"subcarrier_spacing_hz.*below 0 Hz from a carrier_hz"):
        read_site(write(**keys))


@pytest.mark.parametrize(
    ("carrier_hz", "spacing_hz", "subcarriers"),
    [
        (900e6, 15e3, 12),
        (3.5e9, 30e3, 3276),
        (2.437e9, 312.5e3, 56),
        (3993.6e6, 1.3e6, 1024),
        (60e9, 5.15625e6, 355),
    ],
)
def test_the_standards_bands_pass(write, carrier_hz, spacing_hz, subcarriers):
    assert not told(write(carrier_hz=carrier_hz, subcarrier_spacing_hz=spacing_hz, subcarriers=subcarriers))


@pytest.mark.parametrize("name", built_in("pipelines"))
def test_the_built_in_sites_raise_no_doubt(name):
    assert not site_warnings(read_pipeline(name, {}).site, need_map=True)


NAMES = [("cp1251", "карта"), ("gbk", "地图"), ("cp932", "マップ"), ("cp932", "予定表"), ("cp949", "지도")]


@pytest.mark.parametrize(
    ("code_page", "name"), [*NAMES, ("gbk", "一楼"), ("cp1250", "Łódź"), ("cp1252", "Straße")]
)
def test_a_name_in_a_code_page_finds_its_file(write, code_page, name):
    Path("map.geojson").rename(f"{name}.geojson")
    site = write()
    site.write_bytes(f"# {name}\n{site.read_text()}map: {name}.geojson\n".encode(code_page))
    assert Path(read_site(site).map).name == f"{name}.geojson"


@pytest.mark.parametrize(("code_page", "name"), NAMES)
def test_a_code_page_that_nothing_settles_is_named_unless_only_comments_need_it(code_page, name):
    path = Path("a.yaml")
    path.write_bytes(f"seed: 1  # {name}\n".encode(code_page))
    assert read_yaml(path) == {"seed": 1}
    path.write_bytes(f"seed: 1\ntitle: {name}\n".encode(code_page))
    with pytest.raises(UserError, match=f"not in UTF-8.*Line 2 reads .*'title: {name}' in {code_page}"):
        read_yaml(path)


def test_western_titles_and_full_width_syntax_need_no_file_to_settle_them():
    path, title = Path("a.yaml"), "Größe à 20 °C – “été”, ação, rock’n’roll"
    path.write_bytes(f"title: {title}\n".encode("cp1252"))
    assert read_yaml(path) == {"title": title}
    path.write_bytes("position： [0， 1， 2]\n".encode("gbk"))
    assert read_yaml(path) == {"position": [0, 1, 2]}
