"""What a model remembers of its training samples, to tell when new ones are of another kind."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from unilocpro.radio.geometry import model_based_positions
from unilocpro.radio.omp import Estimates
from unilocpro.settings.site import Site

_MOST_SAMPLES = 5000
_STRAYS, _REACH_MARGIN = 0.005, 0.25
_LEFTOVER_FLOOR, _LEFTOVER_MARGIN = 1e-3, 10.0


@dataclass(frozen=True)
class Experience:
    """Attributes:
    reach: Holds the virtual positions of their first arrivals, with a wide margin.
    misfit_db, misfit_spread_db: The mean and the deviation of `Estimates.misfit_db`.
    most_leftover: A sample whose paths leave more than this unexplained is unlike any of them.
    """

    reach: shapely.Geometry
    misfit_db: float
    misfit_spread_db: float
    most_leftover: float

    @classmethod
    def of(cls, estimates: Estimates, site: Site) -> Self | None:
        usable = np.flatnonzero(estimates.paths.count > 0)[:: 1 + len(estimates.paths) // _MOST_SAMPLES]
        if not len(usable) or site.readings:
            return None
        places, misfit_db = model_based_positions(estimates.paths[usable], site), estimates.misfit_db[usable]
        out_m = np.linalg.norm(places - np.median(places, axis=0), axis=1)
        far_m = float(np.quantile(out_m, 1 - _STRAYS))
        reach = shapely.multipoints(places[out_m <= far_m]).convex_hull.buffer(_REACH_MARGIN * far_m + 1, 2)
        most = _LEFTOVER_MARGIN * float(estimates.leftover[usable].max()) + _LEFTOVER_FLOOR
        return cls(reach, float(misfit_db.mean()), float(misfit_db.std()), most)

    def fits_worse(self, estimates: Estimates) -> bool:
        """Whether these samples take more paths, or leave more over, than chance explains."""
        heard = estimates.status != "all-zero"
        usable = estimates.paths.count > 0
        if (
            np.mean(np.isin(estimates.status[heard], ("not-finite", "unexplained")) if heard.any() else 0)
            > 0.25
        ):
            return True
        allowed_db = 0.5 + 3 * self.misfit_spread_db / np.sqrt(max(usable.sum(), 1))
        return bool(usable.any() and estimates.misfit_db[usable].mean() > self.misfit_db + allowed_db)
