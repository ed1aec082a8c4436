"""The samples keep their model-based positions, and the twin's own users bring theirs."""

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples

NEEDS = ("map", "twin")


def labels(examples: Examples, true: Metres | None) -> Metres:
    return examples.labels
