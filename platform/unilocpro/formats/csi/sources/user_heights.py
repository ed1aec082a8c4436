"""A check of the heights at which a ray tracer put its users."""

import numpy as np

from unilocpro.arrays import Metres
from unilocpro.settings.site import Site

_SAME_HEIGHT_M = 0.05


def height_notes(users: Metres, site: Site) -> tuple[str, ...]:
    """A warning if `users` [users, 3] are not at the one height that locating assumes."""
    users = users[np.isfinite(users[:, 2])]
    heights_m = users[:, 2] - (site.ground.at(users[:, :2]) if site.ground else 0)
    if np.all(np.abs(heights_m - site.user_height_m) < _SAME_HEIGHT_M):
        return ()
    level = np.ptp(heights_m) < _SAME_HEIGHT_M
    found = f"{np.median(heights_m):.4g}" if level else f"{heights_m.min():.4g} to {heights_m.max():.4g}"
    fix = f"set it to {found}" if level else "all users are placed at that one height"
    return (
        f"the file's users are at a height of {found} m, but the site's user_height_m is "
        f"{site.user_height_m:g}, so estimates will be offset; {fix}",
    )
