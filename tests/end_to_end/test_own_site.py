import json
import os
import re
import shlex
import subprocess
import sys
import urllib.request

import numpy as np
import pandas as pd
import pytest
import scipy.io
import shapely
import yaml

from end_to_end.harness import (
    ROOT,
    all_csi,
    answers,
    background,
    database,
    free_port,
    plan_of,
    predictions,
    true_table,
    unilocpro,
    wait_for,
)
from unilocpro import Model, UserError

# The two buildings of Sionna's street that stand in the user area or hide it: bounds and height.
BUILDINGS = [((-15.119, 9.5716, 16.0025, 37.4579), 50.9438), ((32.3566, 10.3373, 63.4781, 38.2236), 21.8155)]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)


def xy(table):
    return table[["x", "y"]].to_numpy()


@pytest.fixture
def own_files(finished, tmp_path):
    """The built-in run's training samples, as a user would bring them."""
    train = plan_of(finished)[1].train
    scipy.io.savemat(tmp_path / "csi.mat", {"H": all_csi(train).transpose(2, 1, 0)})
    observed = train.observations.read().to_pandas()
    pd.DataFrame({"Time": observed.time_s, "LoS": observed.los_flag.astype(int)}).to_csv(
        tmp_path / "times.csv", index=False
    )
    features = [
        {
            "type": "Feature",
            "properties": {"height": f"{height} m"},
            "geometry": shapely.box(*bounds).__geo_interface__,
        }
        for bounds, height in BUILDINGS
    ]
    (tmp_path / "street.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    for name, text in zip(("site.yaml", "street.yaml"), blocks("yaml"), strict=True):
        (tmp_path / name).write_text(text)
    return tmp_path


def test_the_tutorial_matches_the_built_in_run_of_the_same_data(finished, own_files):
    planner, plan = plan_of(finished)
    with (own_files / "street.yaml").open("a") as pipeline:
        yaml.safe_dump(planner.pipeline.model_dump(mode="json", include={"training", "loss"}), pipeline)
    for line in "".join(blocks("sh")).splitlines():
        unilocpro(*shlex.split(line)[1:], cwd=own_files)

    located, from_run = (
        xy(pd.read_csv(own_files / name)) for name in ("positions.csv", "results/positions.csv")
    )
    np.testing.assert_allclose(located, from_run, atol=1e-3)
    flags = plan.train.observations.read()["los_flag"].to_numpy()
    built_in = Model.load(finished / "runs/tiny/models/unilocpro").locate(all_csi(plan.train), los=flags)
    # Whether a doubtful first arrival counts as direct depends on the network.
    direct = (built_in.branch == "model-based") & (flags == 1) & (built_in.status == "ok")
    np.testing.assert_allclose(located[direct], built_in.xy[direct], atol=0.05)
    # Training magnifies the last bits of the CSI, so the two networks are equally good but not equal.
    # The few samples that fall to a rival place differ between them, and would decide a mean.
    true = xy(true_table(planner, plan.train))
    own_error, built_in_error = (
        np.median(np.linalg.norm(found - true, axis=1)) for found in (located, built_in.xy)
    )
    assert own_error == pytest.approx(built_in_error, rel=0.25)
    assert np.mean(np.linalg.norm(located - built_in.xy, axis=1) < built_in.radius_m) > 0.95
    scores = json.loads((own_files / "results/metrics.json").read_text())
    assert scores["warnings"] == [] and scores["methods"]["unilocpro"]["errors"] is None
    assert scores["methods"]["unilocpro"]["diagnostics"]["los_share"] == pytest.approx(flags.mean(), abs=0.03)


@pytest.mark.slow
def test_data_without_absolute_delays_gets_a_chart_and_is_told_so(finished, own_files):
    planner, plan = plan_of(finished)
    train = plan.train
    offsets = np.random.default_rng(0).random((300, 1, 1))
    np.save(own_files / "unsynchronised.npy", all_csi(train) * np.exp(2j * np.pi * offsets * np.arange(104)))
    true_table(planner, train).assign(time=pd.read_csv(own_files / "times.csv").Time).to_csv(
        own_files / "truth.csv", index=False
    )
    data = "data={file: unsynchronised.npy, table: truth.csv, relative_delays: true}"
    printed = unilocpro("run", "street.yaml", "--set", data, "--set=training.steps=100", cwd=own_files)
    assert "relative chart" in printed.stderr
    methods = json.loads((own_files / "runs/street/metrics.json").read_text())["methods"]
    assert list(methods) == ["chart"] and methods["chart"]["errors"] is None
    assert methods["chart"]["chart"]["trustworthiness"] > 0.8
    refused = unilocpro(
        "locate", "unsynchronised.npy", "--site=site.yaml", "--relative-delays", cwd=own_files, ok=False
    )
    assert "absolute delays" in refused.stderr


def test_locate_repeats_the_run_without_ray_and_keeps_unusable_rows(finished, tmp_path):
    csi, expected = all_csi(plan_of(finished)[1].scored), predictions(finished / "runs/tiny")
    csi[3], csi[7, 0, 0] = 0, np.nan
    np.save(tmp_path / "csi.npy", csi)
    expected[["true_los"]].rename(columns={"true_los": "los"}).to_csv(tmp_path / "flags.csv", index=False)
    arguments = ["locate", "csi.npy", f"--model={finished}/runs/tiny/models/unilocpro", "--table=flags.csv"]
    script = f"import sys, unilocpro.cli.main as cli; cli.main({arguments}); "
    script += "print(sorted({'ray', 'tensorflow'} & set(sys.modules)))"
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert printed.stdout.endswith("[]\n"), printed.stderr

    located = pd.read_csv(tmp_path / "positions.csv")
    assert located.status[[3, 7]].tolist() == ["all-zero", "not-finite"] and located.x[[3, 7]].isna().all()
    np.testing.assert_allclose(xy(located.drop([3, 7])), xy(expected.drop([3, 7])), atol=1e-3)

    # The test users stand in the order of their tour.
    observed = plan_of(finished)[1].scored.observations.read().to_pandas()
    observed.rename(columns={"los_flag": "los"}).to_csv(tmp_path / "flags.csv", index=False)
    for where in ("ray", "no-ray"):
        unilocpro(*arguments, f"--{where}", f"--out={where}.csv", cwd=tmp_path)
    # Ray's workers round differently, which can show in the last printed digit.
    pd.testing.assert_frame_equal(
        *(pd.read_csv(tmp_path / f"{where}.csv") for where in ("ray", "no-ray")), rtol=0, atol=1.5e-4
    )
    assert np.nanmax(np.abs(xy(pd.read_csv(tmp_path / "ray.csv")) - xy(located))) > 0.1


def test_positions_do_not_depend_on_container_dtype_axis_order_scale_or_phase(finished, tmp_path):
    model, csi = Model.load(finished / "runs/tiny/models/unilocpro"), all_csi(plan_of(finished)[1].scored)
    expected = model.locate(csi).xy
    np.savez(tmp_path / "parts.npz", H=np.stack([csi.real, csi.imag], axis=-1).transpose(2, 0, 1, 3))
    scipy.io.savemat(tmp_path / "double.mat", {"csi": csi.astype(complex).transpose(1, 2, 0)})
    for name in ("parts.npz", "double.mat"):
        np.testing.assert_array_equal(model.locate(tmp_path / name).xy, expected)
    moved = np.linalg.norm(model.locate(csi.astype(complex) * 3e12 * np.exp(1j)).xy - expected, axis=1)
    assert np.quantile(moved, 0.95) < 0.01
    with pytest.raises(UserError, match="los must hold"):
        model.locate(csi, los=[1, 0])


def test_a_map_in_degrees_gives_degrees_back(own_files):
    site = yaml.safe_load((own_files / "site.yaml").read_text()) | {
        "origin_lon_lat": [11.0, 0.0],
        "map": None,
    }
    (own_files / "site.yaml").write_text(yaml.safe_dump(site))
    unilocpro("locate", "csi.mat", "--site=site.yaml", cwd=own_files)
    located = pd.read_csv(own_files / "positions.csv")
    # Metres in a degree at the equator, on WGS 84.
    np.testing.assert_allclose(
        (located[["lon", "lat"]] - (11, 0)) * (111_319.5, 110_574.3), xy(located), atol=0.01
    )


def test_a_registered_model_has_few_files_and_loads_through_its_own_loader(finished, tmp_path):
    csi = all_csi(plan_of(finished)[1].scored)[::10]
    np.save(tmp_path / "csi.npy", np.stack([csi.real, csi.imag], axis=-1))
    # With the package imported, the model's copy of it need not be compiled.
    code = "import unilocpro, mlflow, numpy as np; "
    code += "folder = mlflow.artifacts.download_artifacts('models:/tiny-unilocpro/1', dst_path='.'); "
    code += "np.save('xy.npy', mlflow.pyfunc.load_model(folder).predict(np.load('csi.npy'))[['x', 'y']].astype(float))"
    environment = os.environ | {"MLFLOW_TRACKING_URI": database(finished)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    expected = Model.load(finished / "runs/tiny/models/unilocpro").locate(csi)
    np.testing.assert_allclose(np.load(tmp_path / "xy.npy"), expected.xy, atol=1e-3)
    assert len(list(tmp_path.rglob("*.zip"))) == 1 and len(list(tmp_path.rglob("*.py"))) == 1


@pytest.mark.slow
def test_the_served_model_answers_as_locate_does(finished, tmp_path):
    csi, port = all_csi(plan_of(finished)[1].scored)[::10], free_port()
    csi[2] = 0
    command = [
        "mlflow",
        "models",
        "serve",
        "-m",
        "models:/tiny-unilocpro/1",
        "--env-manager=local",
        f"--port={port}",
    ]
    with background(command, tmp_path, env={"MLFLOW_TRACKING_URI": database(finished)}) as server:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/ping") or server.poll() is not None)
        body = json.dumps({"inputs": np.stack([csi.real, csi.imag], axis=-1).tolist()}).encode()
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/invocations", body, {"Content-Type": "application/json"}
        )
        served = pd.DataFrame(json.load(urllib.request.urlopen(request, timeout=300))["predictions"])
    expected = Model.load(finished / "runs/tiny/models/unilocpro").locate(csi)
    np.testing.assert_allclose(xy(served).astype(float), expected.xy, atol=1e-3)
    assert served.status.tolist() == expected.status.tolist()
