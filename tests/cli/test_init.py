import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml

from radios import Field
from sites import outside_data
from unilocpro.cli.main import main
from unilocpro.errors import UserError
from unilocpro.formats.csi.stand_in_site import stand_in_site
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.settings.importing import ImportOptions


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_leaves_only_what_the_user_alone_knows_and_then_gives_a_pipeline(tmp_path, capsys):
    field = Field().through_a_real_radio()
    field.save(tmp_path, with_map=True).unlink()
    np.save("a #1: 'b'.npy", np.fft.ifftshift(field.csi, axes=2))
    Path("times.csv").write_text("time\n" + "".join(f"{second}\n" for second in range(40)))
    Path("other.csv").write_text("time\n1\n2\n")
    assert main(["init", "a #1: 'b'.npy", "--out=new"]) == 0
    printed = capsys.readouterr().out
    assert "Fill in carrier_hz, subcarrier_spacing_hz, position, axis, facing in" in printed
    assert "Check user_height_m" in printed
    with pytest.raises(UserError, match="'carrier_hz' is empty"):
        read_pipeline("new/pipeline.yaml", {})

    site, mine = Path("new/site.yaml"), field.keys | field.keys["base_station"]
    assert "1 of 24 antennas: 7" in site.read_text()
    site.write_text(re.sub(r"(\w+): +# FILL IN", lambda key: f"{key[1]}: {mine[key[1]]}", site.read_text()))
    pipeline = read_pipeline("new/pipeline.yaml", {})
    assert pipeline.site.base_station == field.site.base_station and pipeline.site.subcarriers == 96
    assert pipeline.data.fft_order and pipeline.methods == ("model-based", "unilocpro")
    named = pipeline.data.file, pipeline.data.table, pipeline.site.map
    assert [Path(name).name for name in named] == ["a #1: 'b'.npy", "times.csv", "map.geojson"]

    before = site.read_text()
    assert main(["init", "csi.npy", "--out=new"]) == 1 and site.read_text() == before


@pytest.mark.parametrize(
    ("samples", "order"), [(150, (2, 1, 0)), (150, (1, 2, 0)), (150, (1, 0, 2)), (40, (0, 1, 2))]
)
def test_the_samples_axis_is_found_without_a_site(capsys, samples, order):
    np.save("csi.npy", Field(samples).csi.transpose(order))
    Path("times.csv").write_text("time\n" + "".join(f"{second}\n" for second in range(samples)))
    for command in ("inspect", "init"):
        assert main([command, "csi.npy"]) == 0
        printed = capsys.readouterr()
        assert f"{samples} samples of 24 antennas by 96 subcarriers" in printed.out
        assert "--axes" in printed.err and "warning" not in printed.err
    assert yaml.safe_load(Path("pipeline.yaml").read_text())["data"]["table"] == "times.csv"


@pytest.mark.parametrize("shape", [(8, 4, 20_000), (4, 8, 20_000), (20_000, 4, 8)])
def test_a_very_long_axis_counts_the_samples(shape):
    np.save("csi.npy", np.ones(shape, np.complex64))
    assert stand_in_site(Path("csi.npy"), ImportOptions()).csi_shape == (4, 8)


def test_init_needs_nothing_more_for_a_dataset(tmp_path):
    field = Field(3)
    assert main(["import", "csi.npy", f"--site={field.save(tmp_path, with_map=True)}", "--out=set"]) == 0
    assert main(["init", "set", "--out=new"]) == 0
    site = read_pipeline("new/pipeline.yaml", {}).site
    assert site.base_station == field.site.base_station and Path(site.map).is_file()


def test_init_takes_the_band_from_a_format_that_knows_it():
    assert main(["init", str(outside_data("kuleuven-ula"))]) == 0
    assert yaml.safe_load(Path("site.yaml").read_text())["subcarriers"] == 100


@pytest.mark.parametrize("origin", [None, [11.57, 48.14]])
def test_geojson_has_the_rows_of_the_csv_and_is_replaced_only_while_it_is_ours(tmp_path, origin):
    field = Field(3)
    field.csi[1], field.keys["origin_lon_lat"] = 0, origin
    locate = ["locate", "csi.npy", f"--site={field.save(tmp_path)}"]
    assert [main([*locate, f"--out=out.{kind}"]) for kind in ("csv", "geojson", "geojson")] == [0, 0, 0]
    table, document = pd.read_csv("out.csv"), json.loads(Path("out.geojson").read_text())
    first, silent, _ = document["features"]
    point = shapely.from_geojson(json.dumps(first))
    assert [point.x, point.y] == table.loc[0, ["lon", "lat"] if origin else ["x", "y"]].tolist()
    assert silent["geometry"] is None and silent["properties"]["status"] == "all-zero"
    Path("out.geojson").write_text(Path("out.geojson").read_text().replace('"status"', '"mine": 1, "status"'))
    assert main([*locate, "--out=out.geojson"]) == 1


def test_geojson_on_a_national_grid_names_the_maps_crs(tmp_path):
    field, crs = Field(3), {"type": "name", "properties": {"name": "EPSG:32632"}}
    field.keys["base_station"]["position"] = [500_000, 5_400_000, 12]
    site = field.save(tmp_path, with_map=True)
    region = {
        "type": "Feature",
        "geometry": shapely.box(499_900, 5_400_010, 500_100, 5_400_100).__geo_interface__,
    }
    features = [region | {"properties": {"kind": "region"}}]
    Path("map.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    assert main(["locate", "csi.npy", f"--site={site}", "--out=out.geojson"]) == 0
    assert json.loads(Path("out.geojson").read_text())["crs"] == crs
