"""A learned correction of geometry, for places where echoes crowd the direct path.

Echoes pull a position one way or another, and leave a trace in how each station's first arrival misses it. A ridge
regression learns what that trace means in each part of the place. It is taught by the smoothed walks, and by a twin.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from unilocpro.arrays import Floats, Metres
from unilocpro.radio.multilateration import Fix
from unilocpro.radio.stations import clock_offsets_m, direct_readings, reading_deviations
from unilocpro.settings.site import Site

_WAVES, _REACH_IN_SIZES = 20, 0.2
_MISS_IN_DEVIATIONS, _PULL_IN_SPREADS = 3.0, 3.0
_PENALTIES = 4.0 ** np.arange(-1, 6)
_FEWEST = 200


@dataclass(frozen=True)
class Refinement:
    """Attributes:
    waves: Of the position, shape [2, waves], in radians a metre.
    weights: Shape [features, 2].
    left: The share of geometry's error that remained on samples that were left out, shape [1].
    """

    waves: Floats
    weights: Floats
    left: Floats

    @classmethod
    def fitted(
        cls, readings: Floats, fix: Fix, better: Metres, site: Site, size_m: float, rng: np.random.Generator
    ) -> Self | None:
        """From `first_readings`, their `fix` and `better` positions, NaN where there is none. None if it gains nothing."""
        rows = fix.sure & np.isfinite(better).all(axis=1)
        if rows.sum() < _FEWEST:
            return None
        waves = rng.normal(size=(2, _WAVES)) / (_REACH_IN_SIZES * size_m)
        most_m = _PULL_IN_SPREADS * np.median(fix.spread_m[rows])
        pull = np.clip(better[rows] - fix.xy[rows], -most_m, most_m)
        left, strength, right = scipy.linalg.svd(_features(readings[rows], fix.xy[rows], waves, site), False)

        def missed(penalty: float) -> float:
            """With each sample left out in turn, in closed form."""
            kept = left * strength**2 / (strength**2 + penalty)
            return float(
                np.sum(((pull - kept @ (left.T @ pull)) / (1 - np.sum(kept * left, axis=1)[:, None])) ** 2)
            )

        penalty = min(_PENALTIES, key=missed)
        share = np.sqrt(missed(penalty) / max(np.sum(pull**2), 1e-30))
        weights = right.T * strength / (strength**2 + penalty) @ (left.T @ pull)
        return cls(waves, weights, np.array([share])) if 0 < share < 1 else None

    def __call__(self, readings: Floats, fix: Fix, site: Site) -> Fix:
        moved = _features(readings, np.nan_to_num(fix.xy), self.waves, site) @ self.weights
        return fix._replace(xy=fix.xy + moved, spread_m=fix.spread_m * self.left)


def _features(readings: Floats, xy: Metres, waves: Floats, site: Site) -> Floats:
    miss = readings - direct_readings(xy, site)
    miss[..., -1] -= clock_offsets_m(miss[..., -1], site)
    trace = np.tanh(np.nan_to_num(miss) / (_MISS_IN_DEVIATIONS * reading_deviations(site)))
    trace = np.column_stack([*trace.swapaxes(0, 1), np.ones(len(xy))])
    place = np.hstack([np.cos(xy @ waves), np.sin(xy @ waves)]) / np.sqrt(3 * _WAVES)
    return (trace[:, :, None] * place[:, None]).reshape(len(xy), trace.shape[1] * place.shape[1])
