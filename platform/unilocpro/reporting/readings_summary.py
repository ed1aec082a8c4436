"""What some samples of readings say of each station."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres
from unilocpro.locating.positions import Positions
from unilocpro.radio.findings import counted
from unilocpro.radio.readings import station_estimates
from unilocpro.settings.site import Site


@dataclass(frozen=True)
class ReadingsSummary:
    """Attributes:
    rows, time_s: Of the samples that were looked at.
    heard, range_m, azimuth_deg: Of each station's first path, shape [samples, stations]. NaN where not measured.
    positions: None where the site only stands in for one.
    """

    site: Site
    rows: Ints
    time_s: Floats | None
    heard: Bools
    range_m: Metres
    azimuth_deg: Floats
    positions: Positions | None

    @classmethod
    def of(
        cls, readings: Complexes, site: Site, rows: Ints, time_s: Floats | None, positions: Positions | None
    ) -> Self:
        """`readings` and `positions` are those of `rows`, and `time_s` is that of all samples."""
        each = [own.paths for own in station_estimates(readings)]
        heard = np.column_stack([paths.count > 0 for paths in each])
        first = np.where(heard[..., None], np.stack([paths.readings[:, 0] for paths in each], axis=1), np.nan)
        times = None if time_s is None else time_s[rows]
        return cls(site, rows, times, heard, first[..., -1], np.degrees(first[..., 0]) % 360, positions)

    @property
    def excess_m(self) -> Metres:
        """How much longer each range is than the straight line to the sample's position, less any shared offset."""
        if self.positions is None or self.site.clock == "independent":
            return np.full(self.range_m.shape, np.nan)
        users = self.site.users_at(self.positions.xy)
        stations = np.array([own.base_station.position for own in self.site.stations])
        excess_m = self.range_m - np.linalg.norm(users[:, None] - stations, axis=2)
        if self.site.clock == "shared":
            excess_m -= np.ma.median(np.ma.masked_invalid(excess_m), axis=1, keepdims=True).filled(0)
        return excess_m

    def findings(self) -> list[str]:
        typical = counted(round(np.median(self.heard.sum(axis=1))), "station")
        found = [f"of {counted(len(self.rows), 'sample')} looked at, a typical one is heard by {typical}"]
        if self.positions is not None:
            statuses = Counter(self.positions.status.tolist()).most_common()
            found.append(
                f"located one by one, they are {', '.join(f'{n} {status}' for status, n in statuses)}"
            )
        return found

    def station_findings(self) -> list[str]:
        found = []
        for name, share, ranges, bearings, excess in self.station_rows()[1:]:
            parts = [f"station {name} hears {share} of the samples"]
            parts += [f"at {ranges} m"] * bool(ranges) + [f"with an azimuth in {bearings}"] * bool(bearings)
            parts += [f"typically {excess} m from the distance to the position"] * bool(excess)
            found.append(", ".join(parts))
        return found

    def station_rows(self) -> list[list[str]]:
        """A header, and a row for each station in which what is unknown is empty."""
        rows = [["Station", "Samples heard", "Ranges (m)", "With an azimuth", "Median excess (m)"]]
        columns = self.heard.T, self.range_m.T, np.isfinite(self.azimuth_deg.T), self.excess_m.T
        for name, heard, range_m, aimed, excess_m in zip(self.site.station_names, *columns, strict=True):
            range_m, excess_m = range_m[np.isfinite(range_m)], excess_m[np.isfinite(excess_m)]
            rows.append(
                [
                    name,
                    f"{heard.mean():.0%}",
                    f"{range_m.min():,.1f} to {range_m.max():,.1f}" if len(range_m) else "",
                    f"{aimed.mean():.0%}" if aimed.any() else "",
                    f"{np.median(excess_m):+z.2f}" if len(excess_m) else "",
                ]
            )
        return rows
