"""Notice a panel whose rows are not as far apart as its site says. Its first arrivals then miss the users' height."""

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.locating.locator import Locator
from unilocpro.metrics.plausibility import first_arrivals
from unilocpro.radio.geometry import reading_precision, virtual_positions
from unilocpro.radio.layout import directions
from unilocpro.radio.paths import PathSets

_FACTORS, _MOST_SAMPLES = np.geomspace(0.5, 2, 1001), 200
# How many times less a cause must leave than any other does.
_CLEARLY = 3.0


def wrong_spacing(locator: Locator, paths: PathSets) -> tuple[str, tuple[float, float] | None] | None:
    """What is wrong, and the right spacings if the samples single them out."""
    site, station = locator.site, locator.site.base_station
    paths = locator.unbiased(paths[paths.count > 0])
    if site.joint or len(station.shape) < 2 or not locator.absolute_delays or len(paths) < FEWEST_TO_FIT:
        return None
    cosine, length_m = first_arrivals(paths[:: 1 + len(paths) // _MOST_SAMPLES], site, locator.estimation)
    wanted = (site.user_z(virtual_positions(cosine, length_m, site)) - station.position[2]) / np.maximum(
        length_m, 1e-3
    )

    def misses(factors: Floats) -> Floats:
        return directions(cosine / factors[:, None], site)[..., 2] - wanted

    (miss,) = misses(np.ones((1, 2)))
    if np.median(np.abs(miss)) < reading_precision(site)[1] / _CLEARLY:
        return None
    # A wrong tilt misses by one angle, and a wrong mast by one height.
    low_m = np.median(miss * length_m)
    tilted, raised = (np.median(np.abs(miss - by)) for by in (np.median(miss), low_m / length_m))
    rows, both = (
        np.median(np.abs(misses(np.column_stack([along, _FACTORS]))), axis=1)
        for along in (_FACTORS**0, _FACTORS)
    )
    least = min(rows.min(), both.min())
    if _CLEARLY * least > min(np.median(np.abs(miss)), tilted) or least > _CLEARLY * raised:
        return None
    one, other = (
        tuple(np.round(np.multiply(station.spacings, factors), 3).tolist())
        for factors in ((1, _FACTORS[rows.argmin()]), _FACTORS[both.argmin()])
    )
    lead = "the first arrivals come from the users' height only if base_station.spacing_wavelengths is"
    if _CLEARLY * least > raised:
        # An upright panel cannot tell the two apart.
        # A wrong height moves no position, so only the spacing's effect counts.
        here, there = (
            virtual_positions(cosine / (1, by), length_m, site) for by in (1, _FACTORS[rows.argmin()])
        )
        if np.quantile(np.linalg.norm(there - here, axis=1) / length_m, 0.9) < reading_precision(site)[0]:
            return None
        return f"{lead} {list(one)}, or if the station's height is {station.position[2] - low_m:.1f} m", None
    if _CLEARLY * rows.min() < both.min() or _CLEARLY * both.min() < rows.min():
        found = one if rows.min() < both.min() else other
        return f"{lead} {list(found)}", found
    return f"{lead} {list(one)} or {list(other)}", None
