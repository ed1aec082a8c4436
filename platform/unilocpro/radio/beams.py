"""The directions in which an array at free positions is first looked at, in place of a DFT's bins."""

import itertools
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.radio.layout import users_side
from unilocpro.settings.site import Site

# A wave between four beams then has 82% of its power in each: it loses π²/3 times its squared distance in bins.
STEP_BINS, LEAST_SHARE = 1 / 3, 0.8
_WIDEST_STEP = 0.1


class Beams(NamedTuple):
    """All in the array's own orthonormal axes. A line or a flat array has one more, toward the users.

    Attributes:
        axes: Those along which it measures, shape [axes, 3].
        offsets: Of the antennas, in wavelengths. Shape [antennas, axes or axes + 1].
        apertures: Shape [axes].
        cosine: Of each beam, shape [beams, axes].
    """

    axes: Floats
    offsets: Floats
    apertures: Floats
    cosine: Floats

    def toward(self, cosine: Floats) -> Floats:
        """How much nearer than the middle each antenna is, in wavelengths. From [..., axes] to [..., antennas]."""
        if len(self.axes) < 3:
            ahead = np.sqrt(np.maximum(1 - np.sum(cosine**2, axis=-1, keepdims=True), 0))
            cosine = np.concatenate([cosine, ahead], axis=-1)
        return cosine @ self.offsets.T

    def steering(self, cosine: Floats, bend: float = 0.0) -> Complexes:
        """`bend` is the wavefronts' curvature for each wavelength."""
        toward, square = self.toward(cosine), np.sum(self.offsets**2, axis=1)
        stretch = np.sqrt(np.maximum(1 - 2 * bend * toward + bend**2 * square, 0))
        turn = (2 * np.pi * (2 * toward - bend * square) / (1 + stretch)).astype(np.float32)
        return np.cos(turn) + 1j * np.sin(turn)

    def on_axes_of(self, site: Site, cosine: Floats) -> Floats:
        """As cosines to the station's `axes`."""
        return cosine @ (self.axes @ np.transpose(site.base_station.axes))


def beams_of(site: Site) -> Beams:
    frame = site.base_station.frame
    assert frame is not None
    axes = frame.principal[: len(frame.axes)]
    offsets = frame.offsets @ np.vstack([axes, users_side(site)])[:3].T
    apertures = np.sqrt(12) * offsets[:, : len(axes)].std(axis=0)
    steps = np.minimum(STEP_BINS / apertures, _WIDEST_STEP)
    if len(axes) == 3:
        return Beams(axes, offsets, apertures, _on_sphere(steps.min()))
    counts = np.ceil(1 / steps).astype(int)
    cosine = (np.indices(tuple(2 * counts + 1)).reshape(len(axes), -1).T - counts) / counts
    size, margin = np.linalg.norm(cosine, axis=1), np.linalg.norm(steps) / 2
    kept = size <= 1 + margin
    # Of a direction and its aliases, only the nearest to broadside is looked at.
    shifts = np.linalg.inv(frame.axes @ axes.T * np.array(frame.spacings)[:, None])
    for whole in itertools.product((-1, 0, 1), repeat=len(axes)):
        kept &= size <= np.linalg.norm(cosine + shifts @ whole, axis=1) + 1e-9
    return Beams(axes, offsets, apertures, cosine[kept])


def _on_sphere(step: float) -> Floats:
    """Fibonacci's lattice, with a point for each square of `step` radians."""
    number = np.arange(np.ceil(4 * np.pi / step**2)) + 0.5
    rise, turn = 1 - 2 * number / len(number), np.pi * (1 + np.sqrt(5)) * number
    return np.column_stack(
        [np.sqrt(1 - rise**2)[:, None] * np.column_stack([np.cos(turn), np.sin(turn)]), rise]
    )
