"""The estimator's compiled kernels, against plain NumPy and SciPy."""

import numba
import numpy as np
import pytest
import scipy.fft
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from sites import make_site
from unilocpro.radio.fitting.fourier import transform
from unilocpro.radio.fitting.refinement import _eliminate
from unilocpro.radio.fitting.responses import responses
from unilocpro.radio.fitting.spectrum import _column_power
from unilocpro.radio.fitting.transform import Transform
from unilocpro.radio.front_end import FrontEnd


@pytest.mark.parametrize(
    "shape",
    [
        (1, 256, 416),
        (2, 3, 31),
        (2, 5, 8, 45),
        (1, 2, 58),
        (1, 7, 1),
        (1, 13, 12),
        (1, 48, 600),
        (3, 105, 16),
        (1, 11, 128),
    ],
)
def test_our_fft_is_scipys(shape):
    values = np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]
    for axis in range(1, len(shape)):
        expected = scipy.fft.fft(values, axis=axis, norm="ortho")
        given, halved = values.copy(), np.empty_like(values)
        transform(values, halved, axis, 0.5)
        np.testing.assert_array_equal(values, given)
        transform(values, values, axis)
        np.testing.assert_array_equal(2 * halved, values)
        np.testing.assert_allclose(values, expected, atol=3e-6)


@pytest.mark.parametrize("columns", [2, 3, 5, 6, 7, 9, 10, 11, 30, 64])
def test_the_columns_power_is_that_under_scipys_hann_window(columns):
    csi = np.random.default_rng(columns).normal(size=(5, 2 * columns)).view(complex)
    spectrum = scipy.fft.fft(csi).astype(np.complex64)
    expected = np.abs(scipy.fft.fft(csi * scipy.signal.get_window("hann", columns))) ** 2
    peaks, sampled, peak, energy = _column_power(spectrum)
    np.testing.assert_allclose(sampled, expected.ravel(), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose([*peaks, peak], [*expected.max(axis=0), expected.max()], rtol=1e-4)
    assert energy == pytest.approx(columns * np.sum(np.abs(csi) ** 2), rel=1e-5)


def summed(size, places, kept):
    """The unitary DFT of plane waves of unit energy, and its derivative by their places."""
    turn = 2j * np.pi * (np.arange(size) - (size - 1) / 2) / size
    waves = np.exp(np.outer(places, turn)) / np.sqrt(size)
    return scipy.fft.fft(np.vstack([waves, waves * turn]), norm="ortho")[:, kept]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    antennas=st.sampled_from([2, 3, 9, 32]),
    share=st.floats(0, 1),
    paths=st.integers(1, 5),
    seed=st.integers(0, 999),
)
def test_responses_on_any_kept_bins_are_the_dft_of_the_waves(antennas, share, paths, seed):
    site, rng = make_site(antennas=antennas), np.random.default_rng(seed)
    radio = Transform(site, FrontEnd.ideal(site))
    kept = [np.sort(rng.permutation(size)[: max(1, round(share * size))]) for size in site.csi_shape]
    bins = rng.uniform(-1.5, 1.5, (paths, 2)) * site.csi_shape
    for axis, found in enumerate(responses(radio.optics, radio.window(*kept), bins)):
        np.testing.assert_allclose(found, summed(site.csi_shape[axis], bins[:, axis], kept[axis]), atol=1e-5)


def test_elimination_gives_the_inverse_and_the_schur_complement():
    eliminate, rng = numba.njit(lambda system, count: _eliminate(system, count)), np.random.default_rng(0)
    for count, rows, width in ((1, 3, 4), (2, 6, 8), (5, 15, 16), (3, 12, 16)):
        vectors = rng.normal(size=(width, 60)).view(complex)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        system = vectors[:rows].conj() @ vectors.T
        inverse = np.linalg.inv(system[:count, :count])
        right, below, rest = system[:count, count:], system[count:, :count], system[count:, count:]
        expected = np.block([[inverse, inverse @ right], [-below @ inverse, rest - below @ inverse @ right]])
        eliminate(system, count)
        np.testing.assert_allclose(system, expected, atol=1e-12)
