"""What ray tracers' path lists share: CSI is made from them as it is read."""

from dataclasses import dataclass

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Metres
from unilocpro.radio.channel import direction_cosines, synthesise_csi
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_SAME_PLACE_M = 0.05


@dataclass(frozen=True)
class TracedPaths:
    """Arrays [users, slots], NaN where a slot has no path. Angles are those at the base station.

    Attributes:
        azimuth_deg: From x toward y.
        elevation_deg: Up from the horizontal.
    """

    power_dbw: Floats
    phase_deg: Floats
    delay_s: Floats
    azimuth_deg: Floats
    elevation_deg: Floats

    def present(self, users: slice = slice(None)) -> Bools:
        return np.logical_and.reduce([np.isfinite(values[users]) for values in vars(self).values()])

    def directions(self, users: slice = slice(None)) -> Floats:
        """Unit vectors, shape [users, slots, 3]."""
        azimuth, elevation = (
            np.radians(a[users], dtype=float) for a in (self.azimuth_deg, self.elevation_deg)
        )
        level = np.cos(elevation)
        return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)

    def csi(self, site: Site, start: int, stop: int) -> Complexes:
        users = slice(start, stop)
        present = self.present(users)
        power_dbw, phase_deg, delay_s = (
            values[users][present].astype(float) for values in (self.power_dbw, self.phase_deg, self.delay_s)
        )
        gain = 10 ** (power_dbw / 20) * np.exp(1j * np.radians(phase_deg))
        cosine = direction_cosines(self.directions(users)[present], site)
        paths = PathSets.from_flat(gain, cosine, SPEED_OF_LIGHT * delay_s, present.sum(axis=1))
        return synthesise_csi(paths, site)


def is_at_site(position: Metres, site: Site) -> bool:
    return bool(np.linalg.norm(position - site.base_station.position) < _SAME_PLACE_M)


def station_notes(position: Metres, site: Site) -> tuple[str, ...]:
    """A warning if the file's base station is not where the site's is."""
    if is_at_site(position, site):
        return ()
    traced = tuple(np.round(position.astype(float), 4).tolist())
    return (
        f"the paths were traced from {traced}, but the site's base station is at "
        f"{site.base_station.position}: estimates will be offset from the true positions",
    )
