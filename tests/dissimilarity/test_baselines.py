import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

from unilocpro.dissimilarity import baselines
from unilocpro.dissimilarity.triplets import draw_triplets
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.locating.features import AngleDelayFeatures, impulse_responses

norm = np.linalg.norm
BY_DEFINITION = {
    baselines.frobenius: lambda a, b: min(
        norm(a - b * np.exp(1j * turn)) for turn in np.linspace(0, 7, 3000)
    ),
    baselines.correlation: lambda a, b: norm(a @ a.conj().T - b @ b.conj().T),
    baselines.impulse_response_amplitude: lambda a, b: np.abs(np.abs(a) - np.abs(b)).sum(),
    baselines.angle_delay_profile: lambda a, b: sum(
        1 - abs(np.vdot(x, y)) ** 2 / (norm(x) * norm(y)) ** 2 for x, y in zip(a.T, b.T, strict=True)
    ),
}


def complex_noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("kernel", BY_DEFINITION)
def test_a_baseline_equals_its_definition_pair_by_pair(kernel):
    responses = baselines.unit_norm(complex_noise(4, 20, 3))
    expected = [BY_DEFINITION[kernel](a, b) for a, b in itertools.product(responses[:2], responses)]
    np.testing.assert_allclose(kernel(responses[:2], responses).ravel(), expected, atol=1e-5)


def test_adp_tells_two_ranges_on_one_bearing_apart():
    def response(delay_taps):
        band = np.exp(-2j * np.pi * np.arange(64) * delay_taps / 64)
        return np.exp(0.7j * np.arange(8))[:, None] * np.fft.ifft(band)[:20]

    responses = baselines.unit_norm(np.array([response(delay) for delay in (5.3, 5.4, 12.3)]))
    assert baselines.angle_delay_profile(responses[:1], responses).max() < 1e-9
    itself, near, far = baselines.profile_of_occupied_taps(responses[:1], responses)[0]
    assert near - itself < 0.1 and far - itself > 1


def test_the_papers_features_give_back_the_impulse_response():
    site = read_pipeline("quickstart", {"site": {"subcarriers": 16, "base_station.antennas": 8}}).site
    csi = complex_noise(3, 8, 16)
    back = impulse_responses(AngleDelayFeatures(2, 7)(csi, site), site)
    np.testing.assert_allclose(
        baselines.unit_norm(back), baselines.unit_norm(np.fft.ifft(csi)[..., 2:7]), atol=1e-5
    )


def test_time_shortens_only_pairs_that_are_close_in_time():
    fused = baselines.fused_with_time(np.array([1.0, 1, 9, 9, 9]), np.array([1.0, 1, 0.5, 100, np.nan]))
    assert fused.tolist() == [1, 1, 0.5, 9, 9]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.01, 20))
def test_triplets_from_a_dissimilarity_keep_the_papers_bounds(seed, near_m):
    rng = np.random.default_rng(seed)
    metres = squareform(pdist(np.vstack([rng.uniform(0, 60, (40, 2)), [(0, 0), (0, 0), (0, 1.5 * near_m)]])))
    reference, positive, negative = draw_triplets(metres, near_m, 2 * near_m, 500, rng).T
    assert len(reference) and np.all(reference != positive) and np.all(metres[reference, positive] <= near_m)
    assert np.all((near_m < metres[reference, negative]) & (metres[reference, negative] <= 2 * near_m))
