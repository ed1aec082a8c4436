"""Where first arrivals alone put users, and whether the stations check each other there. It needs no fitted law."""

from typing import NamedTuple

import numpy as np
import shapely

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.gaussians import RIVAL_SHARE, rival_share, variance
from unilocpro.belief.inference import Inference
from unilocpro.belief.law import DIRECT, TURN_RAD, Law, resolution
from unilocpro.belief.observations import first_only, reading_widths
from unilocpro.belief.places import Places
from unilocpro.radio.stations import can_fix, reading_deviations
from unilocpro.settings.site import Site

# What a tape measure, cables and the users' heights leave wrong, however fine the radio's resolution.
SURVEYED_M = 0.25


class Fix(NamedTuple):
    """Attributes:
    xy: NaN where no station heard the sample.
    spread_m: The deviation along one axis.
    sure: Enough stations agree to check each other, and no other place fits nearly as well.
    """

    xy: Metres
    spread_m: Metres
    sure: Bools


def fix(readings: Floats, site: Site, area: shapely.Geometry | None = None) -> Fix:
    """From `stations.first_readings`. Users are expected within `area`, or else among the stations."""
    places, observed = Places(site, area), first_only(readings)
    law = Law.prior(places, observed)
    wanted = reading_widths(surveyed_deviations(site))
    law = law.with_direct_widths(places, np.where(np.isfinite(wanted), wanted, resolution(places)))
    inference = Inference(places, law)
    belief = inference.believe(observed)
    xy = belief.peak[:, :2]
    direct = inference.explain(observed, xy).kinds[..., DIRECT] > 0.5
    alone = rival_share(belief.modes, belief.peak) < RIVAL_SHARE
    return Fix(xy, np.sqrt(variance(belief.peak[:, 2:])), can_fix(direct, site) & alone)


def surveyed_deviations(site: Site) -> Floats:
    """`reading_deviations`, with what a real installation adds."""
    deviation = reading_deviations(site)
    return np.hypot(deviation, [*[TURN_RAD] * (deviation.shape[1] - 1), SURVEYED_M])
