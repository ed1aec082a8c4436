from unilocpro.experiments.ledger import FINISHED, Ledger, Trial
from unilocpro.experiments.search import LedgerSearcher
from unilocpro.formats.settings.pipeline_file import read_sweep
from unilocpro.settings.sweep import Sweep
from unilocpro.storage.folder import Folder


def test_the_built_in_sweep_covers_the_papers_parameters_and_every_weight():
    sweep, pipeline = read_sweep("paper-parameters", {"seed": 3, "trials": 20})
    weights = {f"loss.{name}" for name in type(pipeline.loss).model_fields if name.endswith("_weight")}
    assert weights | {"dissimilarity.cutoff_m", "dissimilarity.path_decay_per_m"} <= set(sweep.parameters)
    assert (pipeline.seed, sweep.trials) == (3, 20)


def search(folder, kind, trials):
    spans = {"x": {"low": -10.0, "high": 10.0}, "layers": {"values": [[8], [8, 4]]}}
    sweep, ledger = (
        Sweep.parse({"pipeline": "", "search": kind, "trials": trials, "parameters": spans}, ""),
        Ledger(Folder(str(folder))),
    )
    searcher, asked = LedgerSearcher(sweep, ledger, 0, lambda trial: {}), []
    while (config := searcher.suggest("")) != searcher.FINISHED:
        trial = ledger.trials[config["number"]]
        ledger.save(
            Trial(trial.number, trial.parameters, FINISHED, [{"objective": abs(trial.parameters["x"] - 3)}])
        )
        asked.append(trial.number)
    return ledger, asked


def test_optuna_homes_in_where_random_search_does_not(tmp_path):
    late = [
        sum(search(tmp_path / kind, kind, 40)[0].trials[n].objective for n in range(20, 40))
        for kind in ("optuna", "random")
    ]
    assert late[0] < 0.7 * late[1]


def test_a_search_goes_on_with_the_unfinished_trials_and_their_parameters(tmp_path):
    ledger, _ = search(tmp_path, "optuna", 8)
    ledger.save(Trial(7, {"x": 1.25, "layers": [8]}))
    ledger, asked = search(tmp_path, "optuna", 10)
    assert asked == [7, 8, 9] and ledger.trials[7].parameters["x"] == 1.25
