"""Choose a sweep's trials: on a grid, at random or by Optuna's TPE."""

import itertools
from collections.abc import Callable
from typing import Any

import optuna
from ray.tune.search import Searcher

from unilocpro.experiments.ledger import Ledger, Trial, trial_count
from unilocpro.settings.sweep import Range, Sweep

_RANDOM_START_TRIALS = 6


class LedgerSearcher(Searcher):
    """Hands Ray Tune the unsettled trials, each with the parameters that it had before if it had any."""

    def __init__(
        self, sweep: Sweep, ledger: Ledger, seed: int, order: Callable[[Trial], dict[str, Any]]
    ) -> None:
        super().__init__(metric="objective", mode="min")
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._sweep, self._ledger, self._seed, self._order = sweep, ledger, seed, order
        self._waiting = ledger.unsettled(trial_count(sweep))

    def suggest(self, trial_id: str) -> dict[str, Any] | str:
        if not self._waiting:
            return Searcher.FINISHED
        number = self._waiting.pop(0)
        earlier = self._ledger.trials.get(number)
        trial = Trial(number, earlier.parameters if earlier else self._choose(number))
        self._ledger.save(trial)
        return {"number": number, **self._order(trial)}

    def on_trial_complete(self, trial_id: str, result: dict | None = None, error: bool = False) -> None:
        """Nothing to do: each choice is made afresh from the ledger."""

    def save(self, checkpoint_path: str) -> None:
        """Nothing to do: the ledger is saved as it changes."""

    def _choose(self, number: int) -> dict[str, Any]:
        spans = self._sweep.parameters
        if self._sweep.search == "grid":
            points = itertools.product(*(span.extremes for span in spans.values()))
            return dict(zip(spans, next(itertools.islice(points, number, None)), strict=True))
        seed = (self._seed * 10_007 + number) % 2**32
        distributions = {key: _distribution(span) for key, span in spans.items()}
        if self._sweep.search == "random":
            study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        else:
            study = optuna.create_study(
                sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_START_TRIALS)
            )
            for trial in self._ledger.trials.values():
                if trial.objective is not None:
                    params = {key: _encoded(spans[key], value) for key, value in trial.parameters.items()}
                    study.add_trial(
                        optuna.create_trial(params=params, distributions=distributions, value=trial.objective)
                    )
        drawn = study.ask(distributions).params
        return {key: span.values[drawn[key]] if span.values else drawn[key] for key, span in spans.items()}


def _distribution(span: Range) -> Any:
    """A choice is drawn by its index, because its values may be lists."""
    if span.values:
        return optuna.distributions.CategoricalDistribution(range(len(span.values)))
    whole = isinstance(span.low, int) and isinstance(span.high, int)
    kind = optuna.distributions.IntDistribution if whole else optuna.distributions.FloatDistribution
    return kind(span.low, span.high, log=span.log)


def _encoded(span: Range, value: Any) -> Any:
    return span.values.index(value) if span.values else value
