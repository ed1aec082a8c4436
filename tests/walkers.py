"""One user who walks a bend among fixed scatterers, heard by any stations. None of the product's channel code is used."""

import numpy as np
import shapely

from unilocpro.locating.examination import locate_recording
from unilocpro.locating.locator import Locator
from unilocpro.motion.timeline import Timeline
from unilocpro.settings.site import Site

LIGHT, SPACING_HZ, SUBCARRIERS = 299_792_458.0, 1e6, 48
OFFSETS_HZ = SPACING_HZ * (np.arange(SUBCARRIERS) - SUBCARRIERS // 2)
AREA = shapely.box(-45, 8, 45, 85)
POSES = [((0, 0, 6), 0), ((50, 40, 4), 270), ((-50, 55, 5), 90), ((10, 90, 4), 180)]


class Walker:
    def __init__(self, antennas=(8,), samples=64, seed=0, interval_s=0.5, **keys):
        self.rng = rng = np.random.default_rng(seed)
        self.time_s = interval_s * np.arange(samples)
        turn = np.linspace(0.3, 2.6, samples)
        self.xy = np.column_stack([20 * np.cos(turn), 30 + 22 * np.sin(turn)])
        stations = [
            {"position": position, "azimuth_deg": azimuth, "antennas": count}
            for count, (position, azimuth) in zip(antennas, POSES, strict=False)
        ]
        self.keys = {
            "carrier_hz": 4e9,
            "subcarrier_spacing_hz": SPACING_HZ,
            "subcarriers": SUBCARRIERS,
            **keys,
        }
        self.keys |= {"base_stations": stations} if len(stations) > 1 else {"base_station": stations[0]}
        self.site = Site.parse(self.keys, "test")
        self.gains = np.array([1, 0.4, 0.3]) * np.exp(2j * np.pi * rng.random((samples, 3)))
        self.csi = self.heard()

    def heard(self):
        users, parts = np.column_stack([self.xy, 0 * self.time_s + 1.5]), []
        scatterers = np.array([[-38, 78, 3], [41, 84, 3]])
        for station in (own.base_station for own in self.site.stations):
            toward = np.stack([users, *(0 * users + one for one in scatterers)], axis=1) - station.position
            far = np.linalg.norm(toward, axis=2)
            length = far + np.pad(np.linalg.norm(users[:, None] - scatterers, axis=2), [(0, 0), (1, 0)])
            across = np.exp(
                1j * np.pi * (toward @ station.axis / far)[..., None] * np.arange(station.antennas)
            )
            along = np.exp(-2j * np.pi * length[..., None] * OFFSETS_HZ / LIGHT)
            parts.append(np.einsum("sp,spm,spn->smn", self.gains, across, along))
        csi = np.hstack(parts)
        return csi + 0.02 * self.rng.normal(size=(*csi.shape, 2)) @ [1, 1j]

    def lengthen(self, by_m):
        self.csi *= np.exp(-2j * np.pi * np.reshape(by_m, (-1, 1, 1)) * OFFSETS_HZ / LIGHT)

    def locate(self, locator=None, *, timed=True, trajectory=None):
        """The positions, their errors, and all warnings."""
        walks = np.zeros(len(self.csi), int) if trajectory is None else trajectory
        found, _, verdict = locate_recording(
            locator or Locator(self.site, area=AREA),
            lambda start, stop: self.csi[start:stop],
            len(self.csi),
            None,
            Timeline.of(self.time_s, walks) if timed else None,
            smoothing=False,
        )
        return found, np.linalg.norm(found.xy - self.xy, axis=1), " ".join(verdict.warnings)
