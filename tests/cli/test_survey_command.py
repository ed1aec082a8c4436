import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml

from courtyard import heard, users, yard_site
from rooms import room_site
from unilocpro import Model
from unilocpro.cli.main import main
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.site_file import read_site
from unilocpro.formats.survey_files import is_unedited, map_file
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.stations import separated
from unilocpro.survey.surveying import Survey

USERS = users(80, 0)
ANCHORS = {"<b>$a$": (0, 0, 3), "b": (55, 4, 3), "c": (62, 40, 3), "d": (8, 35, 3), "e": (30, -6, 3)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def write_site(values):
    with Path("site.yaml").open("w") as file:
        yaml.safe_dump(json.loads(json.dumps(values)), file)


def error_m(file="positions.csv"):
    return np.linalg.norm(pd.read_csv(file)[["x", "y"]] - USERS[:, :2], axis=1).mean()


def write_readings(order="<b>$a$ c b d e"):
    noise = np.random.default_rng(0).normal(0, 0.1, (len(ANCHORS), len(USERS)))
    each = zip(ANCHORS.items(), noise, strict=True)
    pd.DataFrame({name: np.linalg.norm(USERS - at, axis=1) + own for (name, at), own in each}).to_csv(
        "r.csv", index=False
    )
    each = zip(ANCHORS, order.split(), strict=True)
    write_site({"base_stations": [{"name": name, "position": ANCHORS[place]} for name, place in each]})


def test_the_corrected_site_file_locates_without_a_warning_and_the_given_one_is_kept(tmp_path, capsys):
    write_readings()
    given = (tmp_path / "site.yaml").read_bytes()
    assert run("survey r.csv --site site.yaml --out found") == 0
    assert "stations b and c are swapped" in capsys.readouterr().out
    assert run("locate r.csv --site found/site.yaml") == 0
    assert error_m() < 0.2 and "warning" not in capsys.readouterr().err
    assert (tmp_path / "site.yaml").read_bytes() == given
    assert "Stations b and c are swapped" in (tmp_path / "found/survey.html").read_text()


def test_locating_by_a_site_corrects_a_swap_and_says_so_with_names_as_text(tmp_path, capsys):
    write_readings("b <b>$a$ c d e")
    assert run("locate r.csv --site site.yaml") == 0
    assert error_m() < 0.2 and "stations <b>$a$ and b are swapped" in capsys.readouterr().err
    assert run("survey r.csv --site site.yaml") == 0
    assert "<b>$a$" not in (tmp_path / "survey/survey.html").read_text()


def test_only_an_unedited_result_is_replaced(tmp_path, capsys):
    write_readings()
    assert (
        run("survey r.csv --site site.yaml --out .") == 1 and "one of the inputs" in capsys.readouterr().err
    )
    assert run("survey r.csv --site site.yaml") == 0 == run("survey r.csv --site site.yaml")
    corrected = tmp_path / "survey/site.yaml"
    corrected.write_text(edited := corrected.read_text() + "clock: shared\n")
    assert run("survey r.csv --site site.yaml") == 1 and corrected.read_text() == edited


def test_a_conjugated_station_is_named_and_then_read_rightly_also_from_a_dataset(capsys):
    site = yard_site()
    each = zip(separated(heard(USERS, site, 0), site), site.stations, strict=True)
    parts = [synthesise_csi(paths, own) for paths, own in each]
    np.save("csi.npy", np.concatenate([parts[0], parts[1].conj(), *parts[2:]], axis=1))
    write_site(site.model_dump(mode="json"))
    assert run("locate csi.npy --site site.yaml") == 0
    assert "station 1 is conjugated" in capsys.readouterr().err
    assert set(pd.read_csv("positions.csv").reason) == {"site-fault"}
    assert (
        run("survey csi.npy --site site.yaml") == 0 == run("import csi.npy --site survey/site.yaml --out set")
    )
    for file in ("csi.npy", "set"):
        assert run(f"locate {file} --site survey/site.yaml") == 0
        assert error_m() < 0.4 and "warning" not in capsys.readouterr().err


def test_a_stations_offsets_are_taken_off_and_an_ignored_one_is_left_out():
    east, north = (USERS - ANCHORS["b"])[:, :2].T
    rows = {"sample_id": range(len(USERS)), "range_m": np.linalg.norm(USERS - ANCHORS["b"], axis=1) + 7}
    good = pd.DataFrame(rows | {"station": "b", "azimuth_deg": np.degrees(np.arctan2(east, north)) + 20})
    told = {"name": "b", "position": ANCHORS["b"], "range_offset_m": 7, "azimuth_offset_deg": 20}
    write_site({"base_stations": [told, {"name": "c", "position": ANCHORS["c"], "ignored": True}]})
    found = Model.from_site("site.yaml").locate(pd.concat([good, good.assign(station="c")]))
    assert np.median(np.linalg.norm(found.xy - USERS[:, :2], axis=1)) < 0.3


def test_a_written_map_reads_back_as_it_was(tmp_path):
    site, floor = room_site(), shapely.box(-1, -1, 17, 11)
    plan = FloorPlan.drawn([(floor, 3.2)], [(shapely.LineString([(8, 2), (8, 6)]), 0.5, 2.0)], site)
    written = Buildings.of([shapely.box(3, 3, 5, 4)], np.array([2.5]), np.array([1.8]), plan)
    (tmp_path / "map.geojson").write_bytes(content := map_file(Survey(site, floor, written)))
    write_site(site.model_dump(mode="json") | {"map": "map.geojson"})
    read = site_locator(read_site(tmp_path / "site.yaml"))
    assert is_unedited(content) and read.area.equals(floor)
    assert read.buildings.footprints[0].equals(written.footprints[0])
    assert (read.buildings.bases_m[0], read.buildings.heights_m[0]) == (1.8, 2.5)
    assert sorted(read.buildings.partitions[:, 1, 2]) == sorted(plan.partitions[:, 1, 2])
