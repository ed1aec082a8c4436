"""True positions, for the supervised baselines."""

from unilocpro.arrays import Metres
from unilocpro.learning.examples import Examples

NEEDS = ("truth",)


def labels(examples: Examples, true: Metres | None) -> Metres:
    assert true is not None
    return true
