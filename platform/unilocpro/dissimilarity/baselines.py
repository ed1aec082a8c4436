"""The dissimilarities from the literature that the paper compares with.

Each takes two sets of responses, shapes [rows, antennas, taps] and [columns, antennas, taps], of unit norm, and
returns [rows, columns]. Without that norm, path loss would drown everything else.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist, pdist

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.dissimilarity.metric import Block, Metric
from unilocpro.errors import UserError

_ANTENNAS_AT_ONCE = 16
_RECENT_S = 2.0
_LOW_FOOT = 0.05
# Of a sample's energy.
_EMPTY_TAP = 0.05


def frobenius(first: Complexes, second: Complexes) -> Floats:
    """‖H₁ - H₂‖ at the best common phase, which says nothing about the place."""
    overlap = np.abs(_flat(first) @ _flat(second).conj().T)
    return np.sqrt(np.maximum(2 - 2 * overlap, 0))


def correlation(first: Complexes, second: Complexes) -> Floats:
    """‖H₁H₁ᴴ - H₂H₂ᴴ‖: the distance between the spatial correlation matrices."""
    squared = np.zeros((len(first), len(second)))
    for start in range(0, first.shape[1], _ANTENNAS_AT_ONCE):
        a, b = (
            _flat(h[:, start : start + _ANTENNAS_AT_ONCE] @ h.conj().swapaxes(1, 2)).view(h.real.dtype)
            for h in (first, second)
        )
        squared += np.sum(a * a, axis=1)[:, None] + np.sum(b * b, axis=1) - 2 * a @ b.T
    return np.sqrt(np.maximum(squared, 0))


def impulse_response_amplitude(first: Complexes, second: Complexes) -> Floats:
    """CIRA: the L1 distance between the magnitudes."""
    return cdist(np.abs(_flat(first)), np.abs(_flat(second)), "cityblock")


def angle_delay_profile(first: Complexes, second: Complexes, floor: float = 0.0) -> Floats:
    """ADP: Σ over taps of 1 - |aᴴb|² / ((‖a‖² + floor) (‖b‖² + floor)), for the two samples' antenna vectors."""
    total = np.zeros((len(first), len(second)))
    for tap in range(first.shape[2]):
        a, b = (_over_its_level(h[:, :, tap], floor) for h in (first, second))
        total += 1 - np.abs(a @ b.conj().T) ** 2
    return np.maximum(total, 0)


def profile_of_occupied_taps(first: Complexes, second: Complexes) -> Floats:
    """ADP as it acts on measured CSI, whose empty taps hold noise and match nothing.

    Without noise, a path leaks into all taps and each is scaled up to unit norm. ADP then sees bearings and no range.
    """
    return angle_delay_profile(_tapered(first), _tapered(second), _EMPTY_TAP)


def _over_its_level(vectors: Complexes, floor: float) -> Complexes:
    level = np.sqrt(np.sum(np.abs(vectors) ** 2, axis=1, keepdims=True) + floor)
    return vectors / np.where(level > 0, level, 1)


def _tapered(responses: Complexes) -> Complexes:
    """As if a Hann window had been laid over the subcarriers. It needs a tap's neighbours, so the outer two go."""
    if responses.shape[2] < 3:
        return responses
    return unit_norm(responses[..., 1:-1] - (responses[..., 2:] + responses[..., :-2]) / 2)


def fused_with_time(profile: Floats, seconds: Floats) -> Floats:
    """min(ADP, γ·|Δt|) for the same pairs, with γ at the low foot of ADP / |Δt| among pairs close in time."""
    recent = (seconds > 0) & (seconds < _RECENT_S)
    if not recent.any():
        return profile
    return np.fmin(profile, np.quantile(profile[recent] / seconds[recent], _LOW_FOOT) * seconds)


def unit_norm(values: Complexes) -> Complexes:
    """Scale each entry along the first axis."""
    norm = np.linalg.norm(_flat(values), axis=1).reshape(-1, *[1] * (values.ndim - 1))
    return values / np.where(norm > 0, norm, 1)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def seconds_apart(time_s: Floats, trajectory: Ints) -> Floats:
    """|Δt| of all pairs; NaN across trajectories."""
    seconds = np.where(pdist(trajectory[:, None]) > 0, np.nan, pdist(time_s[:, None]))
    if np.isnan(seconds).all():
        raise UserError("dissimilarity.metric needs timestamps, and the data has none")
    return seconds


def between_responses(compare: Callable[[Complexes, Complexes], Floats]) -> Metric:
    def compute(block: Block, responses: Complexes) -> Floats:
        later = unit_norm(responses[block.start :])
        return block.of_rows(compare(later[: block.stop - block.start], later))

    return Metric(compute, reads=("responses",))


TIME = Metric(
    lambda block, seconds: block.of_all(np.nan_to_num(seconds, nan=np.nanmax(seconds))), reads=("seconds",)
)
ADP_WITH_TIME = Metric(
    lambda block, seconds, profile: block.of_all(fused_with_time(profile, seconds)),
    reads=("seconds",),
    built_on=("adp",),
)
