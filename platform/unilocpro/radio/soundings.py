"""What a simulated radio sounds of the band and the array in each sample."""

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.radio.layout import subcarrier_places
from unilocpro.settings.site import Site

# Those of `settings.simulation.Radio` that `as_sounded` takes.
SOUNDING_KEYS = {"hopping_subbands", "stitched_subbands", "narrow_share", "missed_share"}


def as_sounded(
    csi: Complexes,
    site: Site,
    rng: np.random.Generator,
    *,
    hopping_subbands: int = 1,
    stitched_subbands: int = 1,
    narrow_share: float = 0.0,
    missed_share: float = 0.0,
) -> Complexes:
    """`csi` [samples, antennas, subcarriers] of all stations, with zeros for what was not sounded.

    The band and its phases are the user's, and so the same at all stations. With the defaults, nothing is drawn.
    """
    samples, along = len(csi), (subcarrier_places(site) + 0.5) / site.subcarrier_span
    if stitched_subbands > 1:
        phases = np.exp(2j * np.pi * rng.random((samples, 1, stitched_subbands))).astype(csi.dtype)
        csi = csi * phases[..., (along * stitched_subbands).astype(int)]
    if hopping_subbands > 1:
        csi = csi * (
            (along * hopping_subbands).astype(int) == rng.integers(hopping_subbands, size=(samples, 1, 1))
        )
    if narrow_share:
        csi = csi * ((along < 0.5) | (rng.random((samples, 1, 1)) >= narrow_share))
    if missed_share:
        csi = csi * (rng.random((*csi.shape[:2], 1)) >= missed_share)
    return csi
