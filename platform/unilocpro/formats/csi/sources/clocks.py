"""Bring the times of day of separate receivers' logs onto one clock, by the walk that they all heard."""

import math
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.errors import UserError
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.models.front_ends import measured_front_ends
from unilocpro.locating.clock_lags import Tracks, can_align, fits_better
from unilocpro.locating.receiver import Receiver
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import chunks, read_rows
from unilocpro.radio.silence import find_live
from unilocpro.radio.stations import corrected, first_readings, reading_deviations, unwrapped, widened
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# A walker covers a third of a metre in one such step.
_COARSEST_STEP_S = 0.25
_MOST_STEPS, _FEWEST_STEPS, _MOST_VALUES, _SAMPLES_FOR_SILENCE = 480, 120, 2**23, 24
# So many steps without a packet are bridged.
_BRIDGED = 4


class _Search(NamedTuple):
    """The best offsets, and the `Tracks.misfits` under them, under those that it began with, and under wrong ones."""

    offsets_s: Floats
    found: Floats
    unmoved: Floats
    wrong: Floats


def clock_offsets_s(sources: list[CsiSource], times: list[Floats], site: Site) -> Floats:
    """How far each log's clock is ahead of the first's. All are zero unless the stations clearly agree better so.

    The search covers a third of the stretch that is compared, about the times as they are, and about those that make
    the logs begin together.
    """
    none = np.zeros(len(times))
    if not can_align(site) or min(map(len, times)) < FEWEST_TO_FIT:
        return none
    interval_s = float(np.median(np.concatenate([np.diff(np.sort(own)) for own in times])))
    most = int(np.clip(_MOST_VALUES // math.prod(site.csi_shape), _FEWEST_STEPS, _MOST_STEPS))
    wanted_s = min(min(float(np.ptp(own)) for own in times) / most, _COARSEST_STEP_S)
    step_s = interval_s * max(math.floor(wanted_s / interval_s), 1)
    starts_s = np.array([own.min() - times[0].min() for own in times])
    try:
        stamped = _searched(sources, times, none, site, step_s, most)
        apart = np.ptp(starts_s) > _BRIDGED * step_s
        together = _searched(sources, times, starts_s, site, step_s, most) if apart else None
    except UserError:
        # Whatever keeps these samples from being measured is told when they are located.
        return none
    best = (
        stamped if stamped and (not together or fits_better(stamped.found, together.found, 1)) else together
    )
    # Logs that never overlap are held against the same tracks at wrong times.
    if not best or not fits_better(best.found, stamped.unmoved if stamped else best.wrong, len(times)):
        return none
    # One step is within what the search leaves open.
    offsets_s = best.offsets_s * (np.abs(best.offsets_s) > 1.5 * step_s)
    return _on_packets(offsets_s, times) if offsets_s.any() else none


def _searched(
    sources: list[CsiSource], times: list[Floats], base_s: Floats, site: Site, step_s: float, most: int
) -> _Search | None:
    """About the offsets `base_s`; None if the logs then hardly overlap."""
    firsts, lasts = np.array([(own.min(), own.max()) for own in times]).T - base_s
    if (count := min(int((lasts.min() - firsts.max()) / step_s), most)) < FEWEST_TO_FIT:
        return None
    grid_s = (firsts.max() + lasts.min()) / 2 + step_s * (np.arange(count) - count / 2)
    each = zip(sources, times, base_s, site.stations, measured_front_ends(site), strict=True)
    own = [_track(source, time_s - by, grid_s, one, radio) for source, time_s, by, one, radio in each]
    readings = np.stack([widened(track, reading_deviations(site).shape[1], 1) for track in own], axis=1)
    if not np.isfinite(readings[..., -1]).any():
        return None
    tracks = Tracks(readings, site)
    lags = tracks.best_lags(count // 3)
    wrong = lags + (np.arange(len(lags)) % 3 - 1) * (count // 6)
    misfits = tracks.misfits(np.array([lags, 0 * lags, wrong]), plain=True)
    found = _Search(base_s + step_s * (lags - lags[0]), *misfits)
    return found if np.isfinite(misfits).any(axis=1).all() else None


def _track(source: CsiSource, time_s: Floats, grid_s: Floats, site: Site, radio: FrontEnd | None) -> Floats:
    """One station's first arrival at each of the even times `grid_s`, shape [steps, parts]."""
    rows = np.unique(_nearest(time_s, grid_s))
    live = find_live(read_rows(source.read, rows[:: 1 + len(rows) // _SAMPLES_FOR_SILENCE]))
    receiver = Receiver(
        site, Estimation(), (radio or FrontEnd.ideal(site)).only(live.antennas, live.subcarriers)
    )
    parts = []
    for start, stop in chunks(0, len(rows), site):
        csi = read_rows(source.read, rows[start:stop])
        found = receiver.estimator(unwrapped(csi.conj() if site.base_station.conjugated else csi, site))
        parts.append(first_readings(corrected(found.paths, site), site, receiver.estimation)[:, 0])
    readings = np.concatenate(parts)
    heard = np.flatnonzero(np.isfinite(readings[:, -1]))
    if not len(heard):
        return np.full((len(grid_s), readings.shape[1]), np.nan)
    heard_s = time_s[rows[heard]]
    at = _nearest(heard_s, grid_s)
    near = np.abs(heard_s[at] - grid_s) < _BRIDGED / 2 * (grid_s[1] - grid_s[0])
    return np.where(near[:, None], readings[heard[at]], np.nan)


def _on_packets(offsets_s: Floats, times: list[Floats]) -> Floats:
    """The receivers heard the same packets, so each offset is moved by the little that makes those coincide."""
    moved = offsets_s.copy()
    interval_s = float(np.median(np.diff(np.sort(times[0]))))
    for number, own in enumerate(times[1:], 1):
        shifted = own - offsets_s[number]
        miss = (shifted - times[0][_nearest(times[0], shifted)]) / interval_s
        moved[number] += (
            interval_s * np.angle(np.exp(2j * np.pi * miss[np.abs(miss) < 1]).sum()) / (2 * np.pi)
        )
    return moved


def _nearest(time_s: Floats, wanted_s: Floats) -> Ints:
    order = np.argsort(time_s)
    return order[np.searchsorted(time_s[order][:-1] + np.diff(time_s[order]) / 2, wanted_s)]
