"""`init` and `inspect` on recordings of several stations, and what `init` says of the files beside a recording."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from radios import Field
from sites import outside_data
from unilocpro.cli.main import main
from unilocpro.formats.csi.station_counts import antennas_by_station
from unilocpro.formats.settings.pipeline_file import read_pipeline

POSITIONS = ([0, 0, 12], [-70, -20, 10], [80, -45, 15])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stations(*antennas, users=40):
    """Fields with one seed have the same users."""
    return [Field(users, count, position=at) for count, at in zip(antennas, POSITIONS, strict=False)]


def listed(*entries):
    Path("logs.yaml").write_text(yaml.safe_dump({"stations": list(entries)}))
    return "logs.yaml"


def drafted_antennas():
    return [station["antennas"] for station in yaml.safe_load(Path("site.yaml").read_text())["base_stations"]]


def test_a_list_gives_a_draft_that_locates_once_it_is_filled_in(capsys):
    fields = stations(8, 12, 1)
    for number, field in enumerate(fields):
        np.savez(f"{number}.npz", H=field.csi.squeeze(), noise=field.noise(field.csi.squeeze().shape))
    assert main(["init", listed("0.npz", "1.npz", "2.npz"), "--key=H"]) == 0
    printed = capsys.readouterr()
    assert "40 samples of 21 antennas by 96 subcarriers" in printed.out and "no effect" not in printed.err
    assert "Fill in carrier_hz, subcarrier_spacing_hz, position, axis, facing in" in printed.out
    assert drafted_antennas() == [8, 12, 1]

    positions, mine = iter(POSITIONS), fields[0].keys | fields[0].keys["base_station"]
    filled = re.sub(
        r"(\w+): +# FILL IN",
        lambda key: f"{key[1]}: {next(positions) if key[1] == 'position' else mine[key[1]]}",
        Path("site.yaml").read_text(),
    )
    Path("site.yaml").write_text(filled)
    assert read_pipeline("pipeline.yaml", {}).data.key == "H"
    assert main(["locate", "logs.yaml", "--site=site.yaml", "--key=H"]) == 0
    assert np.median(fields[0].errors(pd.read_csv("positions.csv")[["x", "y"]].to_numpy())) < 0.5


def test_inspect_tells_of_each_file_and_an_entry_keeps_its_own_key(capsys):
    first, second = stations(8, 12)
    second.csi[:, 3] = 0
    np.savez("a.npz", H=first.csi, other=first.csi[:7])
    np.savez("b.npz", H=second.csi[:7], mine=second.csi)
    assert (
        main(["inspect", listed("a.npz", {"file": "b.npz", "key": "mine"}), "--key=H", "--out=a.html"]) == 0
    )
    printed = capsys.readouterr().out
    assert "at base_stations.0, a.npz holds 40 samples of 8 antennas" in printed
    assert "at base_stations.1, there is no usable signal on 1 of 12 antennas: 3" in printed
    assert "b.npz holds 40 samples" in Path("a.html").read_text()


def test_files_of_other_bands_are_named(capsys):
    first, second = stations(8, 12)
    np.save("a.npy", first.csi)
    np.save("b.npy", second.csi[..., :64])
    assert main(["init", listed("a.npy", "b.npy")]) == 1
    assert "96, 64 subcarriers" in capsys.readouterr().err and not Path("site.yaml").exists()


def test_stations_in_one_array_are_suggested_and_not_called_dead(capsys):
    np.save("csi.npy", np.concatenate([field.csi for field in stations(16, 4, 8)], axis=1))
    assert main(["init", "csi.npy"]) == 0
    printed = capsys.readouterr().out
    assert "3 stations, with 16, 4, 8 antennas" in printed and "no usable signal" not in printed
    assert drafted_antennas() == [16, 4, 8]


@pytest.mark.parametrize("dead", ["zero", "noise", "stuck", "missing"])
def test_dead_antennas_are_no_station(dead):
    field = Field()
    block = field.csi[:, 8:16]
    block[:] = {"zero": 0, "noise": field.noise(block.shape, 1), "stuck": 1 + 1j, "missing": np.nan}[dead]
    assert antennas_by_station(field.csi) == [24]


def test_antennas_that_fade_independently_are_one_station():
    real, imag = np.random.default_rng(0).normal(size=(2, 60, 8, 12))
    assert antennas_by_station(np.fft.fft(real + 1j * imag, 96)) == [8]


def test_measured_samples_of_one_array_are_one_station(capsys):
    assert main(["inspect", str(outside_data("kuleuven-ula"))]) == 0
    assert "stations" not in capsys.readouterr().out


def test_init_says_why_it_leaves_out_each_table_and_map(capsys):
    np.save("csi.npy", Field().csi)
    Path("short.csv").write_text("time\n1\n2\n")
    Path("walks.csv").write_text("trajectory\n" + "0\n" * 40)
    for name in ("a.csv", "b.csv"):
        Path(name).write_text("time\n" + "".join(f"{second}\n" for second in range(40)))
    Path("town.shp").write_bytes(b"\0\0\x27\x0a")
    assert main(["init", "csi.npy"]) == 0
    said = capsys.readouterr().err
    assert re.search(r"short\.csv is left out: .*\b2 rows.*40", said)
    assert "walks.csv is left out: it has no column of times" in said
    assert "a.csv, b.csv all have times" in said and re.search(r"town\.shp is left out: .*truncated", said)
    assert "table" not in yaml.safe_load(Path("pipeline.yaml").read_text())["data"]
