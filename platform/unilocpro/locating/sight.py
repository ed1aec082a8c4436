"""Identify LoS from CSI, with a classifier that no true label has taught.

A direct path loses only what free space takes, so gain times length is the same for all LoS users and far lower
for the rest. That labels the training set. The classifier learns those labels from features that ignore the
CSI's scale, so samples need no calibrated gain when they are located.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from unilocpro.arrays import Bools, Floats
from unilocpro.locating.features import PathSetFeatures
from unilocpro.radio.geometry import first_arrival
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.learning import Features
from unilocpro.settings.site import Site

_BELOW_FREE_SPACE_DB = 10.0
_FEWEST = 5
_RIVALS = 8
# Puts the few levels on a par with the hundreds of waves.
_LEVEL_SCALE = 4.0


@dataclass(frozen=True)
class SightClassifier:
    """Logistic regression. The last of `weights` is the intercept."""

    waves: Floats
    weights: Floats

    @classmethod
    def fitted(
        cls, paths: PathSets, los: Bools, site: Site, estimation: Estimation, rng: np.random.Generator
    ) -> Self:
        waves = PathSetFeatures.drawn(Features(), rng).waves
        inputs, sign = _inputs(paths, waves, site, estimation), np.where(los, 1.0, -1.0)

        def cost(weights: Floats) -> tuple[float, Floats]:
            margin = sign * (inputs @ weights)
            value = np.logaddexp(0, -margin).sum() + weights @ weights / 2
            return value, weights - (sign * expit(-margin)) @ inputs

        return cls(waves, minimize(cost, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B").x)

    def __call__(self, paths: PathSets, site: Site, estimation: Estimation) -> Bools:
        return _inputs(paths, self.waves, site, estimation) @ self.weights > 0


def free_space_labels(paths: PathSets, by_map: Bools, site: Site, estimation: Estimation) -> Bools | None:
    """Which samples that `by_map` puts in the LoS region are strong enough to be there.

    Returns:
        None if gains say nothing: the samples were scaled one by one, or there are too few to tell.
    """
    if min(by_map.sum(), (~by_map).sum()) < _FEWEST:
        return None
    first, _, length_m = _first_and_rivals(paths, site, estimation)
    level_db = 20 * np.log10(first * np.maximum(length_m, 1e-3))
    strong = level_db > np.quantile(level_db[by_map], 0.75) - _BELOW_FREE_SPACE_DB
    return by_map & strong if strong[~by_map].mean() < strong[by_map].mean() / 2 else None


def _first_and_rivals(paths: PathSets, site: Site, estimation: Estimation) -> tuple[Floats, Floats, Floats]:
    """The first arrival's amplitude with all within a bin of it, the other amplitudes, and its length."""
    first, station = (np.arange(len(paths)), first_arrival(paths, site, estimation)), site.base_station
    bins = np.abs(paths.cosine - paths.cosine[first][:, None]) * station.apertures
    near = (np.abs(paths.length_m - paths.length_m[first][:, None]) < site.delay_bin_m) & np.all(
        bins < 1, axis=2
    )
    amplitude = np.abs(paths.gain)
    return np.hypot.reduce(amplitude * near, axis=1), amplitude * ~near, paths.length_m[first]


def _inputs(paths: PathSets, waves: Floats, site: Site, estimation: Estimation) -> Floats:
    first, others, _ = _first_and_rivals(paths, site, estimation)
    rivals = -np.sort(-np.pad(others, [(0, 0), (0, _RIVALS)]), axis=1)[:, :_RIVALS]
    levels = np.log10(np.clip(rivals / first[:, None], 1e-3, 10)) + 2
    own = np.column_stack([levels, paths.count / 5 - 2, np.ones(len(paths))])
    return np.hstack([PathSetFeatures(waves)(paths, site), _LEVEL_SCALE * own])
