"""Random Fourier features of a sample's paths. Their inner product says how far two sets of paths overlap."""

from collections.abc import Sequence

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.radio.geometry import virtual_positions
from unilocpro.settings.site import Site

# Weak paths say as much about a place as strong ones, and lie up to 60 dB below them.
_AMPLITUDE_POWER = 0.25


def random_waves(scales_m: Sequence[float], per_scale: int, rng: np.random.Generator) -> Floats:
    """Shape [2, waves], in radians a metre."""
    return np.hstack([rng.normal(size=(2, per_scale)) / scale for scale in scales_m])


def wave_features(cosine: Floats, length_m: Metres, amplitude: Floats, waves: Floats, site: Site) -> Floats:
    """Sum `waves` over the paths' virtual positions. `length_m` and `amplitude` have shape [samples, paths].

    Returns:
        Shape [samples, 2 * waves], each row of unit mean square, or zeros without a path.
    """
    weight = (amplitude / np.maximum(amplitude.max(axis=1, keepdims=True), 1e-300)) ** _AMPLITUDE_POWER
    # On a national grid, the whole turns up to the site would use up single precision.
    turns = 2 * np.pi * np.round(site.base_station.position[:2] @ waves / (2 * np.pi))
    phase = (virtual_positions(cosine, length_m, site) @ waves - turns).astype(np.float32)
    features = np.hstack([np.einsum("sp,spw->sw", weight, wave(phase)) for wave in (np.cos, np.sin)])
    size = np.sqrt(np.mean(features**2, axis=1, keepdims=True))
    return (features / np.maximum(size, 1e-300)).astype(np.float32)
