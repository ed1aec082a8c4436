"""What an array can measure, from its antennas' positions alone.

A line measures one direction cosine, a flat array two and a solid one three. Paths keep their cosines while a survey
turns their station, so every choice here is made from the antennas, and turns with them.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Floats

# In wavelengths. As in Fraunhofer's criterion, a smaller difference of path is too small to measure.
_THIN = 1 / 16
# Two directions differ by at most 2 in a cosine. Noise may carry a reading a little further.
_WIDEST_ALIAS = 2.05
# A direction whose phases differ from another's by less than this, in cycles, has over 98% of its power.
_ALIAS_CYCLES = 0.02
# The spacing of an axis without aliases. Its cosines then repeat after 4, which none reaches.
_DENSE = 0.25
# Irrational, so that no symmetry of an array makes a tie.
_UNEVEN = np.array([1, 1 / np.pi, 1 / np.pi**2])
_LEVEL_RAD = np.radians(20)


class ArrayFrame(NamedTuple):
    """Attributes:
    offsets: Of the antennas from their middle, in wavelengths along the map's axes. Shape [antennas, 3].
    principal: Three orthonormal rows. The first ones span `axes`.
    axes: Unit vectors, to which the array's cosines refer. Those of a lattice need not be at right angles.
    spacings: Each cosine repeats after one over this.
    apertures: One over this is what the array resolves in each cosine.
    """

    offsets: Floats
    principal: Floats
    axes: Floats
    spacings: tuple[float, ...]
    apertures: tuple[float, ...]

    @property
    def all_round(self) -> bool:
        """A solid array has no mirror image, and that of a level one is not at the users' height."""
        return len(self.axes) == 3 or (len(self.axes) == 2 and _is_upright(self.principal[2]))


@lru_cache(maxsize=256)
def array_frame(positions_m: tuple[tuple[float, float, float], ...], wavelength_m: float) -> ArrayFrame:
    offsets = np.array(positions_m) / wavelength_m
    offsets -= offsets.mean(axis=0)
    principal = _principal_axes(offsets)
    spread = np.std(offsets @ principal.T, axis=0)
    rank = int(np.sum(spread > min(_THIN, spread[0] / 4)))
    axes, spacings = principal[:rank], np.full(rank, _DENSE)
    if rank == 3:
        # Elevation is read along the last axis, and azimuth about it.
        axes = principal = np.roll(principal, 2 - np.argmax(np.abs(principal[:, 2]) + _UNEVEN / 100), axis=0)
    elif len(steps := _lattice(offsets @ axes.T)):
        spacings = np.linalg.norm(steps, axis=1)
        axes = steps / spacings[:, None] @ axes
        # Half a wavelength that was rounded to millimetres has no more aliases than it had before.
        spacings[np.abs(spacings - 0.5) < _ALIAS_CYCLES / 2] = 0.5
    if rank == 2 and not _is_upright(principal[2]) and abs(axes[0, 2]) > abs(axes[1, 2]) + _UNEVEN[2]:
        axes, spacings = axes[::-1], spacings[::-1]
    # The length of an evenly filled line with the same spread, which has the same Cramér-Rao bound.
    apertures = np.sqrt(12) * np.std(offsets @ np.linalg.pinv(axes), axis=0)
    return ArrayFrame(offsets, principal, axes, tuple(spacings.tolist()), tuple(apertures.tolist()))


def _is_upright(unit: Floats) -> bool:
    return bool(abs(unit[2]) > np.cos(_LEVEL_RAD))


def _principal_axes(offsets: Floats) -> Floats:
    """Widest first. Where an array is as wide one way as another, as a circle is, its first antennas decide."""
    left, edges = offsets - offsets[0], []
    for _ in range(3):
        size = np.linalg.norm(left, axis=1)
        edges.append(left[np.argmax(size > _UNEVEN[2] * size.max())])
        left = left - np.outer(left @ edges[-1], edges[-1]) / max(edges[-1] @ edges[-1], 1e-300)
    own, lengths = np.linalg.qr(np.transpose(edges))
    own = own * np.where(np.diag(lengths) < 0, -1, 1)
    covariance = np.cov((offsets @ own).T)
    # Only along axes that the array has any width in, so that a line or a plane is kept exactly.
    turn = np.linalg.eigh(covariance + 0.01 * np.diag(np.diag(covariance) * _UNEVEN))[1][:, ::-1]
    return (own @ (turn * np.where(_UNEVEN @ turn < 0, -1, 1))).T


def _lattice(points: Floats) -> Floats:
    """The steps [axes, axes] of a lattice that holds `points` [antennas, axes] and is wide enough to have aliases."""
    shifts, rank = _alias_shifts(points), points.shape[1]
    if not len(shifts):
        return shifts
    shifts = shifts * np.sign(shifts @ _UNEVEN[:rank])[:, None]
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1) + shifts @ _UNEVEN[:rank] / 100)]
    if rank == 2:
        across = np.array([-shifts[0, 1], shifts[0, 0]]) / np.linalg.norm(shifts[0])
        apart = np.abs(shifts @ across) > np.linalg.norm(shifts[0]) / 4
        shifts = np.array([shifts[0], shifts[apart][0] if apart.any() else across / _DENSE])
    return np.linalg.inv(shifts[:rank]).T


def _alias_shifts(points: Floats) -> Floats:
    """The changes of direction that turn all antennas alike, up to whole cycles: the reciprocal lattice."""
    points = points - points[np.argmin(np.linalg.norm(points, axis=1))]
    points = points[np.argsort(np.linalg.norm(points, axis=1))]
    rank, reach = points.shape[1], np.linalg.norm(points, axis=1)
    near = [points[np.argmax(reach > reach[-1] / len(points) / 8)]]
    if rank == 2:
        beside = np.abs(points @ (-near[0][1], near[0][0]))
        near.append(points[np.argmax(beside > beside.max() / np.sqrt(len(points)) / 2)])
    most = np.floor(_WIDEST_ALIAS * np.linalg.norm(near, axis=1)).astype(int)
    cycles = np.array([own for own in itertools.product(*(range(-n, n + 1) for n in most)) if any(own)])
    shifts = np.linalg.solve(near, cycles.reshape(-1, rank).T)
    # Rounded positions give a rough shift, which further and further antennas refine.
    radius = np.linalg.norm(near, axis=1).max()
    while True:
        radius *= 2
        inner = np.column_stack([points, np.ones(len(points))])[reach <= radius]
        whole = np.round(inner[:, :rank] @ shifts)
        fitted = np.linalg.pinv(inner) @ whole
        shifts, miss = fitted[:rank], np.std(inner @ fitted - whole, axis=0)
        if radius >= reach[-1]:
            return shifts.T[(miss < _ALIAS_CYCLES) & (np.linalg.norm(shifts, axis=0) < _WIDEST_ALIAS)]
