"""What is wrong with a list of readings, judged against the site's stations and its map."""

from dataclasses import replace

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres
from unilocpro.errors import UserError
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.readings.paths import PathList
from unilocpro.radio.findings import counted
from unilocpro.radio.readings import AZIMUTH, RANGE
from unilocpro.settings.site import READING_PATHS, Site

# The nearest wrong unit is a hundred times too small, and this lies half-way to it on a logarithmic scale.
_WRONG_UNIT = 10.0
_NAME_THE_UNIT = (
    "Name the unit in the header, as in range_cm, range_mm or delay_ns, and check that the stations' positions are "
    "in metres"
)


def without_negative_ranges(paths: PathList, origin: str) -> tuple[PathList, list[str], list[str]]:
    """For times of flight. Returns the paths, notes and warnings."""
    wrong = paths.range_m <= 0
    if not wrong.any():
        return paths, [], []
    values, found = paths.values.copy(), np.unique(paths.range_m[wrong])
    values[wrong, RANGE] = np.nan
    paths, count = replace(paths, values=values), counted(int(wrong.sum()), "range")
    if len(found) == 1:
        return paths, [f"{count} of {found[0]:g} m taken as not measured"], []
    causes = (
        "Close to a station, noise or a wrong offset makes ranges negative. If they are differences of arrival, set the "
        "site's clock to shared"
    )
    if not np.isfinite(paths.range_m).any():
        raise UserError(f"{origin}: every range is zero or negative. {causes}")
    return paths, [], [f"{count} of zero or less left out, the lowest being {found[0]:g} m. {causes}"]


def without_repeats(paths: PathList) -> tuple[PathList, list[str]]:
    """Of `ordered` paths: the distinct ones that a sample has room for, and notes."""
    earlier = np.roll(paths.values, 1, axis=0)
    same = (paths.values == earlier) | (np.isnan(paths.values) & np.isnan(earlier))
    repeated = (paths.rank > 0) & same.all(axis=1)
    paths = paths[~repeated]
    rank, notes = paths.rank, []
    if repeated.any():
        notes.append(
            f"left out {counted(int(repeated.sum()), 'repeated reading')} of the same sample and station"
        )
    if several := len(np.unique(paths.sample[rank > 0])):
        kept = f", of which the {READING_PATHS} shortest are kept" * bool(rank.max() >= READING_PATHS)
        notes.append(
            f"in {counted(several, 'sample')} a station has several readings, which are taken as separate paths{kept}. "
            "If they are repeated measurements, give each round a sample_id of its own"
        )
    return paths[rank < READING_PATHS], notes


def unit_warnings(paths: PathList, site: Site, origin: str) -> list[str]:
    """Of `ordered` paths. Ranges that cannot be metres are refused.

    Two direct paths differ by at most the distance between their stations, and together they span at least that.
    """
    first = paths[(paths.rank == 0) & np.isfinite(paths.range_m)]
    if not len(first) or site.clock == "independent":
        return []
    stations = np.array([own.base_station.position for own in site.stations])
    starts = np.flatnonzero(np.diff(first.sample, prepend=-1))
    shortest_m, longest_m = (ends.reduceat(first.range_m, starts) for ends in (np.minimum, np.maximum))
    low, high = (ends.reduceat(stations[first.station], starts) for ends in (np.minimum, np.maximum))
    apart_m, absolute = np.linalg.norm(high - low, axis=1), site.clock == "absolute"

    def in_spreads(lengths_m: Metres) -> float:
        return float(np.median(lengths_m[apart_m > 0] / apart_m[apart_m > 0])) if apart_m.any() else np.nan

    told = f"a typical range is {np.median(first.range_m):,.6g} m"
    among = f"{told}, among stations that are {np.median(apart_m[apart_m > 0]) if apart_m.any() else 0:,.3g} m apart"
    if in_spreads(longest_m - shortest_m) > _WRONG_UNIT and (not absolute or in_spreads(shortest_m) > 1):
        unit = _likely_unit(in_spreads(longest_m - shortest_m))
        raise UserError(f"{origin}: {among}, so the ranges are no metres and may be {unit}. {_NAME_THE_UNIT}")
    if absolute and in_spreads(2 * longest_m) < 1 / _WRONG_UNIT:
        raise UserError(f"{origin}: {among}, so the ranges are too short to meet. {_NAME_THE_UNIT}")
    if not absolute or in_spreads(shortest_m) <= _WRONG_UNIT:
        return []
    if (area := site_locator(site).extent) is None:
        far = f"{among}. Unless the users are that far away, the ranges have an offset or another unit. {_NAME_THE_UNIT}"
        return [far] if apart_m.any() else []
    size_m = float(
        np.linalg.norm(np.ptp(np.vstack([shapely.get_coordinates(area), stations[:, :2]]), axis=0))
    )
    on_the_map = f"{told}, on a map that is {size_m:,.3g} m across"
    if (in_maps := float(np.median(shortest_m)) / size_m) > _WRONG_UNIT:
        raise UserError(
            f"{origin}: {on_the_map}, so the ranges are no metres and may be {_likely_unit(in_maps)}. {_NAME_THE_UNIT}"
        )
    return [f"{on_the_map}. The ranges may have an offset or another unit. {_NAME_THE_UNIT}"] * (in_maps > 1)


def recording_warnings(paths: PathList, site: Site) -> list[str]:
    """What only a whole recording shows."""
    warnings, azimuth = [], np.abs(paths.values[:, AZIMUTH])
    azimuth = azimuth[np.isfinite(azimuth)]
    if len(np.unique(azimuth)) > len(site.stations) and np.degrees(azimuth.max()) <= 2 * np.pi:
        warnings.append(
            "every azimuth is within 6.3° of north. If they are radians, call the column azimuth_rad"
        )
    needed = {"absolute": 2, "shared": 3, "independent": np.inf}[site.clock]
    if not paths.has_bearing.any() and np.bincount(paths.sample[paths.rank == 0]).max() < needed:
        warnings.append(
            "ranges on independent clocks cannot place a user, and the table has no bearings"
            if site.clock == "independent"
            else f"no sample has a bearing, or ranges from {needed} stations, so none can be placed. The readings of "
            "one sample must share its sample_id"
        )
    return warnings + [
        f"station {site.station_names[station]} always gives a range of {range_m:g} m while the others' change. It may "
        "be stuck, or mean that nothing was measured; if so, leave those cells empty"
        for station, range_m in _stuck(paths, len(site.stations))
    ]


def _stuck(paths: PathList, stations: int) -> list[tuple[int, float]]:
    """Each station that gives one range throughout, in samples over which most others' vary by more than their length."""
    first = paths[(paths.rank == 0) & np.isfinite(paths.range_m)]
    low_m, high_m = _ends_m(first, stations)
    found = []
    for station in np.flatnonzero((low_m == high_m) & (np.bincount(first.station, minlength=stations) > 2)):
        least_m, most_m = _ends_m(
            first[np.isin(first.sample, first.sample[first.station == station])], stations
        )
        others = np.isfinite(least_m) & (np.arange(stations) != station)
        if 2 * np.sum(others & (most_m > 2 * least_m)) > others.sum():
            found.append((int(station), float(low_m[station])))
    return found


def _ends_m(paths: PathList, stations: int) -> tuple[Floats, Floats]:
    low_m, high_m = np.full(stations, np.inf), np.full(stations, -np.inf)
    np.minimum.at(low_m, paths.station, paths.range_m)
    np.maximum.at(high_m, paths.station, paths.range_m)
    return low_m, high_m


def _likely_unit(excess: float) -> str:
    """`excess` would be a little below 1 in metres."""
    return (
        "centimetres" if excess < 150 else "millimetres" if excess < 1e4 else "nanoseconds taken for seconds"
    )
