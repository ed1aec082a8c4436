import numpy as np
import pytest

from antenna_layouts import LAYOUTS, free_station, heard, line, site_of
from unilocpro.locating.radios import examine_radio
from unilocpro.locating.receiver import Receiver
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.geometry import model_based_positions
from unilocpro.radio.omp import Estimator
from unilocpro.radio.seams import find_seams
from unilocpro.radio.silence import find_live
from unilocpro.radio.soundings import as_sounded
from unilocpro.settings.estimation import Estimation

EVEN = free_station(line(0.5 * np.arange(8)))
LINE = site_of({"position": [0, 0, 10], "antennas": 8, "azimuth_deg": 0}, subcarriers=128)
CIRCLE = free_station(LAYOUTS["circle"])
ALL = np.ones(8, bool), np.ones(128, bool)


def recorded(station, seed=0, count=24, snr_db=25):
    rng = np.random.default_rng(seed)
    xy = rng.uniform((-40, 20), (40, 80), (count, 2))
    return xy, heard(station, xy, rng, subcarriers=128, snr_db=snr_db), rng


def estimated(csi, site=LINE):
    return Estimator(site, Estimation(), FrontEnd.ideal(site))(csi)


@pytest.mark.parametrize(("station", "site"), [(EVEN, LINE), (CIRCLE, site_of(CIRCLE, subcarriers=128))])
@pytest.mark.parametrize(
    "sounding",
    [{"hopping_subbands": 3}, {"stitched_subbands": 5}, {"narrow_share": 0.5, "missed_share": 0.1}],
)
def test_a_sample_is_located_from_what_it_has(station, site, sounding):
    xy, csi, rng = recorded(station, count=12)
    csi = as_sounded(csi, site, rng, **sounding)
    csi[::2] = np.where(csi[::2] == 0, np.nan, csi[::2])
    radio, fault = examine_radio(csi, site, FrontEnd.ideal(site))
    found = Estimator(site, Estimation(), radio)(csi)
    assert fault is None and radio.live.all() and set(found.status) == {"ok"}
    assert np.linalg.norm(model_based_positions(found.paths, site) - xy, axis=1).max() < 0.5


def test_a_subband_gives_the_paths_of_a_site_that_has_only_that_subband():
    csi = recorded(EVEN, count=4)[1]
    alone = estimated(csi[..., 32:96], LINE.model_copy(update={"subcarriers": 64})).paths
    csi[..., :32], csi[..., 96:] = 0, np.nan
    assert np.allclose(estimated(csi).paths.readings, alone.readings, atol=1e-3)


@pytest.mark.parametrize("fixed", [False, True])
def test_a_wide_gap_in_the_band_makes_no_early_path(fixed):
    xy, csi, _ = recorded(EVEN, count=12)
    csi[..., 32:96] = 0
    radio = FrontEnd.ideal(LINE).only(ALL[0], csi.any(axis=(0, 1)) | (not fixed))
    found = Estimator(LINE, Estimation(), radio)(csi)
    assert np.linalg.norm(model_based_positions(found.paths, LINE) - xy, axis=1).max() < 0.5


def test_one_sample_is_enough_to_join_subbands_of_unequal_gain():
    xy, csi, _ = recorded(EVEN, count=1)
    csi *= np.repeat([1, 0.7j, -1.2], [40, 50, 38])
    radio = examine_radio(csi, LINE, None)[0]
    found = Estimator(LINE, Estimation(), radio)(csi)
    assert radio.seams == (40, 90) and np.linalg.norm(model_based_positions(found.paths, LINE) - xy) < 0.2


def test_too_little_damage_and_an_alias_are_each_named():
    csi = recorded(EVEN, count=6)[1]
    csi[0, 1:], csi[1, :, 2:], csi[2, 3, 40], csi[3, 1::2] = 0, np.nan, np.nan, 0
    csi[4, :2, 64:], csi[5, 1:, :32] = np.nan, 0
    found = estimated(csi)
    assert found.status.tolist() == ["all-zero", "not-finite", "not-finite", "ambiguous", "ok", "ok"]
    assert found.paths.count[4:].tolist() == [3, 3]


def test_a_dead_antenna_and_subcarrier_are_still_found_among_hops():
    _, csi, rng = recorded(EVEN)
    csi[:, 2], csi[..., 70] = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((24, 128), (24, 8)))
    live = find_live(as_sounded(csi, LINE, rng, hopping_subbands=2))
    assert np.flatnonzero(~live.antennas).tolist() == [2] and np.flatnonzero(~live.subcarriers).tolist() == [
        70
    ]


@pytest.mark.parametrize("seed", range(6))
def test_seams_are_found_wherever_they_are_and_nowhere_else(seed):
    _, csi, rng = recorded(EVEN, seed, snr_db=(10, 25, 60)[seed % 3])
    csi *= np.exp(0.05j * rng.normal(size=128))
    assert find_seams(csi, LINE, *ALL) == ()
    seams = np.cumsum(rng.integers(12, 40, 3))
    csi *= np.exp(2j * np.pi * rng.random((24, 1, 4)))[..., np.searchsorted(seams, np.arange(128), "right")]
    assert find_seams(csi, LINE, *ALL) == tuple(seams)


def test_the_fades_and_the_notch_of_a_pulse_at_a_few_places_are_no_seams():
    rng, band = np.random.default_rng(0), np.arange(128)
    late = rng.exponential(8, (3, 200, 1))
    places = np.sum(
        rng.normal(size=(3, 200, 2)) @ [[1], [1j]] * np.exp(-2j * np.pi * late * band / 128), axis=1
    )
    pulse = np.exp(-(((band - 64) / 30) ** 4)) * np.where(band == 64, 0.2, 1)
    csi = np.repeat(places * pulse, 16, axis=0) + rng.normal(size=(48, 128, 2)) @ [0.5, 0.5j]
    assert find_seams(csi[:, None], LINE, ALL[0][:1], ALL[1]) == ()


def test_a_single_antenna_ranges_over_channels_that_have_guard_bands_between_them():
    _, csi, rng = recorded(EVEN, snr_db=30)
    used = np.flatnonzero((np.arange(128) + 2) % 32 >= 4)
    site = site_of({"position": [0, 0, 10], "antennas": 1}, subcarriers=128)
    whole, csi = (
        csi[:, :1] * np.isin(np.arange(128), used),
        as_sounded(csi[:, :1], site, rng, stitched_subbands=4),
    )
    csi *= whole != 0
    radio = examine_radio(csi, site, None)[0]
    assert radio.seams == (34, 66, 98)
    ranges_m = [
        Receiver(site, Estimation(), own).estimator(values).paths.length_m[:, 0]
        for own, values in ((radio, csi), (None, whole))
    ]
    assert np.median(np.abs(np.subtract(*ranges_m))) < 0.2
