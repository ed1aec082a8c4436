"""A model for several stations, or for one whose clock is unknown. Each station hears alone, and all place together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Metres
from unilocpro.errors import UserError
from unilocpro.locating.locator import Locator, Measured, Sighting
from unilocpro.locating.refinement import Refinement
from unilocpro.motion.estimates import RADIUS_IN_DEVIATIONS, Modes
from unilocpro.motion.route import Walls
from unilocpro.motion.smoothing import smooth
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.focusing import Focus, is_crowded
from unilocpro.radio.multilateration import Fix, multilaterate
from unilocpro.radio.omp import Estimates
from unilocpro.radio.paths import PathSets
from unilocpro.radio.readings import station_estimates
from unilocpro.radio.stations import check_clock, first_readings, joined, separated, unwrapped, why_no_metres
from unilocpro.settings.site import Site

# A sample is as good as its best station.
_BEST_FIRST = np.array(["ok", "unexplained", "no-path", "not-finite", "all-zero"])


def new_locator(site: Site, **fields: Any) -> Locator:
    """Of the kind that `site` needs. `fields` are those of a `Locator`."""
    if not site.joint:
        return Locator(site, **fields)
    ear = {name: fields[name] for name in fields.keys() & {"estimation"}}
    return JointLocator(site, **fields, members=tuple(Locator(own, **ear) for own in site.stations))


@dataclass(frozen=True)
class JointLocator(Locator):
    """Its estimates' `snr_db` and `leftover` have shape [samples, stations].

    Attributes:
        members: For each station a model that only hears. They hold the front ends, the experience and the biases.
    """

    members: tuple[Locator, ...] = ()

    @property
    def ears(self) -> tuple[Locator, ...]:
        return self.members

    def with_ears(self, ears: list[Locator]) -> Self:
        return replace(self, members=tuple(ears), site=self.site.with_stations([ear.site for ear in ears]))

    def shares(self, estimates: Estimates) -> list[Estimates]:
        parts = zip(
            separated(estimates.paths, self.site), estimates.snr_db.T, estimates.leftover.T, strict=True
        )
        return [
            Estimates(paths, np.where(paths.count > 0, "ok", "all-zero"), snr_db=snr_db, leftover=leftover)
            for paths, snr_db, leftover in parts
        ]

    def sighted(self, paths: PathSets, flags: Floats, rng: np.random.Generator) -> Self:
        """Stations that agree say more of line of sight than a classifier could."""
        return self

    def require_usable_delays(self, absolute_delays: bool) -> None:
        check_clock(self.site, absolute_delays)
        if self.network is None and (obstacle := why_no_metres(self.site)):
            raise UserError(
                f"geometry cannot locate this site: {obstacle}. A pipeline still gives a relative chart"
            )

    def measure(self, csi: Complexes) -> Measured:
        if self.site.readings:
            heard = station_estimates(csi)
        else:
            csi, each = unwrapped(csi, self.site), zip(self.ears, self.site.antenna_rows, strict=True)
            heard = [ear.estimator(csi[:, rows]) for ear, rows in each]
        rank = np.min([np.argmax(own.status[:, None] == _BEST_FIRST, axis=1) for own in heard], axis=0)
        return Measured(
            joined([own.paths for own in heard]),
            _BEST_FIRST[rank],
            snr_db=np.column_stack([own.snr_db for own in heard]),
            leftover=np.column_stack([own.leftover for own in heard]),
        )

    def unbiased(self, paths: PathSets) -> PathSets:
        parts = zip(self.ears, separated(paths, self.site), strict=True)
        return joined([ear.unbiased(part) for ear, part in parts])

    def fix(self, paths: PathSets) -> Fix:
        """The last answer is kept, since positions, radii and line of sight all ask for it."""
        if not (last := self.__dict__.get("_last_fix")) or last[0] is not paths:
            last = self.__dict__["_last_fix"] = paths, self._solve(self.unbiased(paths))
        return last[1]

    def _solve(self, paths: PathSets) -> Fix:
        if not self.crowded:
            return multilaterate(self._readings(paths), self.site, self.mapped)
        fix = self._focus.fix(paths)
        return self.refinement(self._readings(paths), fix, self.site) if self.refinement else fix

    def _readings(self, paths: PathSets) -> Floats:
        return first_readings(paths, self.site, self.estimation)

    def refined(
        self, paths: PathSets, timeline: Timeline | None, known: Metres, rng: np.random.Generator
    ) -> Self:
        if not self.crowded:
            return self
        fix, better = self.fix(paths), known.copy()
        if timeline:
            modes = Modes(
                np.nan_to_num(fix.xy)[:, None], fix.spread_m[:, None], (paths.count > 0)[:, None] * 1.0
            )
            better = np.where(np.isnan(known), smooth(modes, timeline, Walls.of(None)).xy, known)
        readings = self._readings(self.unbiased(paths))
        return replace(
            self, refinement=Refinement.fitted(readings, fix, better, self.site, self._focus.size_m, rng)
        )

    @property
    def crowded(self) -> bool:
        return is_crowded(self.site, self.mapped)

    @cached_property
    def _focus(self) -> Focus:
        allowed = self.regions.outdoors if self.regions else self.mapped
        return Focus.of(self.site, self.mapped, allowed, self.regions and self.regions.in_sight)

    def model_based(self, paths: PathSets) -> Metres:
        return self.fix(paths).xy.copy()

    def geometry_radius_m(self, paths: PathSets) -> Metres:
        return RADIUS_IN_DEVIATIONS * self.fix(paths).spread_m

    def look(self, paths: PathSets, flags: Floats | None = None) -> Sighting:
        fix = self.fix(paths)
        sure = fix.sure & self.regions.in_los(fix.xy) if self.regions else fix.sure
        return Sighting(fix.xy, sure, sure)

    def _los(self, seen: Sighting, flags: Floats) -> Bools:
        """A flag cannot say which stations it means, so it can only rule a sample out."""
        return seen.by_map & (flags != 0) & bool(self.regions)

    def _out_of_sight(self, seen: Sighting, flags: Floats) -> Bools:
        return ~seen.by_map | (flags == 0)

    def _doubtful(self, measured: Measured, direct: Bools) -> Bools:
        most = [ear.experience.most_leftover if ear.experience else np.inf for ear in self.ears]
        return np.any(measured.leftover > most, axis=1)
