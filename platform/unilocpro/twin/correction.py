"""Fit the map's walls and roofs, and the samples' positions, to the samples' paths."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.dissimilarity.waves import random_waves, wave_features
from unilocpro.radio.geometry import reading_precision
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site
from unilocpro.twin.atlas import Atlas
from unilocpro.twin.matching import UNMATCHED, match

_ITERATIONS = 14
_ALIKE, _NEARBY = 6, 4
_LIKENESS_SCALES_M, _WAVES_PER_SCALE = (2.0, 6.0, 20.0), 128
_FINEST_M = 0.03
_POSITION_SPREAD_M = 5.0
# The squared, whitened misfit of a path that is over half a bin from any in the twin.
_STRAY = 144.0
_TURN_DOUBT_RAD = np.radians(1.0)


@dataclass(frozen=True)
class Correction:
    """Attributes:
    moved_m: Each surface's outward move from the user's map.
    spread_m: How uncertain each surface remains.
    positions, position_spread_m: Of the samples, shapes [samples, 2] and [samples].
    explained: The share of each sample's paths that the corrected twin has too.
    bias: What the radio adds to each path's cosines and then to its length.
    turn_rad: How far the array is turned from what the site says, as an array of one.
    stray_level: Of each path that is like none in the twin, against the sample's strongest other; zero for the rest.
    stray_reading: Their cosines, and how much longer they are than the first other. Shape [samples, slots, parts].
    """

    moved_m: Metres
    spread_m: Metres
    positions: Metres
    explained: Floats
    bias: Floats
    position_spread_m: Metres
    turn_rad: Floats
    stray_level: Floats
    stray_reading: Floats

    def turned(self, site: Site) -> Site:
        return site.turned(float(self.turn_rad[0]))


def correct_map(
    paths: PathSets,
    atlas: Atlas,
    start_m: Metres,
    doubt_m: Metres,
    site: Site,
    rng: np.random.Generator,
    bias_doubt: Floats | None = None,
) -> Correction:
    """Alternate between matching paths and a robust Gauss-Newton step, with a tolerance that shrinks.

    Args:
        start_m: The moves to start from.
        doubt_m: The deviation of each surface in the user's map.
        bias_doubt: The deviation of the radio's bias; None for a radio that has none.
    """
    measured = paths.readings
    amplitude = np.abs(paths.gain) / np.abs(paths.gain).max(axis=1, keepdims=True)
    level, expected_level = (np.log(np.maximum(values, 1e-30)) for values in (amplitude, atlas.amplitude))
    per_metre = np.ones_like(measured)
    per_metre[..., :-1] /= np.maximum(paths.length_m, 1)[..., None]

    # The bias and the turn are fitted as further surfaces, which every path touches.
    surfaces, parts = len(start_m), measured.shape[2]
    doubt = np.concatenate(
        [doubt_m, np.zeros(parts) if bias_doubt is None else bias_doubt, [_TURN_DOUBT_RAD]]
    )
    moved_m, bias, turn = np.split(np.pad(start_m, (0, parts + 1)), [surfaces, surfaces + parts])
    alike = _most_alike(paths, amplitude, atlas, moved_m, site, rng)
    reached = np.flatnonzero(atlas.amplitude[:, 0] > 0)
    candidates, start, places = alike, atlas.origin[alike], KDTree(atlas.origin[reached])
    for tolerance_m in np.geomspace(max(1.5 * doubt_m.max(), _FINEST_M), _FINEST_M, _ITERATIONS):
        precision = 1 / np.hypot(reading_precision(site), tolerance_m * per_metre)
        expected = atlas.corrected(moved_m) + bias + turn * atlas.by_turn
        user, positions, partner, misfit = match(
            measured,
            level,
            precision,
            paths.count,
            candidates,
            start,
            atlas.origin,
            expected,
            expected_level,
            atlas.by_position,
        )
        sample, slot = np.nonzero(misfit < 2 * UNMATCHED * paths.present)
        twin = user[sample], partner[sample, slot]
        slid = np.einsum("pda,pa->pd", atlas.by_position[twin], (positions - atlas.origin[user])[sample])
        weight = precision[sample, slot] / (1 + misfit[sample, slot, None] / 8)
        miss = (measured[sample, slot] - expected[twin] - slid) * weight
        by_position = _rows(
            atlas.by_position[twin] * weight[..., None], 2 * sample[:, None] + (0, 1), positions.size
        )
        by_surface = _rows(atlas.by_surface[twin] * weight[..., None], atlas.surface[twin], len(moved_m))
        by_bias = _rows(np.eye(parts) * weight[..., None], np.tile(np.arange(parts), (len(sample), 1)), parts)
        by_turn = sparse.csr_array((atlas.by_turn[twin] * weight).reshape(-1, 1))
        step, moved, spread = _gauss_newton(
            by_position,
            sparse.hstack([by_surface, by_bias, by_turn]),
            miss.ravel(),
            np.concatenate([moved_m, bias, turn]),
            doubt,
        )
        moved_m, bias, turn = np.split(moved * (doubt > 0), [surfaces, surfaces + parts])
        positions += step.reshape(-1, 2)
        nearby = reached[places.query(positions, range(1, 1 + min(_NEARBY, len(reached))))[1]]
        candidates = np.hstack([user[:, None], nearby, alike])
        start = np.concatenate(
            [np.repeat(positions[:, None], 1 + nearby.shape[1], axis=1), atlas.origin[alike]], axis=1
        )
    explained = np.sum(paths.present & (misfit < UNMATCHED), axis=1) / paths.count
    strays = _strays(paths, misfit > _STRAY)
    return Correction(
        moved_m, spread[:surfaces], positions, explained, bias, _spreads(by_position), turn, *strays
    )


def _strays(paths: PathSets, unlike: Bools) -> tuple[Floats, Floats]:
    """A sample that the twin explains nothing of has none: it may lie anywhere."""
    known, amplitude, reading = paths.present & ~unlike, np.abs(paths.gain), paths.readings
    strongest = np.where(known, amplitude, 0).max(axis=1, keepdims=True)
    reading[..., -1] -= np.min(
        paths.length_m, axis=1, where=known, initial=paths.length_m.max(), keepdims=True
    )
    return unlike * amplitude / np.where(strongest > 0, strongest, np.inf), reading


def _spreads(by_position: sparse.csr_array) -> Metres:
    """How far each sample could slide without its paths showing it, as a deviation along one axis."""
    normal = by_position.T @ by_position
    xx, yy = normal.diagonal().reshape(-1, 2).T + _POSITION_SPREAD_M**-2
    return np.sqrt((xx + yy) / (xx * yy - normal.diagonal(1)[::2] ** 2) / 2)


def _most_alike(
    paths: PathSets, amplitude: Floats, atlas: Atlas, moved_m: Metres, site: Site, rng: np.random.Generator
) -> Ints:
    """For each sample, the twin users whose paths' virtual positions overlap most with its own."""
    waves = random_waves(_LIKENESS_SCALES_M, _WAVES_PER_SCALE, rng)
    weakest = np.median(np.where(paths.present, amplitude, 1).min(axis=1))
    expected, visible = atlas.corrected(moved_m), atlas.amplitude * (atlas.amplitude >= weakest / 2)
    likeness = (
        wave_features(paths.cosine, paths.length_m, amplitude, waves, site)
        @ wave_features(expected[..., :-1], expected[..., -1], visible, waves, site).T
    )
    return np.ascontiguousarray(np.argsort(-likeness, axis=1)[:, :_ALIKE])


def _rows(slopes: Floats, columns: Ints, width: int) -> sparse.csr_array:
    """A row for each part of each path, from `slopes` [paths, parts, entries] in `columns` [paths, entries]."""
    paths, parts, entries = slopes.shape
    places = (
        np.repeat(np.arange(paths * parts), entries),
        np.broadcast_to(columns[:, None], slopes.shape).ravel(),
    )
    return sparse.csr_array((slopes.ravel(), places), (paths * parts, width))


def _gauss_newton(
    by_position: sparse.csr_array,
    by_surface: sparse.csr_array,
    miss: Floats,
    moved_m: Metres,
    doubt_m: Metres,
) -> tuple[Metres, Metres, Metres]:
    """The positions' step, and the surfaces' new moves and deviations."""
    prior = (
        np.concatenate([np.full(by_position.shape[1], _POSITION_SPREAD_M), np.maximum(doubt_m, 1e-9)]) ** -2.0
    )
    slopes = sparse.hstack([by_position, by_surface], format="csr")
    normal = slopes.T @ slopes + sparse.diags_array(prior)
    step = spsolve(
        normal.tocsc(), slopes.T @ miss - prior * np.pad(moved_m, (by_position.shape[1], 0)), "NATURAL"
    )
    position_step, surface_step = np.split(step, [by_position.shape[1]])
    return position_step, moved_m + surface_step, normal.diagonal()[len(position_step) :] ** -0.5
