"""What a belief is told of each sample."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.radio.geometry import first_arrival, reading_bins
from unilocpro.radio.onsets import onset_readings
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import offsets, separated
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# Beside the first arrival. Weaker paths have mostly bounced more often than any detour does.
LATER_PATHS = 10
# The first arrival's power against the rest is classed in steps of 5 dB. The middle one also stands for unknown.
CLARITIES, _CLARITY_STEP_DB = 7, 5.0


class Observations(NamedTuple):
    """A reading is two angles and a length, with NaN for what a station did not measure.

    Attributes:
        first: Each station's first arrival, shape [samples, stations, 3].
        clarity: How much of the response that arrival is, from 0 up to `CLARITIES`. Shape [samples, stations].
        later: Its strongest other paths, shape [samples, stations, paths, 3].
        flag: 1 where an identifier takes the sample for LoS, 0 for NLoS, and NaN where none does.
        guess: A network's x and y and the variance of each, shape [samples, 3]; NaN without one.
    """

    first: Floats
    clarity: Ints
    later: Floats
    flag: Floats
    guess: Floats

    @property
    def heard(self) -> Bools:
        """Shape [samples, stations]."""
        return np.asarray(np.isfinite(self.first).any(axis=2))

    @property
    def samples(self) -> int:
        return len(self.first)

    def at(self, rows: Ints | Bools | slice) -> "Observations":
        return Observations._make(np.ascontiguousarray(part[rows]) for part in self)

    def corrected(self, site: Site, since: Site) -> "Observations":
        """Without the offsets that `site` gives its stations beyond those of `since`."""
        added = offsets(site) - offsets(since)
        return self._replace(first=self.first - added, later=self.later - added[:, None])


def as_angles(cosine: Floats) -> Floats:
    """One station's cosines as the angles of a reading. A solid array's three are an azimuth and an elevation's sine."""
    if cosine.shape[-1] < 3:
        return cosine
    size = np.maximum(np.linalg.norm(cosine, axis=-1), 1e-9)
    return np.stack([np.arctan2(cosine[..., 0], cosine[..., 1]), cosine[..., 2] / size], axis=-1)


def as_cosines(angles: Floats, site: Site) -> Floats:
    """The inverse of `as_angles`, from a reading's two angles at the one station of `site`."""
    if (axes := len(site.base_station.axes)) < 3:
        return angles[..., :axes]
    level = np.sqrt(np.maximum(1 - angles[..., 1] ** 2, 0))
    return np.stack([level * np.sin(angles[..., 0]), level * np.cos(angles[..., 0]), angles[..., 1]], axis=-1)


def angle_widths(widths: Floats) -> Floats:
    """From one station's widths of cosines to those of `as_angles`."""
    return widths if len(widths) < 3 else np.array([np.sqrt(np.mean(widths[:2] ** 2)), widths[2]])


def reading_widths(widths: Floats) -> Floats:
    """From [stations, cosines + 1] to [stations, 3]. Both are infinite where a station measures nothing."""
    each = (angle_widths(own[np.isfinite(own)]) for own in widths[:, :-1])
    return np.column_stack([[np.append(own, [np.inf] * 2)[:2] for own in each], widths[:, -1]])


def first_only(first: Floats) -> Observations:
    """From readings [samples, stations, cosines + 1], with NaN for the cosines that a station lacks."""
    if first.shape[2] > 3:
        angles = np.where(np.isfinite(first[..., 2:3]), as_angles(first[..., :3]), first[..., :2])
        first = np.dstack([angles, first[..., 3]])
    padded = np.insert(first, [first.shape[2] - 1] * (3 - first.shape[2]), np.nan, axis=2)
    unknown = np.full((len(first), 3), np.nan)
    clarity = np.full(first.shape[:2], CLARITIES // 2, np.int8)
    return Observations(padded, clarity, np.zeros((*first.shape[:2], 0, 3)), unknown[:, 0].copy(), unknown)


def observe(
    paths: PathSets, site: Site, estimation: Estimation, *, later: bool, decay_m: float | None = None
) -> Observations:
    """Args:
    later: Keep the paths after the first arrival too.
    decay_m: Read each array's first arrival from the onset of its response, whose echoes decay over this length.
    """
    samples, stations = np.arange(len(paths))[:, None], len(site.stations)
    readings = np.full((len(paths), stations, 1 + LATER_PATHS * later, 3), np.nan)
    share = np.full((len(paths), stations), 0.5)
    for number, (part, own) in enumerate(zip(separated(paths, site), site.stations, strict=True)):
        angles = as_angles(part.cosine)
        axes = angles.shape[2] * (site.readings or own.base_station.is_array)
        strength = np.where(part.present, np.abs(part.gain), -1)
        # A table's rows are sorted by range, and hold no ghosts.
        strength[samples[:, 0], 0 if site.readings else first_arrival(part, own, estimation)] = np.inf
        order = np.argsort(-strength, axis=1)[:, : readings.shape[2]]
        kept = readings[:, number, : order.shape[1]]
        kept[..., :axes], kept[..., 2] = angles[samples, order, :axes], part.length_m[samples, order]
        kept[~part.present[samples, order]] = np.nan
        if site.readings:
            continue
        share[:, number] = (
            np.abs(part.gain[samples, order[:, :1]])[:, 0]
            / np.maximum(np.hypot.reduce(np.abs(part.gain), axis=1), 1e-300)
        ) ** 2
        if decay_m and axes:
            onset = onset_readings(part, own, decay_m)
            apart = part.readings[samples[:, 0], order[:, 0]] - onset[:, :-1]
            # Echoes mislead the two in different ways. Where they are within half a bin, their mean beats both.
            agreement = 1 / (1 + np.sum((2 * apart / reading_bins(own)) ** 2, axis=1, keepdims=True))
            mean, share[:, number] = onset[:, :-1] + agreement * apart / 2, onset[:, -1]
            kept[:, 0, :axes], kept[:, 0, 2] = as_angles(mean[:, :-1]), mean[:, -1]
    odds_db = 10 / np.log(10) * logit(np.clip(np.nan_to_num(share), 1e-9, 1 - 1e-9))
    clarity = np.clip(np.round(odds_db / _CLARITY_STEP_DB) + CLARITIES // 2, 0, CLARITIES - 1).astype(np.int8)
    return first_only(readings[:, :, 0].copy())._replace(clarity=clarity, later=readings[:, :, 1:].copy())
