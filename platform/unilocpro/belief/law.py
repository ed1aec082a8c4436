"""The law of errors: how a station's readings are spread about what geometry expects of a place.

A first arrival is one of five kinds. It is the `DIRECT` path; or `LATE`, from about the right direction; or a `DETOUR`
that the map shows; or an `ECHO`, which is late and from anywhere; or a `STRAY`, which says nothing. Their shares and
widths are log-linear in the walls in the way, the distance and the station. All errors follow Student's t.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.belief.observations import CLARITIES, Observations, angle_widths
from unilocpro.belief.places import MOST_WALLS, UNMAPPED, Places
from unilocpro.maps.regions import size_m
from unilocpro.radio.geometry import HEIGHT_M as HEIGHT_M
from unilocpro.radio.geometry import reading_bins
from unilocpro.radio.stations import angle_counts

DIRECT, LATE, DETOUR, ECHO, STRAY = range(5)
# After the five shares, a row of the table has the direct path's bias in length, and then these variances.
BIAS, ANGLE, LENGTH, WIDE_ANGLE, TAIL = 5, 6, 8, 9, 11
FREEDOM, BANDS, RANKS, ANGLE_BINS = 3.0, 16, 3, 32

# The prior. A recording of a few dozen samples outweighs it.
_SHARES = {
    "in sight": (0.95, 0.025, 0.01, 0.01, 0.005),
    "behind a partition": (0.5, 0.3, 0.1, 0.09, 0.01),
    "behind a building": (0.02, 0.1, 0.7, 0.17, 0.01),
}
# Of a bin: the Cramér-Rao bound of a tone that stands 26 dB above the noise, and what unresolved echoes make of it.
_DIRECT_BINS, _WIDE_BINS = 0.02, 0.3
# A table of readings names no resolution. These are typical of Bluetooth's bearings and of ultra-wideband ranges.
_READING_BINS = (2.5, 2.5, 10.0)
_TAIL_IN_SIZES = 0.1
# How far a wall is from where a map has it, in cells: half a metre in a street.
_MAP_ERROR_CELLS = 1 / 3
_FLAG_ACCURACY = 0.95
# What a careful installation leaves wrong of an array's bearing.
TURN_RAD = float(np.radians(0.5))


class Links(NamedTuple):
    """All that the law knows of a station and a place, for many such pairs."""

    station: Ints
    walls: Ints
    distance_m: Metres
    clarity: Ints

    @property
    def known_walls(self) -> Ints:
        return np.where(self.walls == UNMAPPED, 0, self.walls)

    def covariates(self, stations: int, size: float) -> Floats:
        """One, whether a wall is in the way, how many are, the distance, the clarity, and last the station."""
        walls, far = self.known_walls, np.log(np.clip(self.distance_m / size, 0.05, 1) / 0.3)
        clear = self.clarity / (CLARITIES // 2) - 1
        return np.column_stack(
            [0 * far + 1, walls > 0, walls / MOST_WALLS, far, clear, np.eye(stations)[self.station]]
        )


class Table(NamedTuple):
    """A `Law` as compiled code reads it.

    Attributes:
        rows: Shape [stations, walls, bands, clarities, 12]. Band `b` begins at `size_m * (b / BANDS)²`.
        way_variance: For each station and part, what the radio adds and what the map does. Shape [stations, 3, 2].
    """

    rows: Floats
    bias: Floats
    first_weights: Floats
    later_weights: Floats
    way_variance: Floats
    clutter: Floats
    clutter_m: float
    flag_accuracy: float
    size_m: float
    network_share: float


@dataclass(frozen=True)
class Law:
    """All factors and coefficients are against the prior.

    Attributes:
        size_m: How far across the site is.
        shares, widths: Coefficients of the `covariates`, shapes [covariates, 5] and [covariates, 6].
        wall_delay_m: What each wall in the way adds to the direct path's length.
        bias: What each station adds to the parts of a first arrival, shape [stations, 3]. Only angles have one.
        first_weights: Of the way that a first arrival takes, by its kind and its rank in length.
        later_weights: Of the way that a later path takes, against clutter, by its kind. The last is the straight line.
        way_widths: A factor on the width of each part of a way's reading.
        clutter, clutter_m: The density of later paths over each angle, shape [stations, 2, bins], and their mean lag.
        onsets: Arrays read their first arrival from the onset of the response, and not from its first path.
        detours: It was fitted with the ways round the buildings.
        turn_rad: How far a station's bearing may still be wrong.
    """

    size_m: float
    shares: Floats
    widths: Floats
    wall_delay_m: float
    bias: Floats
    first_weights: Floats
    later_weights: Floats
    way_widths: Floats
    clutter: Floats
    clutter_m: float
    flag_accuracy: float = _FLAG_ACCURACY
    onsets: bool = False
    detours: bool = False
    turn_rad: float = TURN_RAD

    @classmethod
    def prior(cls, places: Places, observed: Observations) -> Self:
        stations, size = len(places.site.stations), site_size_m(places, observed)
        count = Links(*np.zeros((4, 1), int)).covariates(stations, size).shape[1]
        return cls(
            size,
            np.zeros((count, 5)),
            np.zeros((count, 6)),
            0.0,
            np.zeros((stations, 3)),
            # Each further bounce, and each place further down the ranks, halves a way's chance.
            np.outer((1, 0.5, 0.5, 0.25), 0.5 ** np.arange(RANKS)),
            np.array([0.2, 0.1, 0.1, 0.05, 0.1]),
            np.ones(3),
            np.ones((stations, 2, ANGLE_BINS)),
            0.3 * size,
            detours=places.detours,
        )

    def with_direct_widths(self, places: Places, deviation: Floats) -> Self:
        """The prior, with each station's direct path as wide as `deviation` [stations, 3] says."""
        widths = self.widths.copy()
        widths[-len(deviation) :, :3] = np.log(deviation / (_DIRECT_BINS * resolution(places)))
        return replace(self, widths=widths)

    def table(self, places: Places, network_share: float = 0.0) -> Table:
        stations = len(places.site.stations)
        shape = stations, UNMAPPED + 1, BANDS, CLARITIES
        station, walls, band, clarity = np.indices(shape).reshape(4, -1)
        distance_m = self.size_m * ((band + 0.5) / BANDS) ** 2
        rows = self.rows(places, Links(station, walls, distance_m, clarity)).reshape(*shape, -1)
        return Table(
            rows,
            self.bias,
            self.first_weights,
            self.later_weights,
            way_variances(places) * self.way_widths[:, None] ** 2,
            self.clutter,
            float(self.clutter_m),
            float(self.flag_accuracy),
            float(self.size_m),
            float(network_share),
        )

    def rows(self, places: Places, links: Links) -> Floats:
        given = links.covariates(len(places.site.stations), self.size_m)
        log_shares, widths = prior_rows(places, links, self.size_m)
        shares, bias_m = (
            softmax(log_shares + given @ self.shares, axis=1),
            self.wall_delay_m * links.known_walls,
        )
        return np.column_stack([shares, bias_m, (widths * np.exp(given @ self.widths)) ** 2])


def prior_rows(places: Places, links: Links, size: float) -> tuple[Floats, Floats]:
    """The logarithms of the shares, and the widths in the order of a `Table`."""
    station, walls = links.station, links.walls
    hidden = _SHARES["behind a partition" if places.indoors else "behind a building"]
    log_shares = np.log(np.where(((walls == 0) | (walls == UNMAPPED))[:, None], _SHARES["in sight"], hidden))
    bins = resolution(places)[station]
    tail_m = np.full(len(station), _TAIL_IN_SIZES * size)
    return log_shares, np.column_stack(
        [_DIRECT_BINS * bins, np.minimum(_WIDE_BINS * bins[:, :2], 0.3), tail_m]
    )


def way_variances(places: Places) -> Floats:
    """`Table.way_variance` by the prior. The map's share of an angle is still to be divided by the lever's square."""
    radio = (2.5 * _DIRECT_BINS * resolution(places)) ** 2
    return np.dstack([radio, np.full_like(radio, (_MAP_ERROR_CELLS * places.ground.cell_m) ** 2)])


def site_size_m(places: Places, observed: Observations) -> float:
    """The diagonal of the users' area. Without one, the stations' spread or the users' ranges say."""
    if places.area is not None:
        return size_m(places.area)
    site, length_m = places.site, observed.first[..., 2]
    spread_m = float(np.linalg.norm(np.ptp(places.stations.positions, axis=0)))
    if site.clock != "absolute" or not np.isfinite(length_m).any():
        return max(spread_m, 1.0)
    nearest_m = np.nanmin(length_m[np.isfinite(length_m).any(axis=1)], axis=1)
    return max(spread_m, 2 * float(np.quantile(nearest_m, 0.9)), 1.0)


def resolution(places: Places) -> Floats:
    """What each station resolves in each part of a reading, shape [stations, 3]."""
    site = places.site
    if site.readings:
        return np.tile(_READING_BINS, (len(site.stations), 1))
    bins = np.ones((len(site.stations), 3)) * (1, 1, site.delay_bin_m)
    for row, own, axes in zip(bins, site.stations, angle_counts(site), strict=True):
        row[: min(axes, 2)] = angle_widths(reading_bins(own)[:axes])
    return bins
