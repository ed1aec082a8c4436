"""Fit the map's walls and roofs, and the samples' positions and clocks, to the samples' paths."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.dissimilarity.waves import random_waves, site_features
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import clock_groups, first_readings, reading_deviations, station_maxima, turned
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site
from unilocpro.twin.atlas import Atlas
from unilocpro.twin.matching import UNMATCHED, Expected, Heard, match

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
    bias: What each station's radio adds to a path's cosines and then to its length, shape [stations, parts].
    turn_rad: How far each array is turned from what the site says.
    stray_level: Of each path that is like none in the twin, against its station's strongest other; zero for the rest.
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
    stray_station: Ints

    def turned(self, site: Site) -> Site:
        return turned(site, self.turn_rad)

    def biases(self, site: Site) -> list[Floats]:
        """Each station's, with as many cosines as it has."""
        each = zip(self.bias, site.stations, strict=True)
        return [np.append(bias[: len(own.base_station.axes)], bias[-1]) for bias, own in each]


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
        bias_doubt: The deviation of the radios' biases, shape [stations, parts]; None for radios that have none.
    """
    measured, station, stations = paths.readings, paths.heard_by, len(site.stations)
    amplitude = np.abs(paths.gain)
    amplitude /= np.maximum(
        np.take_along_axis(station_maxima(amplitude, paths, stations), station, axis=1), 1e-300
    )
    level, expected_level = (np.log(np.maximum(values, 1e-30)) for values in (amplitude, atlas.amplitude))
    clock, deviation = clock_groups(site)[station], reading_deviations(site)[station]

    # The biases and the turns are fitted as further surfaces, which every path of their station touches.
    surfaces, parts = len(start_m), measured.shape[2]
    bias_doubt = np.zeros((stations, parts)) if bias_doubt is None else bias_doubt
    doubt = np.concatenate(
        [doubt_m, np.column_stack([bias_doubt, np.full(stations, _TURN_DOUBT_RAD)]).ravel()]
    )
    moved_m, radio = start_m, np.zeros((stations, parts + 1))
    weakest = np.median(np.where(paths.present, amplitude, 1).min(axis=1))
    alike, alike_start = _most_alike(paths, atlas.visible(moved_m, weakest / 2), atlas.origin, site, rng)
    reached, width = np.flatnonzero(atlas.amplitude.any(axis=1)), alike_start.shape[2]
    candidates, start, places = alike, alike_start, KDTree(atlas.origin[reached])
    per_metre = np.ones_like(measured)
    per_metre[..., :-1] /= _distances_m(paths, atlas.origin[alike[:, 0]], site)[..., None]
    for tolerance_m in np.geomspace(max(1.5 * doubt_m.max(), _FINEST_M), _FINEST_M, _ITERATIONS):
        precision = 1 / np.hypot(deviation, tolerance_m * per_metre)
        expected = (
            atlas.corrected(moved_m) + radio[atlas.station, :-1] + radio[atlas.station, -1:] * atlas.by_turn
        )
        user, state, partner, misfit = match(
            Heard(measured, precision, level, station, clock, paths.count),
            Expected(atlas.origin, expected, expected_level, atlas.by_position),
            candidates,
            start,
        )
        matched = sample, _ = np.nonzero(misfit < 2 * UNMATCHED * paths.present)
        twin = user[sample], partner[matched]
        weight = (precision[matched] / (1 + misfit[matched][:, None] / 8))[..., None]
        # A path depends on x, y and one offset, whose slope is zero if its clock is known.
        slopes = np.pad(atlas.by_position[twin], [(0, 0), (0, 0), (0, 1)])
        slopes[:, -1, 2] = clock[matched] >= 0
        own = width * sample[:, None] + np.column_stack([0 * sample, 0 * sample + 1, 2 + clock[matched]])
        slid = state.ravel()[own] - np.pad(atlas.origin[twin[0]], [(0, 0), (0, 1)])
        miss = (measured[matched] - expected[twin] - np.einsum("pda,pa->pd", slopes, slid)) * weight[..., 0]
        by_state = _rows(slopes * weight, own, state.size)
        by_radio = np.dstack([np.tile(np.eye(parts), (len(sample), 1, 1)), atlas.by_turn[twin]])
        by_world = [
            _rows(atlas.by_surface[twin] * weight, atlas.surface[twin], surfaces),
            _rows(
                by_radio * weight, (parts + 1) * station[matched][:, None] + np.arange(parts + 1), radio.size
            ),
        ]
        step, moved, spread = _gauss_newton(
            by_state, sparse.hstack(by_world), miss.ravel(), np.append(moved_m, radio), doubt
        )
        moved *= doubt > 0
        moved_m, radio = moved[:surfaces], moved[surfaces:].reshape(radio.shape)
        state += step.reshape(state.shape)
        nearby = reached[places.query(state[:, :2], range(1, 1 + min(_NEARBY, len(reached))))[1]]
        candidates = np.hstack([user[:, None], nearby, alike])
        start = np.hstack([np.repeat(state[:, None], 1 + nearby.shape[1], axis=1), alike_start])
    return Correction(
        moved_m,
        spread[:surfaces],
        state[:, :2],
        np.sum(paths.present & (misfit < UNMATCHED), axis=1) / paths.count,
        radio[:, :-1],
        _spreads(by_state, width),
        radio[:, -1],
        *_strays(paths, misfit > _STRAY, stations),
        station,
    )


def _distances_m(paths: PathSets, places: Metres, site: Site) -> Metres:
    """About how far each path has come. Without a clock its length does not say, and the sample's place must."""
    if site.clock == "absolute":
        return np.maximum(paths.length_m, 1)
    stations = np.array([own.base_station.position for own in site.stations])[paths.heard_by]
    users = site.users_at(places)
    return np.maximum(np.linalg.norm(users[:, None] - stations, axis=2), 1)


def _strays(paths: PathSets, unlike: Bools, stations: int) -> tuple[Floats, Floats]:
    """A station of which the twin explains nothing has none: its sample may lie anywhere."""
    known, amplitude, reading = paths.present & ~unlike, np.abs(paths.gain), paths.readings
    strongest, earliest = (
        np.take_along_axis(
            station_maxima(np.where(known, values, -np.inf), paths, stations), paths.heard_by, axis=1
        )
        for values in (amplitude, -paths.length_m)
    )
    reading[..., -1] += np.where(strongest > 0, earliest, 0)
    return unlike * amplitude / np.where(strongest > 0, strongest, np.inf), reading


def _spreads(by_state: sparse.csr_array, width: int) -> Metres:
    """How far each sample could slide without its paths showing it, as a deviation along one axis."""
    normal = by_state.T @ by_state + sparse.eye_array(by_state.shape[1]) / _POSITION_SPREAD_M**2
    covariance = np.linalg.inv(normal.tobsr((width, width)).data)
    return np.sqrt((covariance[:, 0, 0] + covariance[:, 1, 1]) / 2)


def _most_alike(
    paths: PathSets, traced: PathSets, origin: Metres, site: Site, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """For each sample the twin users whose paths overlap most with its own, and the state to try each from."""
    waves, estimation = random_waves(_LIKENESS_SCALES_M, _WAVES_PER_SCALE, rng), Estimation()
    own, theirs = (site_features(part, waves, site, estimation) for part in (paths, traced))
    alike = np.ascontiguousarray(np.argsort(-own @ theirs.T, axis=1)[:, :_ALIKE])
    own_m, theirs_m = (first_readings(part, site, estimation)[..., -1] for part in (paths, traced))
    late_m, groups = np.ma.masked_invalid(own_m[:, None] - theirs_m[alike]), clock_groups(site)
    offsets = [
        np.ma.median(late_m[..., groups == group], axis=2).filled(0) for group in range(groups.max() + 1)
    ]
    return alike, np.ascontiguousarray(np.dstack([origin[alike], *offsets]))


def _rows(slopes: Floats, columns: Ints, width: int) -> sparse.csr_array:
    """A row for each part of each path, from `slopes` [paths, parts, entries] in `columns` [paths, entries]."""
    paths, parts, entries = slopes.shape
    places = (
        np.repeat(np.arange(paths * parts), entries),
        np.broadcast_to(columns[:, None], slopes.shape).ravel(),
    )
    return sparse.csr_array((slopes.ravel(), places), (paths * parts, width))


def _gauss_newton(
    by_state: sparse.csr_array, by_surface: sparse.csr_array, miss: Floats, moved_m: Metres, doubt_m: Metres
) -> tuple[Metres, Metres, Metres]:
    """The step of the samples' states, and the surfaces' new moves and deviations."""
    prior = (
        np.concatenate([np.full(by_state.shape[1], _POSITION_SPREAD_M), np.maximum(doubt_m, 1e-9)]) ** -2.0
    )
    slopes = sparse.hstack([by_state, by_surface], format="csr")
    normal = slopes.T @ slopes + sparse.diags_array(prior)
    step = spsolve(
        normal.tocsc(), slopes.T @ miss - prior * np.pad(moved_m, (by_state.shape[1], 0)), "NATURAL"
    )
    state_step, surface_step = np.split(step, [by_state.shape[1]])
    return state_step, moved_m + surface_step, normal.diagonal()[len(state_step) :] ** -0.5
