import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from antenna_layouts import LAYOUTS, WAVELENGTH_M, circle, free_station, heard, line, site_of
from unilocpro import UserError
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.site_file import resolve_site
from unilocpro.radio.calibration import learn_front_end
from unilocpro.radio.channel import direction_cosines, synthesise_csi
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.geometry import first_arrival, model_based_positions
from unilocpro.radio.layout import antenna_positions_m
from unilocpro.radio.omp import Estimator, estimate_paths
from unilocpro.radio.onsets import onset_readings
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

HEXAGON = np.vstack([circle(6, 0.7), np.zeros(3)])


def users(rng, count=40):
    return rng.uniform((-40, 20), (40, 80), (count, 2))


def errors_m(csi, site, xy, front_end=None):
    return np.linalg.norm(
        model_based_positions(estimate_paths(csi, site, None, front_end), site) - xy, axis=1
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_bearing_is_within_twice_the_cramer_rao_bound(name):
    rng, station, snr_db = np.random.default_rng(0), free_station(LAYOUTS[name]), 5
    site, xy = site_of(station), users(rng, 100)
    found = model_based_positions(estimate_paths(heard(station, xy, rng, snr_db=snr_db), site), site)
    bearing = np.arctan2(*xy.T)
    # The bound of one wave whose gain and phase alone are unknown beside its bearing: 1 / (2 SNR Σ (dφ/dθ)²).
    level = np.linalg.norm(xy, axis=1) / np.linalg.norm(np.column_stack([xy, 0 * bearing + 8.5]), axis=1)
    turning = level[:, None] * np.column_stack([np.cos(bearing), -np.sin(bearing), 0 * bearing])
    slopes = 2 * np.pi * turning @ np.transpose(station["antenna_positions_m"]) / WAVELENGTH_M
    bound = 1 / np.sqrt(2 * 10 ** (snr_db / 10) * 64 * np.sum(slopes**2, axis=1))
    assert 0.7 < np.sqrt(np.mean(((np.arctan2(*found.T) - bearing) / bound) ** 2)) < 2


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_simulator_gives_the_channel_of_first_principles(name):
    rng, station = np.random.default_rng(0), free_station(LAYOUTS[name])
    site, toward = site_of(station), np.array([[12.0, 30.0, -8.5]])
    length_m = np.linalg.norm(toward, axis=1)
    cosine = direction_cosines(toward / length_m, site)
    paths = PathSets.from_flat(np.ones(1, complex), cosine, length_m, np.ones(1, int))
    for exact in (False, True):
        radio = FrontEnd(**vars(FrontEnd.ideal(site)) | {"curved": exact, "squinted": exact})
        ratio = synthesise_csi(paths, site, radio) / heard(
            station, toward[:, :2], rng, snr_db=300, echoes=0, exact=exact
        )
        assert np.abs(ratio - ratio.mean()).max() < 1e-3


def test_a_grid_that_is_listed_antenna_by_antenna_gives_the_grids_paths():
    rng, grid = (
        np.random.default_rng(0),
        site_of({"position": [0, 0, 10], "antennas": [6, 3], "azimuth_deg": 10}),
    )
    station = free_station(antenna_positions_m(grid) / WAVELENGTH_M)
    csi = heard(station, users(rng), rng)
    by_grid, by_list = (
        model_based_positions(estimate_paths(csi, own), own) for own in (grid, site_of(station))
    )
    assert np.abs(by_grid - by_list).max() < 0.02


@pytest.mark.parametrize(
    "wavelengths", [*LAYOUTS.values(), HEXAGON, 0.5 * np.indices((2, 2, 2)).reshape(3, -1).T]
)
def test_the_axes_turn_with_the_array_and_survive_its_file(wavelengths):
    site = site_of(free_station(wavelengths))
    for seed in range(5):
        rng = np.random.default_rng(seed)
        turn = Rotation.from_euler("xz", [rng.normal(0, 0.02), rng.uniform(0, 6)])
        turned = site.base_station.rotated(lambda to, turn=turn: tuple(turn.apply(to).tolist()))
        stored = Site.model_validate_json(site.model_copy(update={"base_station": turned}).model_dump_json())
        assert stored.base_station == turned and stored.version == 3
        assert np.allclose(turned.axes, turn.apply(np.array(site.base_station.axes)), atol=1e-6)


@pytest.mark.parametrize(
    ("wavelengths", "spacings"),
    [
        (line([0, 0.8, 3.2, 4.8]), [0.8]),
        (line([0, 0.8, 2.1, 4.75]), [0.25]),
        (HEXAGON, [0.7, 0.7]),
        (circle(9, 2), [0.25] * 2),
    ],
)
def test_aliases_are_found_though_positions_are_rounded_to_millimetres(wavelengths, spacings):
    rounded = (wavelengths * WAVELENGTH_M).round(3) / WAVELENGTH_M
    assert site_of(free_station(rounded)).base_station.spacings == pytest.approx(spacings, abs=0.01)


def test_a_side_lobe_that_noise_could_have_chosen_is_never_ok():
    rng, station = np.random.default_rng(0), free_station(line([0, 0.97, 2.06, 2.95]))
    site, xy = site_of(station), users(rng, 100)
    for snr_db, least, most in ((25, 1, 1), (-2, 0, 0.7)):
        found = Estimator(site, Estimation(), FrontEnd.ideal(site))(
            heard(station, xy, rng, snr_db=snr_db, echoes=0)
        )
        error_m, ok = (
            np.linalg.norm(model_based_positions(found.paths, site) - xy, axis=1),
            found.status == "ok",
        )
        assert least <= ok.mean() <= most and error_m[ok].max() < 5


def test_a_long_sparse_array_learns_that_its_waves_curve_and_squint():
    rng, station = (
        np.random.default_rng(0),
        free_station(line(0.5 * np.array([0, 1, 4, 10, 23, 41, 57, 62, 64]))),
    )
    site, xy = site_of(station), users(rng, 16) / 2
    csi = heard(station, xy, rng, exact=True)
    radio = learn_front_end(csi, site, adjust=False)
    assert radio.curved and radio.squinted and errors_m(csi, site, xy, radio).max() < 0.05


@pytest.mark.parametrize("wavelengths", [circle(6, 0.5), LAYOUTS["cloud"]])
def test_a_squint_that_the_fit_does_not_follow_makes_no_early_path(wavelengths):
    rng, station = np.random.default_rng(0), free_station(wavelengths)
    xy = users(rng)
    csi = heard(station, xy, rng, subcarriers=256, snr_db=35, exact=True)
    assert errors_m(csi, site_of(station, subcarriers=256), xy).max() < 0.3


def test_scrambled_phases_are_no_sum_of_waves():
    rng, station = np.random.default_rng(0), free_station(circle(32, 2.5))
    site, csi = site_of(station), heard(station, users(rng, 6), rng, echoes=0)
    csi[3:] *= np.exp(2j * np.pi * rng.random((3, 32, 1)))
    found = Estimator(site, Estimation(max_paths=8), FrontEnd.ideal(site))(csi)
    assert found.status.tolist() == ["ok"] * 3 + ["unexplained"] * 3


@pytest.mark.parametrize("name", ["circle", "sparse", "cloud"])
def test_the_onset_of_a_lone_wave_is_that_wave(name):
    rng, station = np.random.default_rng(0), free_station(LAYOUTS[name])
    site = site_of(station)
    paths = estimate_paths(heard(station, users(rng, 10), rng, snr_db=40, echoes=0), site)
    apart = np.abs(onset_readings(paths, site, 20.0)[:, :-1] - paths.readings[:, 0])
    assert (apart[:, :-1] * site.base_station.apertures).max() < 0.02 and apart[
        :, -1
    ].max() < 0.1 * site.delay_bin_m


def test_a_planners_angles_are_the_three_vectors():
    east = site_of(
        {"position": [0, 0, 9], "antennas": [4, 2], "azimuth_deg": 90, "downtilt_deg": 30}
    ).base_station
    root = np.sqrt(3) / 2
    # Looking east, the right hand is south, and the top of a tilted panel leans forward.
    assert np.allclose(
        [east.facing, east.axis, east.second_axis], [[root, 0, -0.5], [0, -1, 0], [0.5, 0, root]]
    )
    north = site_of({"position": [0, 0, 9], "antennas": 8, "azimuth_deg": 0})
    assert north == site_of({"position": [0, 0, 9], "antennas": 8, "axis": [1, 0, 0], "facing": [0, 1, 0]})


def test_a_site_file_puts_the_station_in_the_middle_of_its_antennas(tmp_path):
    offsets_m = circle(5, 0.03, z=8) + np.array([1, 0, 0])
    site = resolve_site(site_of({"position": [5, 5, 2], "antenna_positions_m": offsets_m.tolist()}), tmp_path)
    assert np.allclose(site.base_station.position, (6, 5, 10)) and resolve_site(site, tmp_path) == site
    assert np.allclose(site.base_station.antenna_positions_m, circle(5, 0.03))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"antenna_positions_m": [[0, 0], [1, 0]]}, r"list of \[x, y, z\]"),
        ({"antenna_positions_m": [[0, 0, 0]]}, "at least two"),
        ({"antenna_positions_m": [[0, 0, 0], [0.1, 0, 0], [0, 0, 0]]}, "0 and 2 are at the same place"),
        ({"antenna_positions_m": circle(8, 50).tolist()}, "too wide"),
        ({"antenna_positions_m": circle(8, 1e-4).tolist()}, "too little"),
        ({"antenna_positions_m": line([0, 0.04, 0.1], (0, 0, 1)).tolist()}, "vertical"),
        ({"facing": None}, "give facing or azimuth_deg"),
        ({"facing": [1, 0, 0]}, "not along it"),
        ({"axis": [1, 0, 0]}, "antenna_positions_m or axis, not both"),
        ({"antennas": 5}, "lists 8 antennas, but antennas is 5"),
        ({"azimuth_deg": 10}, "azimuth_deg or facing, not both"),
        ({"downtilt_deg": 10}, "needs azimuth_deg"),
        ({"facing": None, "azimuth_deg": "north"}, "a number of degrees"),
    ],
)
def test_a_description_that_cannot_be_meant_is_refused_by_name(changes, cause):
    with pytest.raises(UserError, match=cause):
        site_of(free_station(LAYOUTS["sparse"]) | changes)


def test_single_antennas_centimetres_apart_are_told_to_be_one_array():
    ring = [{"position": (own + np.array([3, 4, 9])).tolist(), "antennas": 1} for own in circle(4, 0.03)]
    apart = [{"position": [x, 50, 3], "antennas": 1} for x in (0, 5)]
    (hint,) = site_warnings(site_of(*ring, *apart, map_units="metres"))
    assert "0, 1, 2, 3 are" in hint and "antenna_positions_m: [[0.03, 0.0, 0.0], [0.0, 0.03, 0.0]" in hint
    assert not site_warnings(site_of(ring[0], *apart, map_units="metres"))


def test_an_iq_image_just_ahead_of_its_path_is_no_first_arrival():
    site, cosine = site_of(free_station(LAYOUTS["circle"])), np.array([[-0.6, -0.7], [0.6, 0.7], [0.6, -0.7]])
    gain, length_m = np.array([0.15, 1, 0.15], complex), np.array([49.9, 50, 49.9])
    twin, other = (
        PathSets.from_flat(gain[own], cosine[own], length_m[own], np.array([2])) for own in ([0, 1], [2, 1])
    )
    assert first_arrival(twin, site, Estimation()) == [1] and first_arrival(other, site, Estimation()) == [0]
