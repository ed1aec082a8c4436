"""The commands on maps that are not GeoJSON."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import shapely
import yaml
from PIL import Image

from map_files import save
from radios import Field
from unilocpro.cli.main import main
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.maps.reading import read_map
from unilocpro.reporting.map_view import map_figure
from unilocpro.settings.site import Site

BLOCKS = [(shapely.box(-100, 120, 100, 130), 20), (shapely.box(90, 0, 100, 100), 9)]


@pytest.fixture(autouse=True)
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = Field(3)
    field.save(tmp_path)
    return field


def with_map(field, name, **keys):
    Path("site.yaml").write_text(yaml.safe_dump(field.keys | {"map": name} | keys))


def test_a_shapefile_and_a_drawing_give_the_positions_that_geojson_gives(field):
    tables = []
    for name in ("t.geojson", "t.shp", "t.dxf"):
        blocks = [
            (shapely.force_3d(shape, top), {} if "dxf" in name else {"height": top}) for shape, top in BLOCKS
        ]
        with_map(field, save(Path(name), blocks))
        assert main(["locate", "csi.npy", "--site=site.yaml", f"--out={name}.csv"]) == 0
        tables.append(pd.read_csv(f"{name}.csv"))
    assert field.errors(tables[0][["x", "y"]].to_numpy()).max() < 0.5
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], atol=0.01)


def test_a_dataset_keeps_all_parts_of_its_map(field):
    Path("town").mkdir()
    save(Path("town/houses.shp"), [(shape, {"H": top}) for shape, top in BLOCKS])
    with_map(field, "town/houses.shp", map_layers={"buildings": "houses"}, map_height_column="H")
    assert main(["import", "csi.npy", "--site=site.yaml", "--out=set"]) == 0
    shutil.rmtree("town")
    assert read_map(dataset_site(Path("set"))).heights_m.tolist() == [20, 9]


def test_init_proposes_layers_and_heights_and_asks_for_a_pictures_place(capsys):
    save(Path("t.gpkg"), [(shapely.box(0, 0, 9, 9), {"nr": 1})], layer="parcels")
    save(Path("t.gpkg"), [(shape, {"floors": top}) for shape, top in BLOCKS], layer="buildings")
    assert main(["init", "csi.npy", "--out=a"]) == 0
    site = yaml.safe_load(Path("a/site.yaml").read_text())
    assert (site["map"], site["map_layers"]) == ("../t.gpkg", {"buildings": ["buildings"]})
    assert (site["map_height_column"], site["map_height_unit"]) == ("floors", "levels")
    Image.new("L", (9, 9)).save("plan.png")
    assert main(["init", "csi.npy", "--map=plan.png", "--out=b"]) == 0
    assert "map_control_points in b/site.yaml" in capsys.readouterr().out


def test_inspect_says_what_it_guessed_and_left_out_and_draws_it(field, capsys):
    drawn = [(shapely.box(-5, -5, 5, 1), {"building": "yes"}), (BLOCKS[0][0], {"leisure": "park"})]
    with_map(field, save(Path("t.geojson"), drawn))
    assert main(["inspect", "csi.npy", "--site=site.yaml"]) == 0
    said = "".join(capsys.readouterr())
    for text in (
        "1 building, 15 m high",
        "inside a solid building whose height is guessed",
        "not buildings: 1",
    ):
        assert text in said
    site = Site.parse(field.keys | {"map": "t.geojson"}, "site")
    legend = map_figure(read_map(site), site).figure.legends[0]
    assert [text.get_text() for text in legend.texts][:2] == ["height guessed", "left out"]
