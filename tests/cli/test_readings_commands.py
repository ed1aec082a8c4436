import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

from unilocpro import Model, UserError
from unilocpro.cli.main import main
from unilocpro.experiments.planning import Planner
from unilocpro.formats.models.model_files import encode_model
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.locating.perceptron import Perceptron
from unilocpro.runtime.stages import Graph
from unilocpro.settings.site import Site
from unilocpro.storage.folder import Folder

PLACES = {"a": [0, 0, 3], "b": [20, 0, 3], "c": [20, 15, 3], "d": [0, 15, 3]}
STATIONS = [{"name": name, "position": place} for name, place in PLACES.items()]
ARRAYS = {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 120e3, "subcarriers": 64} | {
    "base_stations": [one | {"antennas": 8, "axis": [1, 0, 0], "facing": [0, 1, 0]} for one in STATIONS]
}
XY = np.column_stack([np.linspace(2, 18, 30), np.linspace(3, 9, 30)])
WIDE = pd.DataFrame(
    {
        name: np.linalg.norm(np.column_stack([XY, [1.5] * 30]) - place, axis=1)
        for name, place in PLACES.items()
    }
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.yaml").write_text(yaml.safe_dump({"base_stations": STATIONS}))
    (tmp_path / "arrays.yaml").write_text(yaml.safe_dump(ARRAYS))
    timed = WIDE.assign(time_s=np.arange(30) / 2, trajectory=0)
    timed.to_csv("wide.csv", index=False)
    timed.melt(["time_s", "trajectory"], var_name="station", value_name="range_m").to_csv(
        "long.csv", index=False
    )


def run(line):
    return main(line.split())


def assert_located(line):
    assert run(f"locate {line}") == 0
    np.testing.assert_allclose(pd.read_csv("positions.csv")[["x", "y"]], XY, atol=0.2)


@pytest.mark.parametrize("site", ["site.yaml", "arrays.yaml"])
@pytest.mark.parametrize("table", ["long.csv", "wide.csv"])
def test_a_table_and_its_dataset_are_located(tmp_path, site, table):
    assert_located(f"{table} --site {site}")
    assert run(f"import {table} --site {site} --out dataset") == 0
    manifest = json.loads((tmp_path / "dataset/manifest.json").read_text())
    assert manifest["version"] == 3 and ("carrier_hz" in manifest["site"]) == (site == "arrays.yaml")
    assert_located("dataset --site site.yaml")
    assert run("inspect dataset") == run("init dataset --out drafts") == 0
    assert read_pipeline("drafts/pipeline.yaml", {}).site.station_names == list(PLACES)


def test_a_stored_model_of_csi_takes_readings_unless_it_has_a_network(tmp_path):
    locator = site_locator(Site.parse(ARRAYS, "site"))
    for name, content in encode_model(locator).items():
        (tmp_path / name).write_bytes(content)
    assert_located("long.csv --model .")
    with pytest.raises(UserError, match="has a network"):
        Model(replace(locator, network=Perceptron(()))).locate(WIDE)


def test_csi_is_refused_by_the_keys_that_the_site_lacks(capsys):
    np.save("csi.npy", np.ones((3, 4, 32), complex))
    assert run("locate csi.npy --site site.yaml") == 1
    assert "lacks carrier_hz, subcarrier_spacing_hz and subcarriers" in capsys.readouterr().err
    with pytest.raises(UserError, match="lacks carrier_hz"):
        Model.from_site("site.yaml").locate(np.load("csi.npy"))


@pytest.mark.parametrize("site", ["", "--site site.yaml"])
def test_inspect_tells_of_each_station_and_of_no_band(tmp_path, capsys, site):
    assert run(f"inspect long.csv {site} --out health.html") == 0
    printed, page = capsys.readouterr().out, (tmp_path / "health.html").read_text()
    assert "30 samples of readings from 4 stations" in printed and "station c hears 100%" in printed
    assert ("fit-excess" in page) == bool(site) and "subcarrier" not in printed + page


@pytest.mark.parametrize("table", ["long.csv", "wide.csv"])
def test_init_leaves_only_the_positions_to_fill_in(tmp_path, table):
    assert run(f"init {table} --out drafts") == 0
    text = (tmp_path / "drafts/site.yaml").read_text()
    for place in PLACES.values():
        text = text.replace("position:  # FILL IN", f"position: {place}", 1)
    (tmp_path / "drafts/site.yaml").write_text(text)
    assert_located(f"{table} --site drafts/site.yaml")


def test_a_pipeline_gets_geometry_in_place_of_networks(tmp_path):
    (tmp_path / "p.yaml").write_text("site: arrays.yaml\ndata: long.csv\nmethods: [unilocpro, chart]")
    planner = Planner(read_pipeline("p.yaml", {}), Graph(Folder(str(tmp_path / "store"))))
    assert [method.name for method in planner.usable_methods()] == ["model-based"]
    assert "model-based stands in for unilocpro, chart" in planner.notes[-1]
    (tmp_path / "p.yaml").write_text("site: site.yaml")
    with pytest.raises(UserError, match="only CSI can be simulated"):
        read_pipeline("p.yaml", {})


@pytest.mark.parametrize("site", ["site.yaml", "arrays.yaml"])
def test_python_takes_a_path_a_frame_or_columns(site):
    model = Model.from_site(site)
    for table in ("long.csv", pd.read_csv("long.csv"), WIDE, WIDE.to_dict("list")):
        np.testing.assert_allclose(model.locate(table).xy, XY, atol=0.2)
    follower = model.follow()
    for step in range(6):
        row = WIDE.iloc[step]
        sample = row.to_dict() if step % 2 else {"station": row.index, "range_m": row.to_numpy()}
        np.testing.assert_allclose(follower.locate(sample, time_s=step / 2).xy[0], XY[step], atol=0.3)


@pytest.mark.slow
def test_a_run_on_readings_stores_a_model_that_locates_them(tmp_path):
    (tmp_path / "p.yaml").write_text("site: site.yaml\ndata: long.csv\nmethods: [unilocpro]")
    done = subprocess.run(["unilocpro", "run", "p.yaml", "--out", "out"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(pd.read_csv("out/positions.csv")[["x", "y"]], XY, atol=0.2)
    stored = ("pipeline.yaml", "report.html", "models/model-based/model.json")
    assert not any("carrier_hz" in (tmp_path / "out" / name).read_text() for name in stored)
    assert_located("wide.csv --model out/models/model-based")
