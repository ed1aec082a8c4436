"""Where `map-based` puts the NLoS samples. Where geometry cannot say, UNILoc's labels."""

from dataclasses import replace

import numpy as np

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples
from unilocpro.learning.labels import transport

NEEDS = ("map",)
# For a start. The exact solve on the paper's grid would take as long as fifty steps of training.
_ENOUGH_TARGETS = 3000


def labels(examples: Examples, true: Metres | None) -> Metres:
    if examples.evidence is None or examples.believed is None:
        every = 1 + len(examples.targets) // _ENOUGH_TARGETS
        mass = examples.target_mass[::every]
        thinned = replace(examples, targets=examples.targets[::every], target_mass=mass / (mass.sum() or 1))
        return transport.labels(thinned if every > 1 else examples, true)
    return np.where(examples.los[:, None], examples.labels, examples.believed.xy)
