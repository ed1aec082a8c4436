"""No command replaces a file that it read or that we did not write."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from radios import Field
from unilocpro.cli.main import main
from unilocpro.experiments.results_folder import ResultsFolder
from unilocpro.formats.csi.opening import files_of
from unilocpro.formats.settings.pipeline_file import pipeline_yaml, read_pipeline
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.settings.importing import ImportOptions
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Content

VERSION_1 = Path(__file__).parents[1] / "released/version-1"
LOCATE = ["locate", "csi.npy", "--site=site.yaml"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Field(3).save(tmp_path, with_map=True)
    Path("mine.yaml").write_text("site: site.yaml\ndata: {file: csi.npy}\nmethods: [model-based]\n")
    return tmp_path


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(arguments, cause, capsys):
    before = contents()
    capsys.readouterr()
    assert main(arguments) == 1 and cause in capsys.readouterr().err and contents() == before


@pytest.mark.parametrize("command", ["locate", "inspect"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize("name", ["map.geojson", "site.yaml", "csi.npy", "mine.yaml"])
def test_an_input_or_another_file_is_kept_through_links_too(command, link, name, capsys):
    if link:
        link(name, "link.csv")
    cause = "is kept" if name == "mine.yaml" else "one of the inputs"
    assert_refused([command, *LOCATE[1:], f"--out={'link.csv' if link else name}"], cause, capsys)


@pytest.mark.parametrize("command", ["locate", "inspect"])
@pytest.mark.parametrize("way", ["new/../{}", "new/deeper/../../{}", "link/../../{}", "mine.yaml/../{}"])
@pytest.mark.parametrize("name", ["map.geojson", "site.yaml", "csi.npy", "mine.yaml"])
def test_a_file_is_judged_where_it_really_lies(command, way, name, capsys):
    Path("a/b").mkdir(parents=True)
    Path("link").symlink_to("a/b")
    cause = "is kept" if name == "mine.yaml" else "one of the inputs"
    assert_refused([command, *LOCATE[1:], f"--out={way.format(name)}"], cause, capsys)
    assert not Path("new").exists()


def test_no_command_reaches_a_file_through_a_missing_folder(folder, capsys):
    Path("report.html").write_text("Mine.")
    assert_refused(["init", "csi.npy", "--out=new/.."], "site.yaml exists", capsys)
    assert_refused(["import", *LOCATE[1:], "--out=new/.."], "already exists", capsys)
    for out in ("new/..", f"file://{folder}/new/.."):
        assert_refused(["run", "mine.yaml", f"--out={out}"], "report.html exists", capsys)


def test_a_file_that_appears_during_the_work_is_kept(monkeypatch):
    from unilocpro.cli import files

    locate = files.position_columns
    monkeypatch.setattr(
        files, "position_columns", lambda *given: Path("positions.csv").write_text("Mine.") and locate(*given)
    )
    assert main(LOCATE) == 1 and Path("positions.csv").read_text() == "Mine."


@pytest.mark.parametrize(
    ("command", "out"),
    [("locate", "p.xlsx"), ("locate", "p.csv.gz"), ("locate", "P.MAT"), ("inspect", "p.pdf")],
)
def test_a_name_never_promises_another_format(command, out, capsys):
    assert_refused([command, *LOCATE[1:], f"--out={out}"], "end the name with", capsys)


def test_json_is_json_and_a_name_without_a_promise_is_csv():
    assert [main([*LOCATE, f"--out={out}"]) for out in ("p.json", "p.json", "p.txt")] == [0, 0, 0]
    points = [
        feature["geometry"]["coordinates"] for feature in json.loads(Path("p.json").read_text())["features"]
    ]
    assert points == pd.read_csv("p.txt")[["x", "y"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "out", ["model/model.json", "model/weights.npz", "dataset/truth.parquet", "dataset/manifest.json"]
)
def test_a_file_of_the_model_or_the_dataset_is_kept(out, capsys):
    shutil.copytree(VERSION_1, "old")
    assert_refused(
        ["locate", "old/dataset/manifest.json", "--model=old/model", f"--out=old/{out}"], out, capsys
    )


@pytest.mark.parametrize("out", ["positions.csv", "positions.parquet"])
def test_locate_repeats_over_its_own_output_unless_that_is_its_input_or_was_added_to(out, capsys):
    shutil.copy(VERSION_1 / "positions.csv", ".")
    assert [main([*LOCATE, f"--out={out}"]) for _ in range(2)] == [0, 0]
    assert_refused([*LOCATE, f"--out={out}", f"--table={out}"], "one of the inputs", capsys)
    pd.read_csv("positions.csv").assign(remark="mine").to_csv("positions.csv", index=False)
    assert_refused(LOCATE, "is kept", capsys)


@pytest.mark.parametrize(
    "name",
    [
        "positions.csv",
        "pipeline.yaml",
        "report.html",
        "metrics.json",
        "predictions.parquet",
        "models/model-based/model.json",
    ],
)
def test_a_run_refuses_before_any_work(name, capsys):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text('{"x": 1}\n')
    assert_refused(["run", "mine.yaml", "--out=."], f"{name} exists", capsys)


def test_a_sweep_refuses_before_any_work(capsys):
    Path("best.yaml").write_text("pipeline: mine.yaml\nparameters: {loss.los_weight: {values: [1]}}\n")
    assert_refused(["tune", "best.yaml", "--out=."], "one of the inputs", capsys)


def test_the_pipeline_that_a_run_left_runs_in_place_but_is_never_changed(folder, capsys):
    pipeline, left = read_pipeline("mine.yaml", {}), folder / "pipeline.yaml"
    left.write_bytes(pipeline_yaml(pipeline))
    results, written = ResultsFolder(Folder(str(folder)), [left]), left.stat().st_mtime_ns
    results.check(pipeline, pipeline.methods)
    results.write("pipeline.yaml", b"other")
    assert left.stat().st_mtime_ns == written
    assert_refused(["run", "pipeline.yaml", "--out=.", "--set=seed=3"], "one of the inputs", capsys)
    left.write_text(f"# Mine.\n{left.read_text()}")
    assert_refused(["run", "mine.yaml", "--out=."], "is kept", capsys)


def test_results_of_version_1_are_known_as_ours(folder):
    shutil.copytree(VERSION_1 / "model", "models/model-based")
    for name in ("pipeline.yaml", "positions.csv"):
        shutil.copy(VERSION_1 / name, ".")
    results = ResultsFolder(Folder(str(folder)), [])
    results.check(read_pipeline("mine.yaml", {}), ["model-based"])
    results.write("pipeline.yaml", b"new")
    assert Path("pipeline.yaml").read_text() == "new"


def test_a_datasets_key_covers_its_shards_when_its_manifest_is_named():
    manifest = Path(shutil.copytree(VERSION_1 / "dataset", "dataset")) / "manifest.json"
    before = Content.of(manifest, files_of(manifest, ImportOptions())).key
    Path("dataset/csi/00000.parquet").write_bytes(b"other")
    assert Content.of(manifest, files_of(manifest, ImportOptions())).key != before


@pytest.mark.parametrize("scene", [False, True])
def test_a_moved_dataset_is_whole_by_itself(folder, scene):
    Path("radio.csv").write_text("antenna,gain_db\n0,3\n")
    site = yaml.safe_load(Path("site.yaml").read_text()) | {"front_end": "radio.csv"}
    original = scene_files("simple_street_canyon")
    if scene:
        site["map"] = str(
            Path(shutil.copytree(next(iter(original.values())).parent, "scene")) / next(iter(original))
        )
    Path("site.yaml").write_text(yaml.safe_dump(site))
    drawn = Path("map.geojson").read_bytes()
    assert main(["import", "csi.npy", "--site=site.yaml", "--out=first"]) == 0
    Path("first").rename("moved")
    for name in ("map.geojson", "radio.csv"):
        Path(name).unlink()
    shutil.rmtree("scene", ignore_errors=True)
    Path("mine.yaml").write_text("data: {file: moved}\n")
    found = read_pipeline("mine.yaml", {}).site
    assert (
        str(folder) not in Path("moved/manifest.json").read_text()
        and "gain_db" in Path(found.front_end).read_text()
    )
    if scene:
        meshes = [
            {path.read_bytes() for path in list(files.values())[1:]}
            for files in (scene_files(found.map), original)
        ]
        assert meshes[0] == meshes[1]
    else:
        assert json.loads(Path(found.map).read_bytes()) == json.loads(drawn)


def test_sigterm_leaves_no_partial_file():
    script = "import os, signal, sys, unilocpro.cli.console as console, unilocpro.cli.main as cli\n"
    script += "console.Console.advance = lambda *words: os.kill(os.getpid(), signal.SIGTERM)\n"
    script += "sys.exit(cli.main(['import', 'csi.npy', '--site=site.yaml', '--out=dataset']))"
    before = set(Path().iterdir())
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (
        done.returncode == 128 + signal.SIGTERM
        and "Interrupted" in done.stderr
        and set(Path().iterdir()) == before
    )
