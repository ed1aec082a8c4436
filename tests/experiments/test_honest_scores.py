"""No figure flatters, and no label-free method can reach the truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from radios import Field
from unilocpro import UserError
from unilocpro.experiments.planning import Planner
from unilocpro.experiments.scoring import Scorer
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.learning.methods import FAMILIES, Method
from unilocpro.locating.features import PathSetFeatures
from unilocpro.locating.network import Network
from unilocpro.locating.perceptron import Perceptron
from unilocpro.reporting.results import RunResult
from unilocpro.reporting.tables import diagnostic_rows, reliability_rows, result_rows
from unilocpro.runtime.stages import Graph
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import outputs_in


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Plans for twenty users in the street, of whom five are not heard, with a side table that tests may change."""
    folder, field = tmp_path_factory.mktemp("recording"), Field(20)
    field.csi[:5] = 0
    field.keys["map"] = "simple_street_canyon"
    field.save(folder)
    table = pd.DataFrame(field.xy, columns=["x", "y"]).assign(time=range(20), los=np.arange(20) % 2)

    def planner(table=table, **changes):
        table.to_csv(folder / "table.csv", index=False)
        (folder / "mine.yaml").write_text(
            "site: site.yaml\ndata: {file: csi.npy, table: table.csv}\narea_m: [-50, 1, 50, 60]"
        )
        return Planner(
            read_pipeline(str(folder / "mine.yaml"), changes), Graph(Folder(str(folder / "stages")))
        )

    return planner, table


def scored(planner, share=0.9):
    """The result of a model whose network puts every sample a kilometre away."""
    plan = planner.plan(Method.named("unilocpro"))
    for output, node in sorted(
        planner.graph.lineage([plan.scored.paths]).items(), key=lambda item: item[1].depth
    ):
        output.write(0, node.task.shard(0))
    network = Perceptron(((np.zeros((2, 2)), np.full(2, 1000.0)),))
    locator = replace(
        plan.untrained, features=PathSetFeatures(np.ones((2, 1))), network=Network(network, share=share)
    )
    return Scorer.of(plan).result(plan, locator, None)


@pytest.mark.parametrize(
    "name", [name for name in FAMILIES if FAMILIES[name].labels and not Method.named(name).uses_labels]
)
def test_true_positions_are_no_part_of_a_label_free_training(recording, name):
    planner, table = recording
    planners = planner(), planner(table.assign(x=table.y)), planner(table.assign(time=table.time**2))
    true, scrambled, retimed = (each.plan(Method.named(name)) for each in planners)
    assert (
        true.scored.truth != scrambled.scored.truth
        and true.job.folder == scrambled.job.folder != retimed.job.folder
    )
    read = outputs_in([true.job.inputs, [node.task.arguments for node in planners[0].graph.nodes.values()]])
    assert true.train.paths in read and true.train.truth not in read


def test_a_network_that_is_absurd_spoils_no_position_and_gains_no_evidence(recording):
    absurd, idle = (scored(recording[0](), share=share) for share in (0.9, 0))
    moved_m = np.linalg.norm(absurd.estimates - idle.estimates, axis=1)[5:]
    # The map hides most of these users, and the centre of so broad a belief depends on how finely it is searched.
    assert (moved_m < idle.located.radius_m[5:]).all() and np.quantile(moved_m, 0.25) < 0.01
    assert absurd.diagnostics["held_out_evidence"] == pytest.approx(
        idle.diagnostics["held_out_evidence"] + np.log(0.1), abs=0.3
    )


def test_flags_are_not_scored_against_themselves(recording):
    assert set(scored(recording[0]()).reliability) == {"los_accuracy_without_flags", "radius_coverage"}


def test_every_table_shows_the_share_placed(recording):
    method = scored(recording[0]())
    run = RunResult("", {}, None, None, None, None, {}, (method,), (), ())
    for header, row in (result_rows(run), diagnostic_rows(run), reliability_rows(run)):
        assert row[header.index("placed")] == "75.0%"


@pytest.mark.parametrize(("rule", "accuracy"), [("learned", None), ("flag-and-map", 1)])
def test_without_an_identifier_no_split_has_flags(tmp_path, rule, accuracy):
    planner = Planner(
        read_pipeline("quickstart", {"identification.rule": rule}), Graph(Folder(str(tmp_path)))
    )
    for split in ("validation", "test"):
        plan = planner.plan(Method.named("unilocpro"), split)
        for samples in (plan.train, plan.scored):
            assert planner.graph.nodes[samples.observations].task.arguments[-2] == accuracy


@pytest.mark.parametrize("spacing_m", [0.001, 0.05])
def test_a_grid_that_is_too_fine_is_refused_in_planning(tmp_path, spacing_m):
    planner = Planner(
        read_pipeline("quickstart", {"transport.grid_spacing_m": spacing_m}), Graph(Folder(str(tmp_path)))
    )
    with pytest.raises(UserError, match=r"transport\.grid_spacing_m"):
        planner.plan(Method.named("unilocpro"))
