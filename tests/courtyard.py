"""Sites for surveys, with none of the package's geometry: a yard of four arrays, and a court with one panel."""

import numpy as np
import shapely

from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import joined
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site
from unilocpro.survey.sounding import Traffic

BAND = {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 480e3, "subcarriers": 128}
YARD = [((18, -4, 6), (1, 0, 0), (0, 1, 0)), ((64, 13, 5), (0, 1, 0), (-1, 0, 0))]
YARD += [((37, 44, 4), (-1, 0, 0), (0, -1, 0)), ((-5, 28, 5), (0, -1, 0), (1, 0, 0))]
# Each is x and y of two corners, and a height.
COURT = [(0, 42, 70, 55, 22), (0, -14, 70, -2, 20), (72, -5, 85, 45, 24), (22, 12, 34, 26, 19)]


def yard_site(**changes):
    stations = [dict(zip(("position", "axis", "facing"), one, strict=True)) | {"antennas": 8} for one in YARD]
    return Site.parse(BAND | {"base_stations": stations} | changes, "test")


def court_site():
    panel = {
        "position": (-8, 17, 14),
        "antennas": (8, 4),
        "axis": (0, 1, 0),
        "second_axis": (0, 0, 1),
        "facing": (1, 0, 0),
    }
    return Site.parse(BAND | {"base_station": panel}, "test")


def users(count, seed, boxes=()):
    xy = np.random.default_rng(seed).uniform((4, 3), (58, 37), (3 * count, 2))
    solid = shapely.union_all([shapely.box(*box[:4]).buffer(1) for box in boxes])
    return np.column_stack([xy, np.full(len(xy), 1.5)])[~shapely.intersects_xy(solid, xy)][:count]


def heard(places, site, seed, boxes=()):
    """The direct path and the reflections off one wall, with a twentieth of a bin of noise. Samples without any are kept."""
    rng, parts = np.random.default_rng([seed, 1]), []
    for station in (own.base_station for own in site.stations):
        rays = [_rays(np.array(station.position), place, boxes) for place in places]
        ways = np.reshape([way for own in rays for way in own], (-1, 3))
        length_m = np.linalg.norm(ways, axis=1)
        cosine = ways / length_m[:, None] @ np.array(station.axes).T
        cosine += rng.normal(size=cosine.shape) * 0.05 / np.array(station.shape)
        length_m += rng.normal(size=len(ways)) * 0.025 * site.delay_bin_m
        parts.append(
            PathSets.from_flat(1j / length_m, cosine, length_m, np.array([len(own) for own in rays]))
        )
    return joined(parts)


def traffic(paths, stated, timeline: Timeline | None = None):
    return Traffic(paths[paths.count > 0], timeline, Estimation(), stated)


def _rays(station, user, boxes):
    """From the station to where each path seems to come from."""
    found = [user - station] if _is_open(station, user, boxes) else []
    for box in boxes:
        for side in range(4):
            axis, image = side % 2, user.copy()
            image[axis] = 2 * box[side] - user[axis]
            share = (box[side] - station[axis]) / (image[axis] - station[axis])
            point = station + share * (image - station)
            on_wall = 0 < share < 1 and box[1 - axis] < point[1 - axis] < box[3 - axis] and point[2] < box[4]
            if on_wall and _is_open(station, point, boxes) and _is_open(point, user, boxes):
                found.append(image - station)
    return found


def _is_open(start, end, boxes):
    x, y, z = (start + np.linspace(0.005, 0.995, 100)[:, None] * (end - start)).T
    return not any(
        np.any((x > box[0]) & (x < box[2]) & (y > box[1]) & (y < box[3]) & (z < box[4])) for box in boxes
    )
