"""From angle and delay to position (the paper's f_pe)."""

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints, Metres
from unilocpro.radio.layout import directions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# A path this much weaker than another is taken for that one's fitting error if they are within half a bin in
# delay, or within a whole bin in both delay and angle.
_BESIDE_AMPLITUDE, _UNRESOLVED_AMPLITUDE = 0.1, 0.3
PRECISION_BINS = 0.05
# How far a phone's height in the hand is from the site's.
HEIGHT_M = 0.2
_AIMING_STEPS = 4
# On a terrain, each round shrinks the error by the slope times the tangent of the path's elevation.
_CLIMBS = 5
_NOMINAL_RANGE_M = 100.0
_SAMPLES_AT_ONCE = 5000


def virtual_positions(cosine: Floats, length_m: Metres, site: Site) -> Metres:
    """Where a user would be if each path were direct: shapes [..., axes] and [...] give [..., 2].

    A path that no user at the site's height could send directly lands in the array's own plane.
    """
    drop_m = np.full(length_m.shape, -site.drop_m)
    for _ in range(_CLIMBS if site.ground else 0):
        drop_m = site.user_z(_virtual(cosine, length_m, drop_m, site)) - site.base_station.position[2]
    return _virtual(cosine, length_m, drop_m, site)


def _virtual(cosine: Floats, length_m: Metres, drop_m: Metres, site: Site) -> Metres:
    """With the users' z less the station's."""
    station = site.base_station
    if station.frame and station.frame.all_round:
        return (station.position + length_m[..., None] * _aimed(cosine, length_m, drop_m, site))[..., :2]
    axes, front = np.array(station.axes), np.array(station.front)
    along = length_m[..., None] * cosine
    if len(axes) == 1:
        # The known height stands in for the second angle that a linear array lacks.
        drop = drop_m[..., None]
        level = axes[0] * (1, 1, 0)
        in_plane = (along - drop * axes[0, 2]) * level / (level @ level) + drop * (0, 0, 1)
    else:
        in_plane = along @ (np.linalg.pinv(axes).T if station.frame else axes)
    ahead = np.sqrt(np.maximum(length_m**2 - np.sum(in_plane**2, axis=-1), 0))
    return (station.position + in_plane + ahead[..., None] * front)[..., :2]


def _aimed(cosine: Floats, length_m: Metres, drop_m: Metres, site: Site) -> Floats:
    """The unit vectors that best fit both the cosines and the users' height, by Gauss-Newton steps on the sphere.

    A level array hardly measures the elevation of a distant user, which the height and the length then give.
    """
    station, length_m = site.base_station, np.maximum(length_m, HEIGHT_M)[..., None]
    *angles, range_m = reading_precision(site)
    rise = np.clip(drop_m[..., None] / length_m, -1, 1)
    rows, wanted = np.vstack([station.axes, (0, 0, 1)]), np.concatenate([cosine, rise], axis=-1)
    deviation = np.concatenate([0 * cosine + angles, np.hypot(HEIGHT_M, rise * range_m) / length_m], axis=-1)
    toward = directions(cosine, site) + np.array([0, 0, 1e-9])
    for _ in range(_AIMING_STEPS):
        toward /= np.linalg.norm(toward, axis=-1, keepdims=True)
        seen = toward @ rows.T
        slopes = (rows - seen[..., None] * toward[..., None, :]) / deviation[..., None]
        # The prior of one radian keeps a step finite along what nothing measures.
        normal = slopes.swapaxes(-1, -2) @ slopes + np.eye(3)
        pull = slopes.swapaxes(-1, -2) @ ((wanted - seen) / deviation)[..., None]
        toward += np.linalg.solve(normal, pull)[..., 0]
    return toward / np.linalg.norm(toward, axis=-1, keepdims=True)


def reading_precision(site: Site) -> Floats:
    """The deviation of a path's cosines and then its length: what unresolved neighbours leave of its precision."""
    return PRECISION_BINS * reading_bins(site)


def reading_bins(site: Site) -> Floats:
    """What a station resolves in each cosine, and then in length."""
    return np.array([*(1 / np.array(site.base_station.apertures)), site.delay_bin_m])


def first_arrival(paths: PathSets, site: Site, settings: Estimation) -> Ints:
    """The slot of each sample's shortest credible path, shape [samples]."""
    if len(paths) > _SAMPLES_AT_ONCE:
        starts = range(0, len(paths), _SAMPLES_AT_ONCE)
        return np.concatenate(
            [first_arrival(paths[at : at + _SAMPLES_AT_ONCE], site, settings) for at in starts]
        )
    amplitude = np.abs(paths.gain)
    range_db = settings.first_arrival_range_db or np.inf
    credible = paths.present & (amplitude >= amplitude.max(axis=1, keepdims=True) * 10 ** (-range_db / 20))
    if site.clock != "absolute":
        credible &= ~_wrapped_echoes(paths, credible, site.unambiguous_range_m)
    angle = paths.cosine * site.base_station.apertures
    later = np.abs(paths.length_m[:, :, None] - paths.length_m[:, None]) / site.delay_bin_m
    unresolved = later < 1
    for along in np.moveaxis(angle, 2, 0):
        unresolved &= np.abs(along[:, :, None] - along[:, None]) < 1
    least = np.maximum(_BESIDE_AMPLITUDE * (later < 0.5), _UNRESOLVED_AMPLITUDE * unresolved)
    if site.base_station.is_array:
        # A radio's I/Q image is a weaker twin of a path, at its delay and the opposite cosines.
        twins = later < 2 * PRECISION_BINS
        for along in np.moveaxis(angle, 2, 0):
            twins &= np.abs(along[:, :, None] + along[:, None]) < 0.5
        least = np.maximum(least, _UNRESOLVED_AMPLITUDE * twins)
    credible &= amplitude >= (least * amplitude[:, None]).max(axis=2)
    return np.where(credible, paths.length_m, np.inf).argmin(axis=1)


def _wrapped_echoes(paths: PathSets, credible: Bools, period_m: float) -> Bools:
    """Without a clock, delays lie on a circle, and a very late echo seems to come first.

    It leads the strongest path by more than an eighth of the period, which is 802.11's short guard interval, and taking it
    for the first would make the paths later on average.
    """
    strongest_m = np.take_along_axis(paths.length_m, np.abs(paths.gain).argmax(axis=1)[:, None], axis=1)
    after_m = (paths.length_m[:, None] - paths.length_m[:, :, None]) % period_m
    total_m = np.where(credible, np.sum(after_m * credible[:, None], axis=2), np.inf)
    start = np.where(paths.length_m <= strongest_m, total_m, np.inf).argmin(axis=1)[:, None]
    return paths.length_m < np.minimum(
        np.take_along_axis(paths.length_m, start, axis=1), strongest_m - period_m / 8
    )


def model_based_positions(paths: PathSets, site: Site, settings: Estimation | None = None) -> Metres:
    """Take each sample's first arrival for the direct path. Shape [samples, 2]; NaN without a path."""
    first = np.arange(len(paths)), first_arrival(paths, site, settings or Estimation())
    positions = virtual_positions(paths.cosine[first], paths.length_m[first], site)
    return np.where(paths.count[:, None] > 0, positions, np.nan)


def nominal_range_m(site: Site) -> float:
    """A made-up length for paths whose own is unknown. It sets how much their angles count beside their delays."""
    return _NOMINAL_RANGE_M + abs(site.drop_m)


def at_nominal_range(paths: PathSets, site: Site) -> PathSets:
    """For delays with an unknown offset: put each sample's strongest path at one made-up length.

    Virtual positions then keep angles and differences in delay, which is enough for a relative chart.
    """
    strongest = np.take_along_axis(paths.length_m, np.abs(paths.gain).argmax(axis=1)[:, None], axis=1)
    half = site.unambiguous_range_m / 2
    length_m = (paths.length_m - strongest + half) % (2 * half) - half + nominal_range_m(site)
    return PathSets(paths.gain, paths.cosine, length_m * paths.present, paths.count)
