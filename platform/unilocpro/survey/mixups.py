"""Plain faults: stations that are swapped, repeated, mirrored, conjugated or turned. It is quick, and fits no law.

Guesses are tried on a few samples and the better ones on more (successive halving). Other samples then check the best.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.belief.inference import Inference, heaviest_peak
from unilocpro.belief.law import DIRECT, LATE, Law, resolution
from unilocpro.belief.observations import Observations, observe
from unilocpro.belief.places import Places
from unilocpro.maps.extent import around_buildings
from unilocpro.radio.stations import conjugated, joined, separated, spare_readings, turned
from unilocpro.settings.site import Site
from unilocpro.survey.findings import Finding
from unilocpro.survey.guesses import Guess
from unilocpro.survey.poses import TURN, Poses
from unilocpro.survey.sounding import FALSE_FINDINGS, ROUGH_RAD, Traffic, is_likelier, rough_law

_SAMPLES, _FIRST_SAMPLES, _BEAM, _MOST_SUSPECTS, _MOST_FAULTS = 96, 6, 3, 6, 5
# A glance at a map misplaces a street's walls by a metre and a half.
_ROUGHNESS = 3.0


class Mixups(NamedTuple):
    """Attributes:
    poses: Of the site without the `findings`' faults, with the arrays' turns.
    fault: What is wrong and cannot be undone.
    """

    poses: Poses
    findings: tuple[Finding, ...] = ()
    fault: str | None = None


@dataclass(frozen=True)
class _Trial:
    """A few samples as they were heard, and as they would be if each station's CSI were conjugated."""

    inference: Inference
    observed: Observations
    if_conjugated: Observations

    @classmethod
    def of(cls, places: Places, traffic: Traffic) -> Self:
        site, paths = places.site, traffic.paths_at(places.site)
        paths = paths[np.unique(np.linspace(0, len(paths) - 1, _SAMPLES).astype(int))]
        other = joined(
            [conjugated(*each) for each in zip(separated(paths, site), site.stations, strict=True)]
        )
        # Several stations check each other. Without the walls, each can be tried in another's place.
        lone = len(site.stations) == 1
        if lone:
            # On an endless plane, a guess that moves the users far away wins by the room that it finds there.
            area = places.area or (places.buildings and around_buildings(places.buildings, site))
            places = replace(places, area=area, roughness=_ROUGHNESS)
        else:
            places = Places(site, places.area)
        observed, other_way = (observe(own, site, traffic.estimation, later=lone) for own in (paths, other))
        inference = Inference(places, Law.prior(places, observed) if lone else rough_law(places, observed))
        if lone:
            # Every guess starts from the cells that this search finds the ways to.
            inference.search(observed)
        return cls(inference, observed, other_way)

    @cached_property
    def angled(self) -> list[bool]:
        return [bool(np.isfinite(own).any()) for own in self.observed.first[..., 0].T]

    def search(self, guess: Guess, rows: slice) -> tuple[Floats, Floats]:
        inference, observed = self._under(guess)
        modes, evidence = inference.search(observed.at(rows))
        return modes, np.nan_to_num(evidence)

    def suspects(self, guess: Guess) -> list[int]:
        """The stations whose first arrivals mostly do not come from where all together put the user."""
        if len(self.angled) == 1:
            # A lone station is right if its bearing is clearly the likeliest nearby.
            here, *turns = (self.search(guess.turned(0, by * ROUGH_RAD), slice(None))[1] for by in (0, -2, 2))
            return [] if guess.faults or all(is_likelier(here - own) for own in turns) else [0]
        inference, observed = self._under(guess)
        kinds = inference.explain(observed, heaviest_peak(inference.search(observed)[0])[:, :2]).kinds
        heard = observed.heard.sum(axis=0)
        agreeing = np.sum(kinds[..., DIRECT] + kinds[..., LATE] / 2, axis=0) / np.maximum(heard, 1)
        return [int(one) for one in np.argsort(agreeing) if heard[one] and agreeing[one] < 0.75][
            :_MOST_SUSPECTS
        ]

    def places(self, guess: Guess) -> Metres:
        return heaviest_peak(self.search(guess, slice(None))[0])[:, :2]

    def _under(self, guess: Guess) -> tuple[Inference, Observations]:
        site, flip = (
            turned(guess.unturned, np.array(guess.turn_rad)),
            np.isin(range(len(self.angled)), list(guess.conjugated)),
        )
        parts = {name: getattr(self.observed, name).copy() for name in ("first", "clarity", "later")}
        for name, values in parts.items():
            values[:, flip] = getattr(self.if_conjugated, name)[:, flip]
        return self.inference.with_site(site), self.observed._replace(**parts).corrected(site, guess.stated)


def mixups(places: Places, traffic: Traffic) -> Mixups:
    site = places.site
    if len(traffic.paths) < FEWEST_TO_FIT or not (len(site.stations) > 1 or places.detours):
        return Mixups(Poses.of(site))
    trial = _Trial.of(places, traffic)
    repeats = _without_repeats(trial, places, traffic)
    if repeats.fault:
        return repeats
    if repeats.findings:
        trial = _Trial.of(replace(places, site=repeats.poses.site), traffic)
    best, rival = _likeliest(trial, Guess.none(repeats.poses.site))
    poses = _refined_turns(trial, best)
    if rival:
        either = (
            "; ".join(one.text for one in (*own.findings(), *_refined_turns(trial, own).findings()))
            for own in (best, rival)
        )
        return repeats._replace(
            fault="the stations disagree, and would agree if either {}, or if {}".format(*either)
        )
    return Mixups(poses, (*repeats.findings, *best.findings()))


def _likeliest(trial: _Trial, stated: Guess) -> tuple[Guess, Guess | None]:
    """And a rival that is as simple and as likely, but puts the users elsewhere."""
    choosing, held_out = slice(0, None, 2), slice(1, None, 2)
    level = {stated: trial.search(stated, choosing)[1]}
    beam, cost = [stated], 0.0

    def score(guess: Guess) -> float:
        return float(level[guess].sum()) - cost * guess.faults

    for _ in range(_MOST_FAULTS):
        before = max(level, key=score)
        guesses = [
            one for own in beam for one in own.further(trial.suspects(own), trial.angled) if one not in level
        ]
        guesses = list(dict.fromkeys(guesses))
        cost = cost or np.log((len(guesses) + 1) / FALSE_FINDINGS)
        beam = _halved(trial, guesses)
        level |= {guess: trial.search(guess, choosing)[1] for guess in beam}
        beam = [guess for guess in beam if score(guess) > score(before)]
        if not beam:
            break
    best, *others = sorted(level, key=score, reverse=True)
    if best == stated:
        return stated, None
    checked = trial.search(best, held_out)[1]
    # What is merely less absurd than the stated site has some other fault.
    if not (is_likelier(checked - trial.search(stated, held_out)[1], cost) and is_likelier(checked)):
        return stated, None
    xy, size_m = trial.places(best), trial.inference.law.size_m
    for other in (one for one in others if one != stated and one.faults <= best.faults):
        gain = np.append(level[best] - level[other], checked - trial.search(other, held_out)[1])
        if (
            not is_likelier(gain)
            and np.nanmedian(np.linalg.norm(trial.places(other) - xy, axis=1)) > size_m / 10
        ):
            return best, other
    return best, None


def _halved(trial: _Trial, guesses: list[Guess]) -> list[Guess]:
    """The best few. Each round takes its samples from all over the recording, and none that is held out."""
    count = _FIRST_SAMPLES
    while len(guesses) > _BEAM:
        rows = slice(0, None, 2 * max(trial.observed.samples // (2 * count), 1))
        totals = [trial.search(guess, rows)[1].sum() for guess in guesses]
        guesses = [guesses[at] for at in np.argsort(totals)[::-1][: max(len(guesses) // 3, _BEAM)]]
        count *= 2
    return guesses


def _refined_turns(trial: _Trial, guess: Guess) -> Poses:
    """By a parabola through three bearings, which are drawn closer in each round."""
    deviations = np.zeros((len(guess.source), 6))
    for number in np.flatnonzero(guess.turn_rad).tolist():
        for step in ROUGH_RAD * np.array([4, 2, 1]):
            before, here, after = (
                trial.search(guess.turned(number, by), slice(None))[1].sum() for by in (-step, 0, step)
            )
            drop = max(2 * here - before - after, abs(after - before) / 2, 1.0)
            guess = guess.turned(number, step * (after - before) / 2 / drop)
        # The array's own position is no better known than a rough bearing to it.
        deviations[number, TURN] = np.hypot(step / np.sqrt(drop), ROUGH_RAD / 2)
    return replace(Poses.of(guess.unturned, np.array(guess.turn_rad)), deviations=deviations)


def _without_repeats(trial: _Trial, places: Places, traffic: Traffic) -> Mixups:
    """Of two stations that give the same values, the one that disagrees with the others is ignored."""
    site, first, findings = places.site, trial.observed.first, []
    # Two radios' noise differs by far more than this.
    same = 1e-4 * resolution(places)
    for one, other in combinations(range(len(site.stations)), 2):
        both = trial.observed.heard[:, [one, other]].all(axis=1)
        equal = ~np.any(np.abs(first[both, one] - first[both, other]) > same[one], axis=1)
        moving = np.any(np.abs(np.diff(first[both, one], axis=0)) > same[one], axis=1)
        if both.sum() < FEWEST_TO_FIT or equal.mean() < 0.9 or moving.mean() < 0.5:
            continue
        names = site.station_names
        text = f"stations {names[one]} and {names[other]} give the same values, so one repeats the other"
        each = [_ignoring(site, number) for number in (one, other)]
        gain = np.subtract(
            *(
                _Trial.of(replace(places, site=own), traffic).search(Guess.none(own), slice(None))[1]
                for own in each
            )
        )
        left = np.array([not own.base_station.ignored for own in each[0].stations])
        if spare_readings(left, site) <= 0 or not (is_likelier(gain) or is_likelier(-gain)):
            return Mixups(Poses.of(places.site), fault=f"{text}. Record both, or set ignored on the copy")
        site, copy = (each[0], one) if gain.sum() > 0 else (each[1], other)
        findings.append(
            Finding(
                "mix-up",
                f"{text}; station {names[copy]} is ignored",
                site.stations[copy].base_station.position[:2],
            )
        )
    return Mixups(Poses.of(site), tuple(findings))


def _ignoring(site: Site, number: int) -> Site:
    return site.with_station_at(number, site.stations[number].with_station(ignored=True))
