"""Notice a site file that does not describe the data, and guess what is wrong with it."""

from collections.abc import Iterator

import numpy as np
import shapely

from unilocpro.arrays import Metres
from unilocpro.radio.geometry import first_arrival, virtual_positions
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_MARGIN_M = 2.0
_FOOT_M = 0.3048


def plausibility_warning(
    paths: PathSets, site: Site, estimation: Estimation, mapped: shapely.Geometry | None
) -> str | None:
    """A warning if most first arrivals are impossible, or fall off `mapped`, the area that the map covers."""
    paths = paths[paths.count > 0][:: max(1, len(paths) // 5000)]
    if not len(paths):
        return None
    first = np.arange(len(paths)), first_arrival(paths, site, estimation)
    cosine, length_m = paths.cosine[first], paths.length_m[first]
    station = site.base_station
    shortest_m = max(0.9 * abs(station.position[2] - site.user_height_m), min(0.25 * site.delay_bin_m, 0.5))
    if np.mean(length_m < shortest_m) > 0.5:
        return (
            f"most first arrivals are under {shortest_m:.1f} m long, too short to come from a user. The likely "
            "cause is normalised delays (Sionna's normalize_delays): export absolute ones, or set relative_delays"
        )
    if mapped is None:
        return None
    covered = mapped.buffer(_MARGIN_M)

    def share(positions: Metres) -> float:
        return float(shapely.contains_xy(covered, positions).mean())

    positions = virtual_positions(cosine, length_m, site)
    if share(positions) >= 0.5:
        return None

    def alternatives() -> Iterator[tuple[str, Metres]]:
        def turned(**changes: object) -> Site:
            return site.model_copy(update={"base_station": station.model_copy(update=changes)})

        behind = turned(facing=tuple(-part for part in station.front))
        yield "base_station.facing points away from the users", virtual_positions(cosine, length_m, behind)
        yield "base_station.axis is reversed", virtual_positions(-cosine, length_m, site)
        yield "base_station.axis and facing are both reversed", virtual_positions(-cosine, length_m, behind)
        x, y, z = station.axis
        for axis in ((-y, x, z), (y, -x, z)) if len(station.shape) == 1 else ():
            for facing in ((x, y, 0), (-x, -y, 0)):
                cause = f"base_station.axis is a quarter turn off: try {list(axis)}, facing {list(facing)}"
                yield cause, virtual_positions(cosine, length_m, turned(axis=axis, facing=facing))
        mirrored = virtual_positions(-cosine, site.unambiguous_range_m - length_m, site)
        yield "the CSI has the opposite sign convention: set conjugate", mirrored
        for unit, metres in (
            ("feet", _FOOT_M),
            ("kilometres", 1e3),
            ("centimetres", 1e-2),
            ("millimetres", 1e-3),
        ):
            yield f"the map's units are {unit}, not metres", positions / metres

    best, cause = max(((share(moved), cause) for cause, moved in alternatives()), key=lambda found: found[0])
    if best < max(0.5, share(positions) + 0.2):
        cause = (
            "base_station.position, axis or facing; the units of the map or the spacing; or a delay offset"
        )
    return (
        f"{1 - share(positions):.0%} of the model-based estimates fall off the map. The likely cause: {cause}"
    )
