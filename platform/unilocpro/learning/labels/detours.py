"""Where the map's detours put the NLoS samples. Without those, UNILoc's labels."""

from dataclasses import replace

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples
from unilocpro.learning.labels import transport
from unilocpro.maps.evidence import likeliest_places

NEEDS = ("map",)
# For a start. The exact solve on the paper's grid would take as long as fifty steps of training.
_ENOUGH_TARGETS = 3000


def labels(examples: Examples, true: Metres | None) -> Metres:
    if examples.evidence is None:
        every = 1 + len(examples.targets) // _ENOUGH_TARGETS
        mass = examples.target_mass[::every]
        thinned = replace(examples, targets=examples.targets[::every], target_mass=mass / (mass.sum() or 1))
        return transport.labels(thinned if every > 1 else examples, true)
    moved = examples.labels.copy()
    moved[~examples.los] = likeliest_places(examples.evidence, examples.targets, examples.target_mass)
    return moved
