import json

import pandas as pd
import pytest
import yaml

from end_to_end.harness import TINY, copy_stages, database, tracked_runs, unilocpro
from unilocpro.formats.settings.pipeline_file import read_pipeline


@pytest.mark.slow
def test_a_small_form_of_the_paper_gives_its_tables_and_figures_under_one_parent(finished, tmp_path):
    copy_stages(finished, tmp_path)
    paper = read_pipeline("paper", {}).model_dump(mode="json")
    few = ["model-based", "chart-affine-ot", "fingerprinting-2m", "unilocpro-published"]

    def cut(name, keep):
        return {"cases": [case for case in paper["studies"][name]["cases"] if keep(case)]}

    studies = dict.fromkeys(["speed", "speed-charts", "departures"])
    studies["localization"] = cut("localization", lambda case: case["method"] in few)
    studies["charting"] = cut("charting", lambda case: "+" not in case["label"])
    studies["training-time"] = {"set": {"training.checkpoint_every": 4}}
    studies["identification"] = {
        "values": [0.5, 1],
        "cases": [{"method": "uniloc", "set": {"identification.rule": "switch"}}],
    }
    small = {
        key: value
        for key, value in yaml.safe_load(TINY.read_text()).items()
        if key in ("site", "users", "tracing")
    }
    small |= {
        "extends": "paper",
        "methods": few,
        "studies": studies,
        "training": {"steps": 6, "warm_up_steps": 4},
    }
    (tmp_path / "small.yaml").write_text(yaml.safe_dump(small))
    printed = unilocpro("run", "small.yaml", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"}).stdout

    out = tmp_path / "runs/small"
    table = pd.read_csv(out / "tables/localization.csv").set_index("method")
    methods = json.loads((out / "metrics.json").read_text())["methods"]
    assert table.all_mae_m.to_dict() == pytest.approx(
        {name: methods[name]["errors"]["all"]["mae_m"] for name in few}
    )
    assert table.paper_all_mae_m.tolist() == [9.81, 16.45, 5.65, 4.17] and "(9.81)" in printed
    assert table.uses_labels.tolist() == [False, True, True, False]
    assert table.recipe.tolist() == ["ours", "ours", "ours", "published"]
    assert pd.read_csv(out / "tables/charting.csv").stress.nunique() == 10
    assert r"chart-affine-ot (uses labels) & ours & " in (out / "tables/localization.tex").read_text()
    for figure in (
        "error-cdf",
        "study-dissimilarity.04",
        "study-training-time",
        "study-identification.all_mae_m",
    ):
        assert (out / f"figures/{figure}.pdf").read_bytes().startswith(b"%PDF")
    runs = tracked_runs(database(tmp_path))[1]
    (parent,) = (run.info.run_id for run in runs if "mlflow.parentRunId" not in run.data.tags)
    assert {run.data.tags.get("mlflow.parentRunId", parent) for run in runs} == {parent}
    assert "charting: G-CIRA" in {run.info.run_name for run in runs}
