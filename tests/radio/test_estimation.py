import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sites import direct_paths, make_site, outside_data
from unilocpro.formats.csi.opening import arrange, open_csi
from unilocpro.locating.examination import locate_recording
from unilocpro.locating.locator import Locator
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.radio.geometry import model_based_positions, virtual_positions
from unilocpro.radio.omp import estimate_paths
from unilocpro.radio.paths import PathSets
from unilocpro.settings.importing import ImportOptions

SITE = make_site()


def one_sample(gain, cosine, length_m):
    return PathSets.from_flat(
        np.array(gain, complex), np.array(cosine)[:, None], np.array(length_m, float), np.array([len(gain)])
    )


THREE = one_sample([1, 0.3j, -0.05], [0.213, 0.26, -0.71], [51.3, 55.9, 140.2])


def test_csi_follows_the_documented_convention():
    m, n = np.arange(32)[:, None], np.arange(128)
    paths = zip(THREE.gain[0], THREE.cosine[0, :, 0], THREE.length_m[0] / 299_792_458, strict=True)
    expected = sum(
        g * np.exp(2j * np.pi * m * 0.5 * u) * np.exp(-2j * np.pi * n * 480e3 * t) for g, u, t in paths
    )
    np.testing.assert_allclose(synthesise_csi(THREE, SITE)[0], expected, atol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(exponent=st.integers(-60, 60), phase=st.floats(0, 6.28))
def test_omp_recovers_off_grid_paths_at_any_scale_and_phase(exponent, phase):
    factor = 10.0**exponent * np.exp(1j * phase)
    found = estimate_paths(synthesise_csi(THREE, SITE).astype(complex) * factor, SITE)
    np.testing.assert_allclose(found.length_m, THREE.length_m, atol=1e-3)
    np.testing.assert_allclose(found.cosine, THREE.cosine, atol=1e-5)
    np.testing.assert_allclose(found.gain / factor, THREE.gain, atol=1e-3)


def test_omp_stops_at_the_noise():
    rng, clean = np.random.default_rng(0), synthesise_csi(THREE, SITE)[0]
    for snr_db, paths in ((15, 3), (-5, 2), (-50, 0)):
        counts = estimate_paths(np.array([add_noise(clean, snr_db, rng) for _ in range(30)]), SITE).count
        assert np.mean(counts == paths) >= 0.9, (snr_db, counts)


@pytest.mark.parametrize(
    "station",
    [
        {"antennas": 2},
        {"antennas": 4},
        {"antennas": 9, "spacing_wavelengths": 0.4},
        {"axis": (0, -1, 0), "facing": (1, 0, 0)},
        {"axis": (3, -1, 1), "facing": (0, 1, 0)},
        {"antennas": (8, 4), "second_axis": (0, 0, 1)},
        {"antennas": (4, 8), "second_axis": (0, 1, 0), "facing": (0, 0, -1)},
        {"position": (0, -9, 1.5)},
    ],
)
def test_direct_paths_give_back_the_positions_for_any_array(station):
    site, positions = make_site(**station), np.random.default_rng(0).uniform(10, 60, (20, 2))
    found = estimate_paths(synthesise_csi(direct_paths(positions, site), site), site)
    np.testing.assert_allclose(model_based_positions(found, site), positions, atol=0.01)


def test_a_path_too_short_to_be_direct_stays_finite():
    np.testing.assert_allclose(virtual_positions(np.array([[0.5]]), np.array([4.0]), SITE), [[2, -9]])


def test_a_weak_path_is_the_first_arrival_unless_it_clings_to_a_strong_one():
    for ahead_m, first in ((1, 1), (10, 0)):
        paths = one_sample([0.03, 1], [0.1, 0.4], [60 - ahead_m, 60])
        expected = virtual_positions(paths.cosine[:, first], paths.length_m[:, first], SITE)
        np.testing.assert_allclose(model_based_positions(paths, SITE), expected)


def test_wisecom_users_with_a_direct_path_are_found_to_centimetres():
    folder = outside_data("wisecom-street")
    position = np.loadtxt(folder / "AP_pos.txt", skiprows=1).ravel().tolist()
    changes = {"carrier_hz": 73e9, "subcarrier_spacing_hz": 960e3, "user_height_m": 1.6}
    site = make_site(400, antennas=64, position=position).model_copy(update=changes)
    with open_csi(folder, site, ImportOptions()) as source:
        located = locate_recording(Locator(site), source.read, len(source), None)[0]
    error = np.linalg.norm(located.xy - source.side.position, axis=1)[source.side.true_los == 1]
    assert np.median(error) < 0.05 and np.percentile(error, 90) < 0.3


@pytest.mark.parametrize("options", [{}, {"conjugate": True}, {"delay_offset_s": 1e-8}, {"fft_order": True}])
def test_locating_leaves_an_array_as_it_was(options):
    csi = synthesise_csi(one_sample([1e-5], [0.3], [90.0]), SITE).astype(np.complex64)
    given = csi.copy()
    source = arrange(csi, SITE, ImportOptions(**options))
    locate_recording(Locator(SITE), source.read, len(source), None)
    np.testing.assert_array_equal(csi, given)
