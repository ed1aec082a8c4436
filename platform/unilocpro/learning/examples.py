"""All that training is given. Only a supervised method's `labels` are true positions."""

from dataclasses import dataclass

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.maps.motion import Timeline


@dataclass(frozen=True)
class Examples:
    """Attributes:
    features: Shape [samples, features].
    labels: Shape [samples, 2]. Those of LoS samples are their model-based positions.
    los: The samples identified as LoS.
    dissimilarity: Of the pairs i < j, row after row as in SciPy's `pdist`.
    targets, target_mass: The OT grid, shapes [points, 2] and [points].
    """

    features: Floats
    labels: Metres
    los: Bools
    timeline: Timeline
    dissimilarity: Floats | None
    targets: Metres
    target_mass: Floats
