"""Users of an open field and imperfect radios, made without the product's channel code."""

import json

import numpy as np
import shapely
import yaml

from unilocpro.settings.site import Site

LIGHT = 299_792_458.0
REGION = shapely.box(-70, 5, 70, 95)


class Field:
    """Each user has a direct path and three later echoes. `elements` [antennas, 2] count along x and up."""

    def __init__(self, users=40, antennas=24, direct_db=0, seed=0, elements=None, curved=False, **station):
        self.rng = rng = np.random.default_rng(seed)
        station = {
            "position": [0, 0, 12],
            "antennas": antennas,
            "axis": [1, 0, 0],
            "facing": [0, 1, 0],
        } | station
        self.keys = {
            "carrier_hz": 5e9,
            "subcarrier_spacing_hz": 600e3,
            "subcarriers": 96,
            "base_station": station,
        }
        self.xy = rng.uniform((-45, 25), (45, 80), (users, 2))
        sources = np.dstack([rng.uniform((-90, 95), (90, 150), (users, 4, 2)), np.full((users, 4), 1.5)])
        sources[:, 0, :2] = self.xy
        self.toward = sources - station["position"]
        self.levels = 10 ** (np.array([direct_db, -5, -9, -14]) / 20)
        if elements is None:
            elements = np.column_stack([np.arange(antennas), np.zeros(antennas)])
        steps_m = np.multiply(station.get("spacing_wavelengths", 0.5), LIGHT) / 5e9
        self.places = ((elements - elements.mean(axis=0)) * steps_m) @ [[1, 0, 0], [0, 0, 1]]
        self.band, self.curved = np.linspace(-1, 1, 96), curved
        self.csi = self.drawn()

    def drawn(self):
        """The same paths with new phases and noise."""
        gain = self.levels * np.exp(2j * np.pi * self.rng.random(self.toward.shape[:2]))
        length, offset_hz = np.linalg.norm(self.toward, axis=2)[..., None], 600e3 * (np.arange(96) - 48)
        if self.curved:
            each = np.linalg.norm(self.toward[:, :, None] - self.places, axis=3)
            cycles = each[..., None] * (5e9 + offset_hz) / LIGHT
        else:
            cycles = (
                length[..., None] * offset_hz - 5e9 * (self.toward @ self.places.T / length)[..., None]
            ) / LIGHT
        csi = np.einsum("up,upmn->umn", gain, np.exp(-2j * np.pi * cycles))
        return csi + self.noise(csi.shape)

    def noise(self, shape, level=0.02):
        return level * (self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape))

    def through_a_real_radio(self):
        antennas = self.csi.shape[1]
        self.csi *= np.exp(self.noise((antennas, 1), 0.15)) * 10 ** (
            (np.sin(11 * self.band) - 4 * self.band**4) / 20
        )
        self.csi[:, 7] = self.noise(self.csi[:, 7].shape)
        self.csi[..., np.r_[:4, 48, -3:0]] = 0
        return self

    @property
    def site(self):
        return Site.parse(self.keys, "test")

    def save(self, folder, with_map=False):
        if with_map:
            region = {
                "type": "Feature",
                "properties": {"kind": "region"},
                "geometry": REGION.__geo_interface__,
            }
            (folder / "map.geojson").write_text(
                json.dumps({"type": "FeatureCollection", "features": [region]})
            )
        (folder / "site.yaml").write_text(
            yaml.safe_dump(self.keys | ({"map": "map.geojson"} if with_map else {}))
        )
        np.save(folder / "csi.npy", self.csi)
        return folder / "site.yaml"

    def errors(self, xy):
        return np.linalg.norm(xy - self.xy[: len(xy)], axis=1)
