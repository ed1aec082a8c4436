import numpy as np
import pytest

from unilocpro.errors import UserError
from unilocpro.formats.pipeline_file import read_pipeline
from unilocpro.learning.methods import Method
from unilocpro.stages.execution import here
from unilocpro.stages.planning import Planner
from unilocpro.storage.folder import Folder


@pytest.fixture
def planner(tmp_path):
    """400 recorded samples, whose rows alternate between four users. Sample 7 is all zeros."""
    csi = np.ones((400, 8, 16), np.complex64)
    csi[7] = 0
    np.save(tmp_path / "csi.npy", csi)
    (tmp_path / "side.csv").write_text(
        "time,trajectory\n" + "".join(f"{n // 4},{n % 4}\n" for n in range(400))
    )
    changes = {
        "site": {"subcarriers": 16, "base_station.antennas": 8, "map": None},
        "data": {"file": str(tmp_path / "csi.npy"), "table": str(tmp_path / "side.csv")},
        "training.max_samples": 200,
    }
    return Planner(read_pipeline("quickstart", changes), Folder(str(tmp_path / "stages")))


def test_batches_share_out_all_usable_samples_and_each_has_every_user(planner):
    plan = planner.plan(Method.named("chart"))
    paths = here(plan.train.paths.output, plan.train.paths.work)
    batches = [plan.job.selection.read(paths, batch)[0] for batch in range(4)]
    assert any("4 batches" in note for note in planner.notes)
    assert sorted(np.concatenate(batches)) == [sample for sample in range(400) if sample != 7]
    assert min(np.bincount(rows % 4, minlength=4).min() for rows in batches) >= 24


def test_what_needs_all_samples_at_once_is_refused_for_a_large_set(planner):
    planner.pipeline = planner.pipeline.changed({"features.kind": "angle-delay"})
    with pytest.raises(UserError, match=r"training\.max_samples \(200\)"):
        planner.plan(Method.named("chart"))
