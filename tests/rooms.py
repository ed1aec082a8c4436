"""A room of 16 by 10 m whose echoes come from the method of images, with none of the product's channel code."""

import itertools
import json

import numpy as np
import shapely

from unilocpro.settings.site import Site

SIZE_M, BAND_HZ, TONES = (16.0, 10.0, 4.0), 50e6, 40
AREA = shapely.box(0, 0, *SIZE_M[:2])
PANELS = [
    ((0.2, 3, 2.5), (0, 1, 0), (1, 0, 0)),
    ((11, 0.2, 2.5), (1, 0, 0), (0, 1, 0)),
    ((15.8, 7, 2.5), (0, 1, 0), (-1, 0, 0)),
    ((5, 9.8, 2.5), (1, 0, 0), (0, -1, 0)),
]


def room_site(**changes):
    stations = [
        {"position": position, "axis": axis, "facing": facing, "antennas": (4, 2), "second_axis": (0, 0, 1)}
        for position, axis, facing in PANELS
    ]
    band = {"carrier_hz": 2.4e9, "subcarrier_spacing_hz": BAND_HZ / TONES, "subcarriers": TONES}
    return Site.parse(band | {"base_stations": stations, "clock": "shared"} | changes, "test")


def walks(count, samples=60):
    """Positions, times and trajectories of people who walk in arcs."""
    rng, step = np.random.default_rng(count), np.arange(samples)
    middles = rng.uniform((3.5, 3.5), (12.5, 6.5), (count, 1, 2))
    turns = np.exp(1j * (rng.uniform(0, 7, (count, 1)) + step / 9)) * rng.uniform(2, 2.8, (count, 1))
    xy = (middles + np.dstack([turns.real, turns.imag])).reshape(-1, 2)
    return xy, np.tile(step / 4, count), np.repeat(np.arange(count), samples)


def room_csi(xy, turn_deg=(0, 0, 0, 0), cable_m=(0, 0, 0, 0), phases=0.0):
    rng, users = np.random.default_rng(1), np.column_stack([xy, np.full(len(xy), 1.5)])
    mirrors = np.array(
        [each for each in itertools.product(range(-2, 3), repeat=3) if np.abs(each).sum() <= 3]
    )
    images = np.where(mirrors % 2, SIZE_M - users[:, None], users[:, None]) + mirrors * SIZE_M
    offset_m, parts = rng.uniform(-30, 30, (len(xy), 1)), []
    for (position, axis, facing), turn, own_m in zip(PANELS, np.radians(turn_deg), cable_m, strict=True):
        along = np.cos(turn) * np.array(axis) + np.sin(turn) * np.cross((0, 0, 1), axis)
        elements = np.array([column * along + (0, 0, row) for row in range(2) for column in range(4)]) / 2
        length_m = np.linalg.norm(images - position, axis=2)
        toward = (images - position) / length_m[..., None]
        gain = 0.45 ** np.abs(mirrors).sum(axis=1) * np.where(toward @ facing > 0, 1, 0.1) / length_m
        across = (gain * np.exp(-2j * np.pi * length_m / 0.125))[..., None] * np.exp(
            2j * np.pi * toward @ elements.T
        )
        cycles = (length_m + offset_m + own_m)[..., None] * np.arange(TONES) * BAND_HZ / TONES / 299_792_458
        parts.append(across.swapaxes(1, 2) @ np.exp(-2j * np.pi * cycles))
    csi = np.concatenate(parts, axis=1) * np.exp(1j * np.reshape(phases, (-1, 1)))
    return (csi + 0.007 * rng.normal(size=(*csi.shape, 2)) @ (1, 1j)).astype(np.complex64)


def write_plan(path, *parts):
    """Each part is a shape and its properties."""
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": tags} for shape, tags in parts
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def write_dichasus(path, csi, time_s, positions):
    """As TensorFlow itself writes the records."""
    import tensorflow as tf

    def tensor(values):
        return {"bytes_list": {"value": [tf.io.serialize_tensor(values).numpy()]}}

    with tf.io.TFRecordWriter(str(path)) as writer:
        for sample, when, position in zip(np.fft.ifftshift(csi, axes=2), time_s, positions, strict=True):
            features = {
                "csi": tensor(np.stack([sample.real, sample.imag], axis=-1).astype(np.float32)),
                "pos-tachy": tensor(position),
                "time": {"float_list": {"value": [when]}},
                "other": {"int64_list": {"value": []}},
            }
            writer.write(tf.train.Example(features={"feature": features}).SerializeToString())
    return path


def write_download(folder, site, csi, time_s, xy):
    """A recording, its offsets and its spec, as DICHASUS publishes them, for panels of 4 by 2 that stand upright."""
    rng, (_, antennas, tones) = np.random.default_rng(2), csi.shape
    numbers, arrays = rng.permutation(antennas), []
    for own, rows in zip(site.stations, numbers.reshape(-1, 2, 4), strict=True):
        station = own.base_station
        right = np.cross((0, 0, 1), station.facing)
        from_the_front = rows[::-1, :: round(right @ station.axis)].tolist()
        directions = {"upvector": [0, 0, 1], "rightvector": right.tolist()}
        arrays.append({"assignments": from_the_front, "location": station.position} | directions)
    band = {"frequency": site.carrier_hz, "bandwidth": site.subcarrier_spacing_hz * tones}
    (folder / "spec.json").write_text(json.dumps(band | {"antennas": arrays}))
    phase, late = rng.uniform(-3, 3, (2, antennas, 1))
    offsets = {"cpo": phase.ravel().tolist(), "sto": late.ravel().tolist()}
    (folder / "reftx-offsets-dichasus-t1.json").write_text(json.dumps(offsets))
    raw = csi[:, numbers.argsort()] * np.exp(-1j * (phase + 2 * np.pi * late * np.arange(tones) / tones))
    return write_dichasus(folder / "dichasus-t1.tfrecords", raw, time_s, np.pad(xy, [(0, 0), (0, 1)]))
