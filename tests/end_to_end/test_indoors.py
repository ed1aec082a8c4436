import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from end_to_end.harness import ROOT, sets, unilocpro
from rooms import room_csi, walks

pytestmark = pytest.mark.slow


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/indoors.md").read_text(), re.DOTALL)


def test_the_indoor_tutorial_calibrates_and_locates(tmp_path):
    xy, time_s, walk = walks(8)
    np.save(tmp_path / "csi.npy", room_csi(xy, (3, -3, 2, -2), (4, -6, 0, 2), np.arange(32) ** 2))
    pd.DataFrame({"time": time_s, "trajectory": walk}).to_csv(tmp_path / "times.csv", index=False)
    for name, text in zip(
        ("plan.geojson", "site.yaml", "room.yaml"), blocks("json") + blocks("yaml"), strict=True
    ):
        (tmp_path / name).write_text(text)
    for line in "".join(blocks("sh")).splitlines():
        assert "warning" not in unilocpro(*shlex.split(line)[1:], cwd=tmp_path).stderr
    for file in ("geometry.csv", "results/positions.csv", "positions.csv"):
        assert np.linalg.norm(pd.read_csv(tmp_path / file)[["x", "y"]] - xy, axis=1).mean() < 0.2
    assert "a cable delay of" in (tmp_path / "results/report.html").read_text()


def test_the_hall_is_simulated_from_its_floor_plan(tmp_path):
    unilocpro("run", "hall", *sets({"users.train": 400, "users.test": 100, "twin.users": 300}), cwd=tmp_path)
    methods = json.loads((tmp_path / "runs/hall/metrics.json").read_text())["methods"]
    assert len(methods) == 3 and all(own["errors"]["all"]["mae_m"] < 0.3 for own in methods.values())
