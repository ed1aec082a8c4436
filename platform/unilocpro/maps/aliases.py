"""Antennas more than half a wavelength apart confuse several directions. The map can tell them apart."""

import itertools

import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.radio.channel import direction_cosines
from unilocpro.radio.geometry import reading_precision, virtual_positions
from unilocpro.radio.layout import directions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

_MARGIN_M = 1.0


def has_aliases(site: Site) -> bool:
    return max(site.base_station.spacings) > 0.5 + 1e-9


def settle_aliases(paths: PathSets, site: Site, area: shapely.Geometry | None) -> PathSets:
    """Turn each path to the alias whose virtual position is nearest to `area`; of equals, the nearest to broadside."""
    if (area is None and not _measures_height(site)) or not has_aliases(site):
        return paths
    gain, cosine, length_m, count = paths.flat()
    aliases, away_m = _aliases(cosine, length_m, site, area)
    chosen = aliases[np.arange(len(gain)), away_m.argmin(axis=1)]
    return PathSets.from_flat(gain, chosen, length_m, count)


def ambiguous(cosine: Floats, length_m: Metres, site: Site, area: shapely.Geometry | None) -> Bools:
    """Which direct paths, of shapes [paths, axes] and [paths], could come from more than one place in `area`."""
    if not has_aliases(site):
        return np.zeros(len(length_m), bool)
    return np.sum(_aliases(cosine, length_m, site, area)[1] == 0, axis=1) > 1


def _aliases(
    cosine: Floats, length_m: Metres, site: Site, area: shapely.Geometry | None
) -> tuple[Floats, Metres]:
    """All readings of each path [paths, aliases, axes], and how far each puts its user outside `area`."""
    spacings = np.array(site.base_station.spacings)
    along = (range(-most, most + 1) for most in np.ceil(2 * spacings).astype(int))
    # Smallest turn first. A step turns a path further along the axis whose antennas are closer.
    turn = spacings.max() / spacings
    steps = sorted(itertools.product(*along), key=lambda step: float(np.linalg.norm(turn * step)))
    aliases = cosine[:, None] + np.array(steps) / spacings
    lengths_m = np.broadcast_to(length_m[:, None], aliases.shape[:2])
    size = np.linalg.norm(directions(aliases, site), axis=2)
    # Noise carries a path that grazes a level array a little beyond all real directions.
    slack = 3 * reading_precision(site)[:-1].max() if _measures_height(site) else 1e-12
    possible = size <= 1 + slack
    away_m = np.where(possible, 0.0, np.inf)
    if area is not None:
        places = shapely.points(virtual_positions(aliases[possible], lengths_m[possible], site))
        away_m[possible] = np.maximum(shapely.distance(area, places) - _MARGIN_M, 0)
    if _measures_height(site):
        xy = virtual_positions(aliases, lengths_m, site)
        aimed = np.dstack([xy, site.user_z(xy)]) - site.base_station.position
        expected = direction_cosines(
            aimed / np.maximum(np.linalg.norm(aimed, axis=2, keepdims=True), 1e-9), site
        )
        away_m += lengths_m * np.maximum(np.linalg.norm(expected - aliases, axis=2) - slack, 0)
    return aliases, away_m


def _measures_height(site: Site) -> bool:
    """Free positions in a plane. Of their aliases, few come from the users' height."""
    return site.base_station.frame is not None and len(site.base_station.axes) == 2
