"""Score other descriptions of a site by how likely they make a bounded sample of its recording."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.belief.fitting import FEWEST_TO_FIT, fitted_law
from unilocpro.belief.gaussians import inverse, round_covariance
from unilocpro.belief.inference import Inference, heaviest_peak
from unilocpro.belief.law import DIRECT, Law, resolution
from unilocpro.belief.observations import Observations
from unilocpro.belief.places import Places
from unilocpro.belief.radius import STRETCH
from unilocpro.belief.walks import is_walk, join
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.geometry import PRECISION_BINS
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import corrected
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# A `map`, which may share the work among threads.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

# The share of right descriptions that may get a finding of one kind.
FALSE_FINDINGS = 0.01
# No building is a prism and no echo is unbiased, so some change to a right description always helps a little. A wrong one
# costs each sample at least one bit.
WRONG_NATS = float(np.log(2))
# In standard errors: three happen by chance about once in a thousand.
_SURE = 3.0
# What a glance leaves wrong in a bearing, and in a range as a share of the site's size.
ROUGH_RAD, _ROUGH_SIZES = float(np.radians(2.0)), 0.02
# The logarithms of factors on the prior's shares of first arrivals, for walls that nobody knows of.
_OFTEN_HIDDEN = np.log([1, 10, 1, 10, 10])
_MOST_STEPS, _HALVINGS = 4, 2
_SCORED_SAMPLES, _BLOCKS_ACROSS = 400, 5
# A search over all places is slow, so it takes only as many samples as hold this much evidence together.
_SEARCHED_NATS, _FEWEST_SEARCHED = 400.0, 100


@dataclass(frozen=True)
class Traffic:
    """Stretches of a recording, whose `paths` were measured with the `stated` site."""

    paths: PathSets
    timeline: Timeline | None
    estimation: Estimation
    stated: Site

    def paths_at(self, site: Site) -> PathSets:
        return corrected(self.paths, site, self.stated)


@dataclass(frozen=True)
class Sounding:
    """Attributes:
    peak: Each sample's own evidence near its believed place, as a Gaussian.
    held_out: It chooses no correction, and only checks them.
    held_out_evidence: The mean log evidence of such samples, over all places.
    anywhere: Each description's own best places are searched for. Otherwise samples stay near their `peak`.
    """

    places: Places
    law: Law
    observed: Observations
    peak: Floats
    held_out: Bools
    held_out_evidence: float
    anywhere: bool = False

    @classmethod
    def of(cls, places: Places, traffic: Traffic) -> Self:
        """Under the recording's own law of errors, with the samples where their walks put them."""
        paths, timeline = traffic.paths_at(places.site), traffic.timeline
        law = fitted_law(places, paths, traffic.estimation, np.full(len(paths), np.nan), timeline, searches=1)
        places = places if law.detours == places.detours else replace(places, detours=False)
        inference = Inference(places, law)
        observed = inference.observe(paths, traffic.estimation)
        modes, evidence = inference.search(observed)
        peak = heaviest_peak(modes)
        for walk in timeline.walks() if timeline else ():
            if is_walk(modes[walk.sample]):
                joined = join(
                    walk.time_s, modes[walk.sample], inference.terrain, evidence=evidence[walk.sample]
                ).peak
                peak[walk.sample] = np.where(np.isnan(joined), peak[walk.sample], joined)
        rows = np.flatnonzero(observed.heard.any(axis=1))
        observed = observed.at(rows)
        # The law's bias stands in for a small turn, which is now to be found.
        law = replace(law, bias=0 * law.bias)
        level = float(np.nanmean(evidence[_held_out(np.arange(len(evidence)))]))
        return cls(places, law, observed, _near(peak[rows], inference, observed), _held_out(rows), level)

    def searching(self) -> Self:
        """For a lone station. Its samples have rival places, and those that it believes in would vouch for its errors."""
        needed = _SEARCHED_NATS / max(self.held_out_evidence, _SEARCHED_NATS / _SCORED_SAMPLES)
        return replace(self.thinned(max(int(needed), _FEWEST_SEARCHED)), anywhere=True)

    def thinned(self, most: int = _SCORED_SAMPLES) -> Self:
        return self.at(np.linspace(0, len(self.peak) - 1, min(most, len(self.peak))).astype(int))

    def in_sight(self) -> Self:
        """The samples with a direct path, whose places rest on no building. All, if those are too few."""
        direct = self.direct().max(axis=1) > 0.5
        fewest = min(np.sum(direct & self.held_out), np.sum(direct & ~self.held_out))
        return self.at(direct) if fewest >= FEWEST_TO_FIT else self

    def roughly(self) -> Self:
        places = replace(self.places, detours=False)
        inference = Inference(places, replace(rough_law(places, self.observed), onsets=self.law.onsets))
        return replace(
            self, places=places, law=inference.law, peak=_near(self.peak, inference, self.observed)
        )

    def at(self, rows: Ints | Bools) -> Self:
        return replace(
            self, observed=self.observed.at(rows), peak=self.peak[rows], held_out=self.held_out[rows]
        )

    def evidence(self, places: Places) -> Floats:
        """Of each sample, under another description."""
        if self.anywhere:
            return self.searched(places)
        # Wider than the peak, so that a place can move a little to suit the description.
        return Inference(places, self.law).around(
            self.observed.corrected(places.site, self.places.site), self.peak * (1, 1, 2, 2, 2)
        )

    def searched(self, places: Places) -> Floats:
        return Inference(places, self.law).search(self.observed.corrected(places.site, self.places.site))[1]

    def direct_shares(self) -> Floats:
        """How often each station's first arrival is the direct path; NaN for one that heard nothing."""
        heard = self.observed.heard.sum(axis=0)
        return self.direct().sum(axis=0) / np.where(heard, heard, np.nan)

    def direct(self) -> Floats:
        """The chance that each first arrival is the direct path, shape [samples, stations]."""
        return Inference(self.places, self.law).explain(self.observed, self.peak[:, :2]).kinds[..., DIRECT]

    def following(self, places: Places) -> Self:
        """For a description that is close to this one's."""
        observed = self.observed.corrected(places.site, self.places.site)
        peak = self.peak if self.anywhere else _near(self.peak, Inference(places, self.law), observed)
        return replace(self, places=places, observed=observed, peak=peak)

    def by_block(self, values: Floats) -> Floats:
        """Their sums in each part of the site. The samples of one part share their errors, even on different walks."""
        return np.eye(self._block.max() + 1)[self._block].T @ values

    @cached_property
    def _block(self) -> Ints:
        xy = self.peak[:, :2]
        low, high = np.quantile(xy, (0.02, 0.98), axis=0)
        side_m = np.sqrt(np.prod(high - low + np.max(high - low) / _BLOCKS_ACROSS + 1e-6)) / _BLOCKS_ACROSS
        return np.unique(np.floor((xy - low) / side_m), axis=0, return_inverse=True)[1].ravel()


def rough_law(places: Places, observed: Observations) -> Law:
    """For several stations, of which one may be wrong. A fitted law would stop listening to that one."""
    law = Law.prior(places, observed)
    wide = np.hypot(PRECISION_BINS * resolution(places), (ROUGH_RAD, ROUGH_RAD, _ROUGH_SIZES * law.size_m))
    law = law.with_direct_widths(places, wide)
    law.shares[0] = _OFTEN_HIDDEN
    return law


def is_likelier(gain: Floats, cost: float = 0.0) -> bool:
    """Whether independent gains in log evidence add up to more than `cost`, and to more than chance gives."""
    return bool(gain.sum() > max(cost, _SURE * gain.std() * np.sqrt(len(gain))))


def climbed(gain: Callable[[float], float], start: float, step: float) -> tuple[float, float, float]:
    """The best value near zero, where the gain is `start`; its deviation; and its gain. Each step away costs one nat."""
    tried = {0.0: start}

    def best_after(*values: float) -> float:
        tried.update({value: gain(value) for value in values if value not in tried})
        return max(tried, key=lambda value: tried[value] - abs(value) / step)

    best = best_after(-step, step)
    while 0 < abs(best) < _MOST_STEPS * step and (further := best_after(best + np.sign(best) * step)) != best:
        best = further
    for halving in range(1, _HALVINGS + 1 if best else 0):
        best = best_after(best - step / 2**halving, best + step / 2**halving)
    # Neighbours share their errors, so all values that gain half as much are taken to be possible.
    possible = [value for value in tried if tried[value] - start >= (tried[best] - start) / 2]
    return best, max(float(np.ptp(possible)) / 2, step / 2**_HALVINGS), tried[best] - abs(best) / step


def _held_out(rows: Ints) -> Bools:
    return rows // STRETCH % 2 == 1


def _near(start: Floats, inference: Inference, observed: Observations) -> Floats:
    """A sample that says little stays near its `start`."""
    reach = 4 * start[:, 2:] + round_covariance(np.array(inference.places.ground.cell_m**2))
    return inference.solve(observed, start, np.hstack([start[:, :2], inverse(reach)]))
