"""Settle the slope of turned phases, which one array cannot tell from a bearing.

Whole turns leave a few slopes to choose from. The belief is then searched with each cosine's period folded to match,
and its modes say which slope is right. Any other turn leaves the slope free, and it is measured.
"""

import itertools
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np
import shapely
from scipy.special import logsumexp, softmax

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.belief.agreement import fix
from unilocpro.belief.fitting import fitted_law
from unilocpro.belief.inference import Inference
from unilocpro.belief.places import OFF_LIMITS, Places
from unilocpro.belief.stations import Stations
from unilocpro.locating.choices import NEIGHBOURS, is_crowd, is_settled, jumps, support, widest_gap
from unilocpro.locating.locator import Locator
from unilocpro.locating.station_errors import station_errors
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.calibration import FEWEST_PLACES, probe_rows
from unilocpro.radio.geometry import reading_precision, virtual_positions
from unilocpro.radio.history import History, Read, Stretches
from unilocpro.radio.layout import chunks, read_rows
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import direct_readings, first_readings, spare_readings, turned
from unilocpro.radio.wavefronts import Beams
from unilocpro.settings.site import Site

_ROWS_OF_A_STRETCH, _ROWS_TO_CALIBRATE = 64, 250
# The shares of the antennas that a turn may spare, and how often their weights are fitted.
_SPARED, _ROUNDS = np.array([0, 0.25, 0.5, 0.75, 0.9, 0.99]), 10
_DEVIATIONS, _MAP_MARGIN_M = 3.0, 1.0


@dataclass(frozen=True, eq=False)
class Draft:
    """One station's stretches, which are changed in place.

    Attributes:
        whole: The stretch's turns are whole `parts` of a cycle.
        open: Its slope is yet to be settled.
    """

    stretches: Stretches
    beams: Beams
    parts: int
    whole: Bools
    open: Bools

    @cached_property
    def periods(self) -> Floats:
        return 1 / np.array(self.beams.station.spacings)

    @cached_property
    def slopes(self) -> Floats:
        """Those that are whole turns themselves, shape [choices, axes]."""
        folds = self.beams.folds(self.parts)
        return np.array(list(itertools.product(*map(range, folds)))) * self.periods / folds

    def wrapped(self, miss: Floats) -> Floats:
        return miss - self.periods * np.round(miss / self.periods)

    def turns(self, at: Ints | int, slope: Floats) -> Floats:
        turn = slope @ (self.beams.offsets - self.beams.offsets[0]).T
        turn = np.where(self.whole[at, None], np.round(turn * self.parts) / self.parts, turn)
        return (self.stretches.turn[at] + turn) % 1

    def settle(self, at: Ints | int, slope: Floats) -> None:
        self.stretches.turn[at], self.open[at] = self.turns(at, slope), False


@dataclass(frozen=True)
class _Folded(Places):
    """Each station's two angles repeat `folds` times as often."""

    folds: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def stations(self) -> Stations:
        stations = Stations.of(self.site, self.origin)
        return stations._replace(periods=stations.periods / self.folds)


def history_of(site: Site, drafts: dict[int, Draft]) -> History:
    return History(site, {number: draft.stretches for number, draft in drafts.items()}, "turned-phases", ())


def settle_slopes(
    drafts: dict[int, Draft],
    locator: Locator,
    read: Read,
    samples: int,
    timeline: Timeline | None,
    probe: Complexes,
) -> None:
    """As far as the recording does. `locator` has the front ends that the stretches share."""
    witness = _Witness(drafts, locator, read, samples, timeline)
    posteriors = witness.by_places(probe) if locator.absolute_delays and not locator.relative else {}
    for number, draft in drafts.items():
        posterior = _prior(draft) + posteriors.get(number, 0)
        if len(posterior) == samples:
            at = np.flatnonzero(draft.open & is_settled(posterior))
            draft.settle(at, draft.slopes[posterior[at].argmax(axis=1)])
        else:
            order = range(len(posterior))
            for stretch in (*order, *reversed(order)):
                witness.by_neighbours(number, stretch, posterior[stretch])
        at = np.flatnonzero(draft.open & draft.whole)
        draft.stretches.turn[at] = draft.turns(at, draft.slopes[posterior[at].argmax(axis=1)])
    for number, draft in drafts.items() if len(locator.receivers) > 1 else ():
        for stretch in np.flatnonzero(draft.open & ~draft.whole):
            witness.by_other_stations(number, int(stretch))


def _prior(draft: Draft) -> Floats:
    """The log prior of each stretch's slopes. Whether few antennas turn or all, and by what, is fitted to all stretches."""
    live, parts, count = draft.beams.live, draft.parts, len(draft.open)
    kinds = [
        spared * (np.arange(parts) == 0) + (1 - spared) * (np.arange(parts) % step == 0) * step / parts
        for spared in _SPARED
        for step in {1, parts // 2}
    ]
    logs, table = (
        np.log(np.maximum(kinds, 1e-30)),
        np.zeros((count, len(draft.slopes), len(kinds)), np.float32),
    )
    for choice, slope in enumerate(draft.slopes):
        steps = np.round(draft.turns(np.arange(count), slope)[:, live] * parts).astype(np.int8) % parts
        counts = np.column_stack([np.sum(steps == step, axis=1) for step in range(parts)])
        table[:, choice] = logsumexp(
            [np.roll(counts, common, axis=1) @ logs.T for common in range(parts)], axis=0
        )
    by_kind, counted = logsumexp(table, axis=1), (draft.open & draft.whole)[:, None]
    weights = np.ones((count, len(kinds)))
    for _ in range(_ROUNDS):
        # Each stretch learns from the others alone, and from a prior that is worth one of them.
        shares = softmax(by_kind + np.log(weights), axis=1) * counted
        weights = 1 / len(kinds) + np.maximum(shares.sum(axis=0) - shares, 0)
    return logsumexp(table + np.log(weights)[:, None], axis=2)


@dataclass(frozen=True)
class _Witness:
    """Measures rows with the drafts as they stand."""

    drafts: dict[int, Draft]
    locator: Locator
    read: Read
    samples: int
    timeline: Timeline | None

    def by_places(self, probe: Complexes) -> dict[int, Floats]:
        """For each station the log likelihood of its stretches' slopes, shape [stretches, choices]."""
        locator, site = self.locator, self.locator.site
        chosen = {number: draft for number, draft in self.drafts.items() if len(draft.slopes) > 1}
        each = [
            self._rows(draft, at, _ROWS_OF_A_STRETCH)
            for draft in chosen.values()
            for at in np.flatnonzero(draft.open & draft.whole).tolist()
        ]
        if not each or spare_readings(np.ones(len(site.stations), bool), site) < 0:
            return {}
        rows, plain = np.unique(np.concatenate(each)), locator.places(detours=True)

        @cache
        def places(folded: tuple[int, ...]) -> Places:
            folds = np.ones((len(site.stations), 2), int)
            for number in folded:
                folds[number] = np.resize(chosen[number].beams.folds(chosen[number].parts), 2)
            given = {part.name: getattr(plain, part.name) for part in fields(plain)}
            return _Folded(**given, folds=tuple(map(tuple, folds.tolist())))

        heard = self._measured(probe_rows(self.samples, site), probe)
        heard = heard[heard.count > 0]
        law = locator.law or fitted_law(
            places(tuple(chosen)), heard, locator.estimation, np.full(len(heard), np.nan), None
        )
        found = {
            number: np.zeros((len(rows), len(draft.slopes)), np.float32) for number, draft in chosen.items()
        }
        for start, stop in chunks(0, len(rows), site):
            own, paths = rows[start:stop], self._measured(rows[start:stop])
            is_open = {number: draft.open[draft.stretches.of_rows(own)] for number, draft in chosen.items()}
            kinds = np.column_stack(list(is_open.values()))
            for kind in np.unique(kinds, axis=0):
                part, folded = (
                    np.flatnonzero(np.all(kinds == kind, axis=1)),
                    tuple(np.array(list(chosen))[kind].tolist()),
                )
                inference = Inference(places(folded), law)
                observed = inference.observe(paths[part], locator.estimation)
                observed.first[self._is_free(own[part]), :2] = np.nan
                modes = inference.search(observed)[0]
                for number in folded:
                    found[number][start + part] = self._shares(number, observed.first[:, number], modes)
        return {number: _by_stretch(draft, rows, found[number]) for number, draft in chosen.items()}

    def by_neighbours(self, number: int, stretch: int, posterior: Floats) -> None:
        """A bearing does not jump between a stretch and a settled neighbour."""
        draft, precision = self.drafts[number], reading_precision(self.locator.site.stations[number])[:-1]
        if not draft.open[stretch]:
            return
        for other in (stretch - 1, stretch + 1):
            if not 0 <= other < len(draft.open) or draft.open[other]:
                continue
            jump, deviation = self._jump(number, int(draft.stretches.starts[max(stretch, other)]))
            jump *= stretch - other
            if draft.whole[stretch]:
                miss = draft.wrapped(jump - draft.slopes) / np.hypot(deviation, precision)
                posterior = posterior + np.log(np.exp(-np.sum(miss**2, axis=1) / 2) + OFF_LIMITS)
            elif np.all(deviation < precision) and draft.beams.on_grid:
                draft.settle(stretch, jump)
                return
        if not is_settled(posterior):
            posterior = posterior + self._by_crowd(number, stretch)
        if draft.whole[stretch] and is_settled(posterior):
            draft.settle(stretch, draft.slopes[posterior.argmax()])

    def by_other_stations(self, number: int, stretch: int) -> None:
        """They place the users. If they have all changed too, they are calibrated from each other."""
        draft, site, area = self.drafts[number], self.locator.site, self.locator.extent
        rows = self._rows(draft, stretch, _ROWS_TO_CALIBRATE)
        if len(rows) < FEWEST_PLACES or not draft.beams.on_grid:
            return
        readings, is_open = (
            first_readings(self._measured(rows), site, self.locator.estimation),
            self._is_open(rows),
        )
        if np.median(spare_readings(~is_open, site)) >= 0:
            xy = fix(np.where(is_open[..., None], np.nan, readings), site, area).xy
        elif (found := station_errors(readings, site, area)).settled:
            xy = fix(readings - found.errors[:, :-1], turned(site, found.turn_rad), area).xy
        else:
            return
        miss = (readings - direct_readings(xy, site))[:, number, : draft.beams.axes]
        miss = miss[np.isfinite(miss).all(axis=1)]
        if len(miss) < FEWEST_PLACES:
            return
        slope = np.angle(np.exp(2j * np.pi * miss / draft.periods).sum(axis=0)) / (2 * np.pi) * draft.periods
        slope += np.median(draft.wrapped(miss - slope), axis=0)
        spread = np.median(np.abs(draft.wrapped(miss - slope)), axis=0)
        if np.all(spread < _DEVIATIONS * reading_precision(site.stations[number])[:-1]):
            draft.settle(stretch, slope)

    def _shares(self, number: int, first: Floats, modes: Floats) -> Floats:
        """The belief's weight for each slope. A mode that the first arrival does not point to says nothing of it."""
        draft, site = self.drafts[number], self.locator.site
        expected = direct_readings(np.nan_to_num(modes[..., 1:3]).reshape(-1, 2), site.stations[number])
        miss = first[:, None, : draft.beams.axes] - expected[:, 0, :-1].reshape(*modes.shape[:2], -1)
        miss = np.abs(draft.wrapped(miss[:, :, None] - draft.slopes))
        reach = np.minimum(
            _DEVIATIONS * reading_precision(site.stations[number])[:-1], draft.periods / draft.parts / 2
        )
        fits = np.all(miss < reach, axis=3)
        shares = np.where(fits.any(axis=2, keepdims=True), fits, 1 / len(draft.slopes))
        weight = np.nan_to_num(modes[..., 0])
        shares = np.einsum("sm,smc->sc", weight, shares)
        if not site.joint and self.locator.users_area is not None:
            # The belief excuses one path from off the map as an echo. But a wrong slope puts direct paths there.
            cosine = draft.wrapped(first[:, None, : draft.beams.axes] - draft.slopes)
            xy = np.nan_to_num(virtual_positions(cosine, first[:, 2:] + 0 * cosine[..., 0], site))
            off = ~shapely.dwithin(self.locator.users_area, shapely.points(xy), _MAP_MARGIN_M)
            shares[off & (np.sum(weight * fits.any(axis=2), axis=1, keepdims=True) > 0.5)] *= OFF_LIMITS
        return shares

    def _by_crowd(self, number: int, stretch: int) -> Floats:
        """Users who come in no order from most directions do so after a change too, and leave the same gap."""
        draft, site = self.drafts[number], self.locator.site
        found, lengths = np.zeros(len(draft.slopes)), np.diff(draft.stretches.starts, append=self.samples)
        if draft.open.all() or not draft.whole[stretch]:
            return found
        known, own = (
            first_readings(
                self._measured(self._rows(draft, at, _ROWS_TO_CALIBRATE)), site, self.locator.estimation
            )[:, number, 0]
            for at in (int(np.argmax(lengths * ~draft.open)), stretch)
        )
        known, own = (part[np.isfinite(part)] / draft.periods[0] for part in (known, own))
        if not (is_crowd(known) and is_crowd(own)):
            return found
        start, width = widest_gap(known)
        # The outermost of so many users is about one spacing short of where they end.
        margin = _DEVIATIONS * (1 - width) / len(known)
        place = (own[:, None] - draft.slopes[:, 0] / draft.periods[0] - start) % 1
        inside = (margin < place) & (place < width - margin)
        fit = support(np.where(inside, OFF_LIMITS, 1.0))
        return np.maximum(fit - fit.max(), np.log(OFF_LIMITS))

    def _jump(self, number: int, row: int) -> tuple[Floats, Floats]:
        """Of the first arrival's cosines, from the rows before `row` to those from it on, and its deviation."""
        draft, line = self.drafts[number], self.timeline
        none = np.zeros(draft.beams.axes), np.full(draft.beams.axes, np.inf)
        if line is None or not len(at := np.flatnonzero(line.sample == row)):
            return none
        near = np.arange(max(at[0] - NEIGHBOURS - 1, 0), min(at[0] + NEIGHBOURS + 1, len(line.sample)))
        near = near[line.trajectory[near] == line.trajectory[at[0]]]
        rows = line.sample[near]
        if rows[0] >= row or np.any(np.diff(rows) < 0):
            return none
        readings = first_readings(self._measured(rows), self.locator.site, self.locator.estimation)
        moves = draft.wrapped(np.diff(readings[:, number, : draft.beams.axes], axis=0))
        jump, deviation = (own[at[0] - near[0] - 1] for own in jumps(moves, np.diff(line.time_s[near])))
        return (jump, deviation) if np.isfinite(jump).all() else none

    def _measured(self, rows: Ints, csi: Complexes | None = None) -> PathSets:
        history, locator = history_of(self.locator.site, self.drafts), replace(self.locator, features=None)
        # What is unknown is measured all the same.
        known = {
            number: own._replace(unknown=own.unknown & False) for number, own in history.stations.items()
        }
        parts = [
            locator.measure(
                replace(history, stations=known).undone(
                    read_rows(self.read, rows[start:stop]) if csi is None else csi[start:stop],
                    rows[start:stop],
                )
            ).paths
            for start, stop in chunks(0, len(rows), locator.site)
        ]
        return locator.unbiased(PathSets.concatenate(parts))

    def _rows(self, draft: Draft, stretch: int, most: int) -> Ints:
        starts = draft.stretches.starts
        start, stop = starts[stretch], starts[stretch + 1] if stretch + 1 < len(starts) else self.samples
        return np.arange(start, stop, -(-(stop - start) // most))

    def _is_open(self, rows: Ints) -> Bools:
        """Shape [rows, stations]."""
        is_open = np.zeros((len(rows), len(self.locator.receivers)), bool)
        for number, draft in self.drafts.items():
            is_open[:, number] = (draft.open | draft.stretches.unknown)[draft.stretches.of_rows(rows)]
        return is_open

    def _is_free(self, rows: Ints) -> Bools:
        """Where a station's bearing says nothing yet, shape [rows, stations]."""
        free = np.zeros((len(rows), len(self.locator.receivers)), bool)
        for number, draft in self.drafts.items():
            at = draft.stretches.of_rows(rows)
            free[:, number] = (draft.open[at] & ~draft.whole[at]) | draft.stretches.unknown[at]
        return free


def _by_stretch(draft: Draft, rows: Ints, shares: Floats) -> Floats:
    """A single row is judged by its belief as it is."""
    at, found = draft.stretches.of_rows(rows), np.zeros((len(draft.open), len(draft.slopes)))
    found[at] = np.log(shares + OFF_LIMITS * shares.max(axis=1, keepdims=True) + 1e-30)
    for stretch in np.flatnonzero(np.bincount(at) > 1):
        found[stretch] = support(shares[slice(*np.searchsorted(at, [stretch, stretch + 1]))])
    return found
