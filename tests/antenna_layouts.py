"""Arrays at free positions, and their channels from first principles: none of the product's geometry is used."""

import numpy as np

from unilocpro.settings.site import Site

LIGHT, CARRIER_HZ, SPACING_HZ = 299_792_458.0, 3.5e9, 480e3
WAVELENGTH_M = LIGHT / CARRIER_HZ


def circle(count, radius, z=0.0):
    turn = 2 * np.pi * np.arange(count) / count
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z + 0 * turn])


def line(places, axis=(1, 0, 0)):
    return np.outer(places, axis)


# In wavelengths.
LAYOUTS = {
    "circle": circle(8, 0.6),
    "corner": np.vstack([line(0.45 * np.arange(5)), line(0.45 * np.arange(1, 5), (0, 1, 0))]),
    "sparse": line(0.5 * np.array([0, 1, 4, 9, 15, 22, 32, 34])),
    "upright": np.random.default_rng(1).uniform(0, 3, (12, 3)) * (1, 0, 1),
    "cylinder": np.vstack([circle(6, 0.5, z) for z in (0, 0.45)]),
    "cloud": np.random.default_rng(2).uniform(0, 2, (10, 3)),
}


def free_station(wavelengths, position=(0, 0, 10), **more):
    offsets_m = (wavelengths - wavelengths.mean(axis=0)) * WAVELENGTH_M
    return {"position": list(position), "antenna_positions_m": offsets_m.tolist(), "facing": [0, 1, 0]} | more


def site_of(*stations, subcarriers=64, **more):
    band = {"carrier_hz": CARRIER_HZ, "subcarrier_spacing_hz": SPACING_HZ, "subcarriers": subcarriers}
    return Site.parse(band | {"base_stations": list(stations)} | more, "test")


def heard(station, xy, rng, *, subcarriers=64, snr_db=25, echoes=2, exact=False):
    """Users at 1.5 m, each with later echoes from the north. `exact` waves are spherical and squint."""
    users = np.column_stack([xy, np.full(len(xy), 1.5)]) - station["position"]
    far = np.linalg.norm(users, axis=1, keepdims=True)
    turn = rng.uniform(0.3, 2.8, (len(xy), echoes))
    way = np.concatenate([(users / far)[:, None], np.stack([np.cos(turn), np.sin(turn), 0 * turn], 2)], 1)
    length = far + np.pad(rng.uniform(2, 9, turn.shape), [(0, 0), (1, 0)]) * LIGHT / SPACING_HZ / subcarriers
    gain = 0.5 ** np.arange(1 + echoes) * np.exp(2j * np.pi * rng.random(length.shape))
    antennas, offset_hz = np.array(station["antenna_positions_m"]), SPACING_HZ * np.arange(subcarriers)
    offset_hz -= offset_hz[subcarriers // 2]
    nearer = way @ antennas.T
    if exact:
        nearer = length[..., None] - np.linalg.norm((way * length[..., None])[:, :, None] - antennas, axis=3)
    cycles = nearer[..., None] * (CARRIER_HZ + exact * offset_hz) - length[..., None, None] * offset_hz
    csi = np.einsum("sp,spmn->smn", gain, np.exp(2j * np.pi * cycles / LIGHT))
    return csi + 10 ** (-snr_db / 20) * (rng.normal(size=(*csi.shape, 2)) @ [1, 1j]) / np.sqrt(2)
