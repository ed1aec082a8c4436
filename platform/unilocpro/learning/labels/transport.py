"""UNILoc's labels: one OT solve moves the NLoS samples onto the map."""

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples
from unilocpro.maps.transport import transported

NEEDS = ("map",)


def labels(examples: Examples, true: Metres | None) -> Metres:
    moved, hidden = examples.labels.copy(), ~examples.los
    if len(examples.targets) and hidden.any():
        moved[hidden] = transported(moved[hidden], examples.targets, examples.target_mass)
    return moved
