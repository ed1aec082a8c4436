"""Random Fourier features of a sample's paths. Their inner product says how far two sets of paths overlap."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from unilocpro.arrays import Floats, Metres
from unilocpro.radio.geometry import virtual_positions
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import first_readings, without_offsets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

# Weak paths say as much about a place as strong ones, and lie up to 60 dB below them.
_AMPLITUDE_POWER = 0.25
_MOST_STRIDE = 4


def random_waves(scales_m: Sequence[float], per_scale: int, rng: np.random.Generator) -> Floats:
    """Shape [2, waves], in radians a metre."""
    return np.hstack([rng.normal(size=(2, per_scale)) / scale for scale in scales_m])


def site_features(paths: PathSets, waves: Floats, site: Site, estimation: Estimation) -> Floats:
    """The `wave_features` of each station, and under a shared clock waves of the delays between neighbouring ones."""
    stations = site.stations
    # Each of several stations takes a share of the waves, or the network would be slow to train.
    stride = min((len(stations) + 1) // 2, _MOST_STRIDE)
    parts = [
        wave_features(part.cosine, part.length_m, np.abs(part.gain), waves[:, number % stride :: stride], own)
        for number, (part, own) in enumerate(
            zip(without_offsets(paths, site, estimation), stations, strict=True)
        )
    ]
    if site.clock == "shared" and len(stations) > 1:
        first_m = first_readings(paths, site, estimation)[..., -1]
        phase = (first_m - np.roll(first_m, 1, axis=1))[..., None] * waves[0, :: 3 * stride]
        width = phase.shape[1] * phase.shape[2]
        parts += [np.nan_to_num(2**0.5 * wave(phase)).reshape(len(paths), width) for wave in (np.cos, np.sin)]
    return np.hstack(parts, dtype=np.float32)


def wave_features(cosine: Floats, length_m: Metres, amplitude: Floats, waves: Floats, site: Site) -> Floats:
    """Sum `waves` over the paths' virtual positions. `length_m` and `amplitude` have shape [samples, paths].

    Returns:
        Shape [samples, 2 * waves], each row of unit mean square, or zeros without a path.
    """
    weight = (amplitude / np.maximum(amplitude.max(axis=1, keepdims=True), 1e-300)) ** _AMPLITUDE_POWER
    # On a national grid, the whole turns up to the site would use up single precision.
    turns = 2 * np.pi * np.round(site.base_station.position[:2] @ waves / (2 * np.pi))
    # Most entries are padding.
    there = weight > 0
    phase = (virtual_positions(cosine, length_m, site)[there] @ waves - turns).astype(np.float32)
    ends = np.concatenate([[0], np.cumsum(there.sum(axis=1))])
    sums = sparse.csr_array((weight[there], np.arange(len(phase)), ends), shape=(len(weight), len(phase)))
    features = np.hstack([sums @ wave(phase) for wave in (np.cos, np.sin)])
    size = np.sqrt(np.mean(features**2, axis=1, keepdims=True))
    return (features / np.maximum(size, 1e-300)).astype(np.float32)
