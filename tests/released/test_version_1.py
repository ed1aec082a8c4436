"""The files beside this one are as commit 42901c3 stored them. Never write them again."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from unilocpro import Model
from unilocpro.experiments.planning import Planner
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.released.moved import MOVED
from unilocpro.runtime.stages import Graph
from unilocpro.storage.folder import Folder

STORED = Path(__file__).with_name("version-1")


def test_the_model_places_the_dataset_as_well_as_it_did():
    before, now = (
        pd.read_csv(STORED / "positions.csv"),
        Model.load(STORED / "model").locate(STORED / "dataset"),
    )
    assert set(before.branch) == {"network", "model-based"} and np.mean(now.branch == before.branch) > 0.9
    truth = pd.read_parquet(STORED / "dataset/truth.parquet")[["x", "y"]].to_numpy()
    was_m, is_m = (np.linalg.norm(xy - truth, axis=1) for xy in (before[["x", "y"]].to_numpy(), now.xy))
    assert (
        is_m.mean() < 1.02 * was_m.mean()
        and np.mean(is_m < now.radius_m) >= np.mean(was_m < before.radius_m) - 0.05
    )


def test_the_site_file_still_describes_the_dataset():
    truth = pd.read_parquet(STORED / "dataset/truth.parquet")[["x", "y"]]
    xy = Model.from_site(STORED / "site.yaml").locate(STORED / "dataset").xy
    assert np.median(np.linalg.norm(xy - truth, axis=1)) < 0.3


def test_the_pipeline_keeps_its_settings_and_can_be_planned(tmp_path):
    pipeline = read_pipeline(str(STORED / "pipeline.yaml"), {})
    assert (pipeline.version, pipeline.training.layers, pipeline.estimation.first_arrival_range_db) == (
        1,
        (16,),
        45,
    )
    planner = Planner(pipeline, Graph(Folder(str(tmp_path))))
    assert [planner.plan(method).train.csi.samples for method in planner.usable_methods()] == [60, 60]


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_found_under_its_old_name(old):
    package, _, name = old.rpartition(".")
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
    assert getattr(importlib.import_module(package), name) is importlib.import_module(MOVED[old])
