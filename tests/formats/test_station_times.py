from pathlib import Path

import numpy as np
import pytest
import yaml

from sites import joint_site
from unilocpro import Model, UserError
from unilocpro.cli.main import main
from unilocpro.experiments.planning import Planner
from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.runtime.stages import Graph
from unilocpro.settings.importing import ImportOptions
from unilocpro.storage.folder import Folder

SITE, TIME_S = joint_site("shared", antennas=(8, 8, 8)), np.arange(10)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.yaml").write_text(yaml.safe_dump(SITE.model_dump(mode="json")))


def listed(*times, **of_the_first):
    for number, own in enumerate(times):
        np.save(f"{number}.npy", np.ones((len(own), 8, 128), np.complex64))
        Path(f"{number}.csv").write_text("\n".join(map(str, ["time", *own])))
    stations = [{"file": f"{number}.npy", "table": f"{number}.csv"} for number in range(len(times))]
    stations[0] |= of_the_first
    Path("logs.yaml").write_text(yaml.safe_dump({"stations": stations}))
    return Path("logs.yaml")


def planned(**data):
    values = {"site": "site.yaml", "data": {"file": "logs.yaml"} | data, "methods": ["model-based"]}
    Path("pipeline.yaml").write_text(yaml.safe_dump(values))
    return Planner(read_pipeline("pipeline.yaml", {}), Graph(Folder(str(Path("store").resolve())))).recorded


TWO_DAYS = 1_700_000_000 + np.concatenate([TIME_S, TIME_S + 86_400])


@pytest.mark.parametrize(
    ("times", "said"),
    [
        ((TIME_S, TIME_S + 3600, TIME_S), "base_stations.1 (1.npy) begin 3,600 s after"),
        ((TIME_S, TIME_S + 8, TIME_S + 8), "base_stations.0 (0.npy) begin 8 s before"),
        ((TWO_DAYS, TWO_DAYS, TWO_DAYS + 3600), "base_stations.2 (2.npy) begin 3,600 s after"),
    ],
)
def test_the_station_whose_times_hardly_overlap_is_named_with_its_gap(times, said):
    with open_csi(listed(*times), SITE, ImportOptions()) as source:
        assert said in source.warnings[0]
        assert sum("begin" in warning for warning in source.warnings) == 1


def test_a_station_that_shares_no_sample_is_left_out():
    logs = listed(TIME_S - 3600, TIME_S, TIME_S)
    Path("0.csv").write_text("time,walk\n" + "".join(f"{now - 3600},a\n" for now in TIME_S))
    with open_csi(logs, SITE, ImportOptions()) as source:
        assert source.side.time_s.tolist() == TIME_S.tolist() and source.side.trajectory is None
        assert not source.read(0, 10)[:, :8].any() and source.read(0, 10)[:, 8:].all()
        assert "left out base_stations.0" in source.warnings[1]


def test_stations_that_hear_only_a_part_of_the_walk_get_no_warning():
    with open_csi(listed(TIME_S, TIME_S[:3], TIME_S[7:]), SITE, ImportOptions()) as source:
        assert source.warnings == ()


def test_logs_that_share_nothing_are_refused_with_their_gaps():
    with pytest.raises(UserError, match=r"1\.npy\) begin 60 s after.*2\.npy\) begin 120 s after"):
        open_csi(listed(TIME_S, TIME_S + 60, TIME_S + 120), SITE, ImportOptions())


def test_the_gap_is_a_warning_wherever_the_logs_are_read(capsys):
    logs = listed(TIME_S, TIME_S + 3600, TIME_S)
    for command, out in (("locate", "p.csv"), ("import", "dataset"), ("inspect", "page.html")):
        main([command, "logs.yaml", "--site", "site.yaml", "--out", out])
        assert "warning: the times of base_stations.1" in capsys.readouterr().err
    with pytest.warns(UserWarning) as caught:
        Model.from_site("site.yaml").locate(logs)
    assert "3,600 s after" in str(caught[0].message) and "3,600 s after" in planned().warnings[0]


def test_a_spelling_named_for_a_list_serves_each_file_that_names_none():
    packed = [143059500, 143100000]
    listed([52259500, 52260000], packed, packed, time_format="ms")
    with pytest.raises(UserError, match=r"1\.csv.*time_format"):
        planned()
    assert planned(time_format="hhmmssfff").csi.samples == 2
    main(["import", "logs.yaml", "--site", "site.yaml", "--time-format", "hhmmssfff", "--out", "dataset"])
    with open_csi(Path("dataset"), SITE, ImportOptions()) as source:
        assert source.side.time_s.tolist() == [52259.5, 52260]
