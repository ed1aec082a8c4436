"""How far stations' times of day are apart: the lags under which their readings of one walk agree on its places."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.belief.agreement import fix
from unilocpro.belief.radius import STRETCH
from unilocpro.radio.stations import direct_readings, reading_deviations, spare_readings
from unilocpro.settings.site import Site
from unilocpro.survey.sounding import is_likelier

_MOMENTS, _TRIED_AT_ONCE, _MOST_MOVES, _STEPS, _NUDGE_M = 160, 25, 30, 4, 1e-3
_MOST_FOR_PAIRS, _LOST_PACKETS, _FREEDOM = 6, 3, 4.0
# In deviations of a reading: what no radio does better than, and so what a perfect fit is taken to leave.
_LEAST_MISFIT = 0.01


class Tracks:
    """Each station's `first_readings` at even steps of its own clock, shape [steps, stations, parts].

    A lag is how many steps later a station's clock shows the same moment.
    """

    def __init__(self, readings: Floats, site: Site) -> None:
        self._readings, self._site, self._floor = readings, site, _LEAST_MISFIT**2
        self._weight = 1 / reading_deviations(site)
        # Separate logs cannot share a packet's clock offset until they are aligned.
        self._weight[:, -1] *= site.clock == "absolute"
        self._moments = np.arange(0, len(readings), 1 + len(readings) // _MOMENTS)
        start = fix(np.where(self._weight > 0, readings[self._moments], np.nan), site).xy
        self._xy = np.where(np.isfinite(start), start, np.nanmedian(start, axis=0))

    def best_lags(self, reach: int) -> Ints:
        """Within `reach` steps of each other. They stay near zero unless others clearly fit better."""
        none = np.zeros(self._readings.shape[1], int)
        lags = self._descended(none, reach, reach)
        if np.isnan(found := self.misfits(lags[None])).all():
            return lags
        # With the noise known, a moment that fits well by chance no longer counts for much.
        self._floor = _FREEDOM * float(np.exp(np.nanmedian(found)))
        lags = self._descended(lags, reach, reach)
        small = self._descended(none, 1, reach, _LOST_PACKETS)
        found, near = self.misfits(np.array([lags, small]))
        return lags if np.isnan(near).all() or fits_better(found, near, 1) else small

    def _descended(self, lags: Ints, stride: int, reach: int, moves: int = _MOST_MOVES) -> Ints:
        """Stations move alone or in pairs, as two that face each other must."""
        least = self._cost(lags[None])[0]
        for _ in range(moves):
            tried = np.array([one for one in self._moves(lags, stride) if np.ptp(one) <= reach])
            if not len(tried) or (costs := self._cost(tried)).min() >= least:
                break
            lags, least = tried[costs.argmin()], costs.min()
        return lags

    def misfits(self, lags: Ints, *, plain: bool = False) -> Floats:
        """The logarithm of what each moment's best place leaves, shape [tries, moments]; NaN if nothing checks it.

        A station's constant error is taken off, since on a straight walk a lag could stand in for it. Only `plain`
        misfits can be compared with those of other tracks.
        """
        at = self._moments[:, None] + (lags - np.median(lags, axis=1, keepdims=True).astype(int))[:, None]
        readings = self._readings[np.clip(at, 0, len(self._readings) - 1), np.arange(at.shape[2])]
        readings[(at < 0) | (at >= len(self._readings))] = np.nan
        weight = self._weight * np.isfinite(readings)
        spare = np.count_nonzero(weight, axis=(2, 3)) - 2
        readings, xy = np.nan_to_num(readings), np.tile(self._xy, (len(lags), 1, 1))
        weight *= (spare > 0)[..., None, None]
        bias = np.zeros_like(readings[:, :1])
        for step in range(_STEPS + 1):
            here = self._expected(xy)
            if step > _STEPS // 2:
                bias = np.sum((readings - here) * weight, axis=1, keepdims=True)
                bias /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-30)
            miss = ((readings - here - bias) * weight).reshape(*xy.shape[:2], -1, 1)
            if step < _STEPS:
                slopes = np.stack(
                    [(self._expected(xy + by) - here) * weight for by in _NUDGE_M * np.eye(2)], axis=-1
                )
                slopes = slopes.reshape(*miss.shape[:3], 2) / _NUDGE_M
                normal = slopes.swapaxes(2, 3) @ slopes
                normal += np.eye(2) * (1e-3 * np.trace(normal, axis1=2, axis2=3) + 1e-12)[..., None, None]
                xy = xy + np.linalg.solve(normal, slopes.swapaxes(2, 3) @ miss)[..., 0]
        variance = np.sum(miss**2, axis=(2, 3)) / np.maximum(spare, 1)
        return np.where(spare > 0, np.log(variance + (_LEAST_MISFIT**2 if plain else self._floor)), np.nan)

    def _cost(self, lags: Ints) -> Floats:
        """Lags under which less than half of the moments overlap could fit by chance."""
        found = np.concatenate([self.misfits(lags[at : at + 200]) for at in range(0, len(lags), 200)])
        count = np.isfinite(found).sum(axis=1)
        return np.where(2 * count > found.shape[1], np.nansum(found, axis=1) / np.maximum(count, 1), np.inf)

    def _moves(self, lags: Ints, reach: int) -> Iterator[Ints]:
        steps = np.unique(np.round(np.geomspace(1, max(reach, 1), _TRIED_AT_ONCE // 2))).astype(int)
        stations = range(len(lags))
        pairs = combinations(stations, 2) if 3 < len(lags) <= _MOST_FOR_PAIRS else ()
        for moved in (*combinations(stations, 1), *pairs):
            for step in (*steps, *-steps):
                yield lags + step * np.isin(stations, moved)

    def _expected(self, xy: Metres) -> Floats:
        return direct_readings(xy.reshape(-1, 2), self._site).reshape(*xy.shape[:2], *self._weight.shape)


def can_align(site: Site) -> bool:
    """Whether stations at different places check each other without a clock that they share."""
    apart = len({own.base_station.position for own in site.stations}) == len(site.stations) > 1
    own_clocks = site if site.clock == "absolute" else site.model_copy(update={"clock": "independent"})
    checked = spare_readings(np.ones(len(site.stations), bool), own_clocks) > 0
    return bool(apart and checked and site.calibrated and not site.readings)


def fits_better(misfits: Floats, rival: Floats, stations: int) -> bool:
    """Of two sets of `Tracks.misfits`. Neighbours share their errors, so each stretch counts once."""
    gain = (np.nanmean(rival) - misfits)[np.isfinite(misfits)] / 2
    stretches = np.array([part.mean() for part in np.array_split(gain, max(len(gain) // STRETCH, 1))])
    return len(stretches) > stations and is_likelier(stretches, cost=stations)
