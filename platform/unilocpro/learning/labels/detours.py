"""Where the map's detours put the NLoS samples. Without those, UNILoc's labels."""

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples
from unilocpro.learning.labels import transport
from unilocpro.maps.evidence import likeliest_places

NEEDS = ("map",)


def labels(examples: Examples, true: Metres | None) -> Metres:
    if examples.evidence is None:
        return transport.labels(examples, true)
    moved = examples.labels.copy()
    moved[~examples.los] = likeliest_places(examples.evidence, examples.targets, examples.target_mass)
    return moved
