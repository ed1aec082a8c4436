"""A model for several stations, or for one whose clock is unknown. Each station hears alone, and all place together."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Metres
from unilocpro.errors import UserError
from unilocpro.locating.locator import Locator, Measured, Sighting
from unilocpro.motion.estimates import RADIUS_IN_DEVIATIONS
from unilocpro.radio.multilateration import Fix, multilaterate
from unilocpro.radio.omp import Estimates
from unilocpro.radio.paths import PathSets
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
        csi = unwrapped(csi, self.site)
        heard = [
            ear.estimator(csi[:, rows]) for ear, rows in zip(self.ears, self.site.antenna_rows, strict=True)
        ]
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
        readings = first_readings(self.unbiased(paths), self.site, self.estimation)
        return multilaterate(readings, self.site, self.mapped)

    def model_based(self, paths: PathSets) -> Metres:
        return self.fix(paths).xy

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
