"""The samples start where they are taught to be, and the twin's own users bring theirs."""

import numpy as np

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples

NEEDS = ("map", "twin")


def labels(examples: Examples, true: Metres | None) -> Metres:
    assert examples.taught is not None
    return np.where(examples.los[:, None], examples.labels, examples.taught.xy)
