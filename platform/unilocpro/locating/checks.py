"""The named checks that give a row its status. The first that fails is the row's `reason`."""

from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Bools


class Check(NamedTuple):
    meaning: str
    advice: str


# A sample without a usable path has that for its status and its reason, and meets no other check.
CHECKS = {
    "site-fault": Check(
        "The recording contradicts the site file or the way that it was read.",
        "Mend the fault that the warning names.",
    ),
    "turned-phases": Check(
        "The antennas' phases have turned, and the recording does not settle the bearing.",
        "Give a map of the users' region, times and trajectories, or another station.",
    ),
    "stepped-paths": Check(
        "All paths step during a walk, as with a timing advance, and the recording does not settle which side is right.",
        "Add the commanded advance to the delays, or give a map of the users' region or another station.",
    ),
    "unfamiliar": Check(
        "Its paths leave far more unexplained than those of any training sample did.",
        "Look for interference or a changed radio with unilocpro inspect, and train again if it lasts.",
    ),
    "out-of-sight": Check(
        "No direct path, detour or network accounts for it.",
        "Give a map with the buildings, and use map-based or a learned method.",
    ),
    "poor-fit": Check(
        "Readings drawn at random would be a hundred times likelier than any place makes it.",
        "Check the stations' positions and order, and the map.",
    ),
    "off-map": Check(
        "It lies further outside the users' area than its radius.",
        "Widen the map's region or area_m, or check the stations' positions and bearings.",
    ),
    "leap": Check(
        "It fits no walk, or its walk leaps somewhere between the last direct path and the next.",
        "Check the times and the trajectories, and look for a building that the map lacks nearby.",
    ),
    "ambiguous": Check(
        "Other places, far from this one, are nearly as likely.",
        "Give times and trajectories, or add a station.",
    ),
    "wide": Check(
        "Its radius is over a tenth of the site's size.",
        "Add a station that hears this part of the site, or give times and trajectories.",
    ),
}
NO_PATH = {
    "all-zero": Check("No station heard it.", "Look for lost packets with unilocpro inspect."),
    "not-finite": Check(
        "It holds NaN or infinite values.", "Mend the export, or write zeros for what is missing."
    ),
    "no-path": Check("It holds only noise.", "The user is out of the stations' reach."),
    "unexplained": Check(
        "It is no sum of a few waves.",
        "Check the axes, the antenna order and that the antennas share one oscillator.",
    ),
}
USELESS_RADIUS = 0.1
# Under a law that is right, a likelihood ratio falls below any share on at most that share of the samples.
FALSE_ALARMS = 0.01


def first_failed(failed: dict[str, Bools]) -> np.ndarray:
    """Each row's reason, from the rows that fail each check; empty where all pass."""
    names = sorted(failed, key=list(CHECKS).index)
    return np.select([failed[name] for name in names], names, "").astype("U16")
