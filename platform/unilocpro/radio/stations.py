"""Several stations and their clocks: whose paths are whose, which delays share an offset, and what that allows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from unilocpro.arrays import Bools, Complexes, Floats, Ints, Metres
from unilocpro.errors import UserError
from unilocpro.radio.geometry import first_arrival, nominal_range_m, reading_precision
from unilocpro.radio.layout import subcarrier_places
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# Where in the range of delays a sample's strongest path is put: most others are later than it.
_STRONGEST_AT = 1 / 3


def clock_groups(site: Site) -> Ints:
    """For each station, which of a sample's unknown offsets its delays have; -1 for none."""
    stations = len(site.stations)
    groups = {"absolute": np.full(stations, -1), "shared": np.zeros(stations, int)}
    return groups.get(site.clock, np.arange(stations))


def delays_count(site: Site) -> bool:
    """Whether a position depends on a delay that one station adds to all of its paths."""
    return site.clock == "absolute" or (site.clock == "shared" and len(site.stations) > 1)


def angle_counts(site: Site) -> Ints:
    return np.array([len(own.base_station.axes) * own.base_station.is_array for own in site.stations])


def spare_readings(seen: Bools, site: Site) -> Ints:
    """How many more readings than unknowns the stations `seen` [..., stations] give. Below zero there is no position."""
    lengths = {"absolute": seen.sum(axis=-1), "shared": np.maximum(seen.sum(axis=-1) - 1, 0)}
    return seen @ np.minimum(angle_counts(site), 2) + lengths.get(site.clock, 0) - 2


def why_no_metres(site: Site) -> str | None:
    """What keeps geometry from fixing a position even if every station sees the user, and what would help."""
    if site.readings:
        # Any station may report bearings, and one with its elevation is enough. Only the table can tell.
        return None
    stations, angles = len(site.stations), angle_counts(site)
    if (
        stations > 1
        and spare_readings(np.ones(stations, bool), site) >= 0
        and (site.clock != "independent" or np.sum(angles > 0) > 1)
    ):
        return None
    if site.clock == "absolute":
        return (
            None
            if angles.any()
            else "one antenna gives a range but no bearing. An array or two more stations would help"
        )
    if stations == 1:
        return (
            "one station whose clock is unknown cannot range a user. Absolute delays or a second array would help, and "
            "so would unilocpro-twin with a map of the buildings"
        )
    if site.clock == "shared":
        return (
            "two single antennas on a shared clock give one difference of delay. A third station would help"
        )
    return "stations with independent clocks give only bearings, which takes two arrays. A shared clock would help too"


def check_clock(site: Site, absolute_delays: bool) -> None:
    """Of data for `site`. One array without absolute delays is charted, but several must be told how they relate."""
    if site.joint and site.clock == "absolute" and not absolute_delays:
        raise UserError("the data has no absolute delays; set the site's clock to shared or independent")


def turned(site: Site, turn_rad: Floats) -> Site:
    """With each array turned anticlockwise by its own angle."""
    each = zip(site.stations, turn_rad.tolist(), strict=True)
    return site.with_stations([own.turned(angle_rad) for own, angle_rad in each])


def separated(paths: PathSets, site: Site) -> list[PathSets]:
    """Each station's own paths."""
    if paths.station is None:
        return [paths]
    parts = []
    for number, own in enumerate(site.stations):
        kept = paths.present & (paths.station == number)
        axes = paths.cosine.shape[2] if site.readings else len(own.base_station.axes)
        parts.append(
            PathSets.from_flat(
                paths.gain[kept], paths.cosine[kept, :axes], paths.length_m[kept], kept.sum(axis=1)
            )
        )
    return parts


def joined(parts: Sequence[PathSets]) -> PathSets:
    """The inverse of `separated`. A sample's paths are listed station after station."""
    if len(parts) == 1:
        return parts[0]
    axes, kept = max(part.cosine.shape[2] for part in parts), np.hstack([part.present for part in parts])
    cosines = [np.pad(part.cosine, [(0, 0), (0, 0), (0, axes - part.cosine.shape[2])]) for part in parts]
    stations = [np.full(part.gain.shape, number) for number, part in enumerate(parts)]
    gain, length_m = [part.gain for part in parts], [part.length_m for part in parts]
    flat = (np.hstack(field)[kept] for field in (gain, cosines, length_m, stations))
    return PathSets.from_flat(next(flat), next(flat), next(flat), kept.sum(axis=1), next(flat))


def offsets(site: Site) -> Floats:
    """What the site says that each station adds to two angles and a length, shape [stations, 3]."""
    each = (own.base_station for own in site.stations)
    return np.array(
        [(np.radians(one.azimuth_offset_deg) * site.readings, 0, one.range_offset_m) for one in each]
    )


def corrected(paths: PathSets, site: Site, since: Site | None = None) -> PathSets:
    """Without the `offsets` of `site` beyond those of `since`, and without its ignored stations."""
    added, ignored = (
        offsets(site) - (offsets(since) if since else 0),
        [own.base_station.ignored for own in site.stations],
    )
    if not added.any() and not any(ignored):
        return paths
    parts = []
    for part, by, left_out in zip(separated(paths, site), added, ignored, strict=True):
        kept = replace(part, count=0 * part.count, gain=0 * part.gain) if left_out else part
        # Only a table's azimuth has an offset, and no array's cosine.
        parts.append(kept.shifted(-np.array([by[0], *[0] * (part.cosine.shape[2] - 1), by[2]])))
    return joined(parts)


def conjugated(paths: PathSets, site: Site) -> PathSets:
    """What one station's `paths` would be, had its CSI been conjugated."""
    length_m = (site.unambiguous_range_m - paths.length_m) * paths.present
    return replace(paths, cosine=-paths.cosine, length_m=length_m)


def first_readings(paths: PathSets, site: Site, estimation: Estimation) -> Floats:
    """The cosines and then the length of each station's first arrival, shape [samples, stations, axes + 1].

    NaN stands for a station that heard nothing, and for an angle that a station cannot measure.
    """
    # The bearings of a site of readings are no cosines, so its stations count here as single antennas.
    widest = 1 if site.readings else paths.cosine.shape[2]
    readings = np.full((len(paths), len(site.stations), widest + 1), np.nan)
    for number, (part, own) in enumerate(zip(separated(paths, site), site.stations, strict=True)):
        heard, axes = np.flatnonzero(part.count > 0), angle_counts(own)[0]
        first = heard, first_arrival(part, own, estimation)[heard]
        readings[heard, number, :axes], readings[heard, number, -1] = (
            part.cosine[first][:, :axes],
            part.length_m[first],
        )
    return readings


def direct_readings(xy: Metres, site: Site) -> Floats:
    """What `first_readings` would be of direct paths from `xy`, with zeros for the cosines that a station lacks."""
    each = []
    for own in site.stations:
        toward = own.users_at(xy) - own.base_station.position
        length_m = np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), 1e-3)
        each.append(np.hstack([toward / length_m @ np.array(own.base_station.axes).T, length_m]))
    parts = max(readings.shape[1] for readings in each)
    return np.stack([widened(readings, parts, 1) for readings in each], axis=1)


def reading_deviations(site: Site) -> Floats:
    """Each station's `reading_precision`, shape [stations, axes + 1]; infinite for an angle that it cannot measure."""
    precisions = [reading_precision(own) for own in site.stations]
    deviation = np.full((len(precisions), max(map(len, precisions))), np.inf)
    for row, precision, axes in zip(deviation, precisions, angle_counts(site), strict=True):
        row[:axes], row[-1] = precision[:axes], precision[-1]
    return deviation


def widened(values: Floats, parts: int, axis: int) -> Floats:
    """With zeros for the cosines that a station has fewer than others, so that `axis` holds `parts` readings."""
    return (
        np.insert(values, [values.shape[axis] - 1] * (parts - values.shape[axis]), 0, axis=axis)
        if parts > values.shape[axis]
        else values
    )


def station_maxima(values: Floats, paths: PathSets, stations: int) -> Floats:
    """The largest of `values` [samples, slots] among each station's paths, shape [samples, stations]; -inf for none."""
    largest, present = np.full((len(paths), stations), -np.inf), paths.present
    np.maximum.at(largest, (np.nonzero(present)[0], paths.heard_by[present]), values[present])
    return largest


def can_fix(seen: Bools, site: Site) -> Bools:
    """Whether the stations that see a user directly, `seen` [..., stations], fix its position and check each other."""
    if not site.joint:
        return seen[..., 0]
    return (spare_readings(seen, site) > 0) & (seen.sum(axis=-1) > 1)


def delayed(paths: PathSets, by_m: Metres) -> PathSets:
    """With `by_m` [samples] added to all lengths of each sample."""
    return replace(paths, length_m=np.where(paths.present, paths.length_m + by_m[:, None], 0))


def without_offsets(paths: PathSets, site: Site, estimation: Estimation) -> list[PathSets]:
    """Each station's paths. Where its clock is unknown, its first arrival is put at one made-up length."""
    parts = separated(paths, site)
    if site.clock == "absolute":
        return parts
    first_m = np.nan_to_num(first_readings(paths, site, estimation)[..., -1])
    return [
        delayed(part, nominal_range_m(own) - own_first_m)
        for part, own, own_first_m in zip(parts, site.stations, first_m.T, strict=True)
    ]


def unwrapped(csi: Complexes, site: Site) -> Complexes:
    """`csi` with its unknown offsets changed so that no sample's paths straddle the end of the range of delays."""
    if site.clock == "absolute":
        return csi
    places, groups, moved = subcarrier_places(site), clock_groups(site), np.empty_like(csi)
    profiles = np.zeros((groups.max() + 1, len(csi), site.subcarrier_span))
    for group, rows in zip(groups, site.antenna_rows, strict=True):
        band = np.zeros((*csi[:, rows].shape[:2], site.subcarrier_span), complex)
        band[..., places] = np.where(np.isfinite(csi[:, rows]), csi[:, rows], 0)
        band /= np.maximum(np.abs(band).max(axis=(1, 2), keepdims=True), 1e-300)
        profiles[group] += np.sum(np.abs(scipy.fft.ifft(band)) ** 2, axis=1)
    late = profiles.argmax(axis=2) / site.subcarrier_span - _STRONGEST_AT
    for group, rows in zip(groups, site.antenna_rows, strict=True):
        with np.errstate(invalid="ignore"):
            moved[:, rows] = csi[:, rows] * np.exp(2j * np.pi * late[group, :, None, None] * places)
    return moved
