"""What models of versions 1 and 2 mean today. They have no law of errors, and no buildings to find detours among."""

from unilocpro.locating.alignment import Displacement
from unilocpro.locating.network import Network
from unilocpro.locating.perceptron import Perceptron

# Nine tenths of Student's t in the plane, with four degrees of freedom, lie within this many of its widths.
_RADIUS_IN_WIDTHS = 2.94
# For a model that stored no factor: about what those that did had found.
_USUAL_FACTOR = 3.0
# A network that its run distrusted keeps its positions, with radii so wide that they are suspect.
_DISTRUSTED_WIDENING = 10.0


def earlier_network(
    perceptron: Perceptron,
    displacement: Displacement | None,
    radius_factor: float | None,
    *,
    distrusted: bool = False,
) -> Network:
    """`radius_factor` turned its unsteadiness into its 90% radius."""
    factor = (radius_factor or _USUAL_FACTOR) * (_DISTRUSTED_WIDENING if distrusted else 1)
    return Network(perceptron, displacement, factor / _RADIUS_IN_WIDTHS)
