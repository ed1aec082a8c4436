from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from radios import Field
from sites import direct_paths, make_site
from unilocpro.radio.calibration import learn_front_end
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.geometry import model_based_positions
from unilocpro.radio.impairments import heard_csi, simulated_front_end
from unilocpro.radio.omp import Estimator, estimate_paths
from unilocpro.radio.paths import PathSets
from unilocpro.radio.silence import find_live
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.simulation import Radio

pytestmark = pytest.mark.filterwarnings("error")

HOLES = np.r_[:5, 30:41, 48, -4:0] % 96
FILLINGS = {
    "zeros": lambda field, shape: 0,
    "nan": lambda field, shape: np.nan,
    "noise": lambda field, shape: field.noise(shape),
    "loud noise": lambda field, shape: field.noise(shape, 50),
    "a constant": lambda field, shape: 2 - 1j,
    "an interferer": lambda field, shape: (
        8 * np.exp(1.3j * np.arange(shape[1]))[:, None] * field.noise((shape[0], 1, shape[2]), 1)
    ),
}


def located(field, front_end=None):
    front_end = front_end or learn_front_end(field.csi, field.site)
    return model_based_positions(estimate_paths(field.csi, field.site, None, front_end), field.site)


def without_slope(phase):
    return phase - np.polyval(np.polyfit(np.arange(len(phase)), phase, 1), np.arange(len(phase)))


@pytest.mark.parametrize("filling", FILLINGS)
@pytest.mark.parametrize("users", [1, 20])
def test_subcarriers_without_signal_are_found_whatever_they_hold(filling, users):
    field = Field(users)
    field.csi[..., HOLES] = FILLINGS[filling](field, field.csi[..., HOLES].shape)
    front_end = learn_front_end(field.csi, field.site)
    assert np.flatnonzero(~front_end.live_subcarriers).tolist() == HOLES.tolist()
    assert front_end.live_antennas.all() and field.errors(located(field, front_end)).max() < 0.1


@pytest.mark.parametrize("filling", list(FILLINGS)[:-1])
@pytest.mark.parametrize("antennas", [4, 24])
def test_dead_antennas_are_found_whatever_they_hold(filling, antennas):
    field = Field(20, antennas)
    field.csi[:, 1] = FILLINGS[filling](field, field.csi[:, 1].shape)
    live = find_live(field.csi)
    assert np.flatnonzero(~live.antennas).tolist() == [1] and live.subcarriers.all()
    assert field.errors(located(field)).max() < 0.3


def test_an_interferer_in_a_third_of_the_samples_is_left_out():
    field = Field()
    field.csi[::3, :, 60:64] += field.noise(field.csi[::3, :, 60:64].shape, 2)
    assert np.flatnonzero(~learn_front_end(field.csi, field.site).live_subcarriers).tolist() == [
        60,
        61,
        62,
        63,
    ]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 10**6), step=st.integers(1, 3), kept=st.floats(0.5, 1), planar=st.booleans())
def test_paths_are_exact_through_any_known_front_end(seed, step, kept, planar):
    rng = np.random.default_rng(seed)
    site = make_site(**({"antennas": (6, 4), "second_axis": (0, 0, 1)} if planar else {"antennas": 24}))
    radio = simulated_front_end(
        Radio(gain_error_db=4, phase_error_deg=90, delay_error_ns=2, droop_db=9, dead_antennas=3), site, rng
    )
    radio = radio.only(radio.live_antennas, (np.arange(128) % step == seed % step) & (rng.random(128) < kept))
    cosine = np.array([[-0.5, 0.1], [0.1, -0.3], [0.6, 0.4]])[:, : 1 + planar]
    sent = PathSets.from_flat(
        np.array([0.02j, 1, -0.2]), cosine, np.array([41.3, 77.7, 120.1]), np.array([3])
    )
    found = estimate_paths(synthesise_csi(sent, site, radio), site, None, radio)
    np.testing.assert_allclose(found.length_m, sent.length_m, atol=0.01)
    np.testing.assert_allclose(found.gain, sent.gain, atol=1e-3)


def test_an_ideal_radio_is_learned_as_exactly_that():
    field = Field()
    front_end = learn_front_end(field.csi, field.site)
    assert np.all(front_end.response(field.site) == 1) and front_end.calibrated and not front_end.curved


def test_gains_phases_delays_and_the_filter_are_learned():
    field = Field(seed=1)
    gain, delay_s = np.exp(field.noise(24, 0.2)), field.rng.normal(0, 1e-9, 24)
    shape = np.exp(0.1 * np.sin(9 * field.band) - 0.5 * field.band**4 + 0.4j * field.band**2)
    field.csi *= np.outer(gain, shape) * np.exp(-2j * np.pi * np.outer(delay_s, 600e3 * (np.arange(96) - 48)))
    front_end = learn_front_end(field.csi, field.site)
    for ratio in (front_end.antenna_gain / gain, front_end.subcarrier_gain / shape):
        assert np.abs(ratio).std() < 0.004 and without_slope(np.angle(ratio)).std() < 0.004
    assert np.std(front_end.antenna_delay_s - delay_s) < 2e-11


@pytest.mark.parametrize("real", [False, True])
def test_a_direct_path_far_under_its_echoes_is_found(real):
    field = Field(direct_db=-33, seed=2)
    assert field.errors(located(field.through_a_real_radio() if real else field)).max() < 1


def test_too_few_places_make_the_estimator_cautious_however_many_samples_they_give():
    field = Field(3)
    field.csi, field.xy = np.repeat(field.csi, 12, axis=0), np.repeat(field.xy, 12, axis=0)
    front_end = learn_front_end(field.through_a_real_radio().csi, field.site)
    assert not front_end.calibrated and field.errors(located(field, front_end)).max() < 1
    assert field.errors(located(field, replace(front_end, calibrated=True))).max() > 3


def test_mismatch_that_differs_in_each_sample_makes_no_first_arrival():
    field = Field(20)
    field.csi *= 1 + field.noise((20, 1, 96), 0.1)
    assert field.errors(located(field, FrontEnd.ideal(field.site))).max() < 0.5


@pytest.mark.parametrize("real", [False, True])
def test_a_long_array_follows_curved_wavefronts_and_squint(real):
    field = Field(12, 96, curved=True)
    front_end = learn_front_end((field.through_a_real_radio() if real else field).csi, field.site)
    assert front_end.curved and front_end.squinted and field.errors(located(field, front_end)).max() < 0.15
    assert field.errors(located(field, replace(front_end, curved=False, squinted=False))).max() > 0.5


def test_the_simulated_near_field_is_the_distance_to_each_antenna():
    field = Field(2, 96, curved=True)
    field.levels, field.noise = np.array([1, 0, 0, 0]), lambda shape: 0
    radio = replace(FrontEnd.ideal(field.site), curved=True, squinted=True)
    ratio = synthesise_csi(direct_paths(field.xy, field.site), field.site, radio) / field.drawn()
    np.testing.assert_allclose(ratio / ratio[:, :1, :1], 1, atol=1e-4)


def test_two_polarisations_find_a_path_that_only_one_of_them_hears():
    field = Field(polarisations=2, direct_db=-80)
    first, field.levels[0] = field.csi, 1
    field.csi = np.concatenate([first, field.drawn()], axis=1)
    assert field.errors(located(field.through_a_real_radio())).max() < 0.5


def test_a_scrambled_sample_is_unexplained():
    field = Field(10, 48)
    field.csi[3] *= np.exp(2j * np.pi * field.rng.random((48, 1)))
    field.csi[6] *= np.exp(2j * np.pi * field.rng.random(96))
    status = Estimator(field.site, Estimation(), FrontEnd.ideal(field.site))(field.csi).status
    assert np.flatnonzero(status != "ok").tolist() == [3, 6] and status[3] == "unexplained"


def test_the_simulated_radio_has_its_holes_and_its_snr():
    site, rng = make_site(), np.random.default_rng(0)
    radio = simulated_front_end(Radio(guard_subcarriers=6, dc_subcarriers=3, dead_antennas=2), site, rng)
    paths = direct_paths(rng.uniform(20, 60, (3, 2)), site)
    (csi,) = heard_csi(paths, site, radio, np.array([0.0, 15, 30]), rng)
    assert np.flatnonzero(~csi.any(axis=(0, 1))).tolist() == [*range(6), 63, 64, 65, *range(122, 128)]
    power = np.abs(csi[..., radio.live_subcarriers]) ** 2
    measured_db = 10 * np.log10(
        np.abs(paths.gain[:, 0]) ** 2 / power[:, ~radio.live_antennas].mean(axis=(1, 2))
    )
    np.testing.assert_allclose(measured_db, [0, 15, 30], atol=0.8)
    np.testing.assert_allclose(Estimator(site, Estimation(), radio)(csi).snr_db, [0, 15, 30], atol=0.8)


def test_fits_keep_blas_to_one_thread_and_then_give_the_others_back(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    field, seen, fit = Field(users=10), set(), Estimator.fit
    monkeypatch.setattr(Estimator, "fit", lambda *given: seen.update(threads()) or fit(*given))
    with threadpool_limits(2, "blas"):
        estimate_paths(field.csi, field.site, front_end=learn_front_end(field.csi, field.site))
        assert seen == {1} and threads() == {2}
