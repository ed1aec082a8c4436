import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rooms import write_dichasus
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import completed, open_csi
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

POSITIONS = np.arange(15.0).reshape(5, 3)


@pytest.fixture
def kuleuven(tmp_path, csi):
    (tmp_path / "samples").mkdir()
    for number, sample in enumerate(csi, 8):
        np.save(tmp_path / f"samples/channel_measurement_{number}.npy", sample)
    np.save(tmp_path / "user_positions.npy", np.vstack([np.zeros((8, 3)), 1000 * POSITIONS]))
    return tmp_path


@pytest.fixture(scope="module")
def dichasus(tmp_path_factory, csi):
    return write_dichasus(tmp_path_factory.mktemp("dichasus") / "recording", csi, np.arange(5) / 4, POSITIONS)


def test_kuleuven_files_are_in_the_order_of_their_numbers(kuleuven, load, site, csi):
    assert_array_equal(load(kuleuven), csi)
    with open_csi(kuleuven, site, ImportOptions()) as source:
        assert_array_equal(source.side.position, POSITIONS[:, :2])
        assert not source.absolute_delays


def test_a_truncated_kuleuven_file_is_found_on_opening(kuleuven, site):
    file = kuleuven / "samples/channel_measurement_10.npy"
    file.write_bytes(file.read_bytes()[:-8])
    with pytest.raises(UserError, match=r"_10\.npy is truncated"):
        open_csi(kuleuven, site, ImportOptions())


def test_kuleuvens_own_files(outside_data, load, make_site):
    folder = outside_data("kuleuven-ula")
    expected = [np.load(file) for file in sorted(folder.glob("channel_*"))]
    assert_array_equal(load(folder, make_site(64, 100)), expected)


def test_dichasus_as_tensorflow_writes_it(dichasus, load, site, csi):
    assert_array_equal(load(dichasus), csi)
    assert_array_equal(load(dichasus, fft_order=True), csi)
    with open_csi(dichasus, site, ImportOptions()) as source:
        assert_array_equal(source.side.time_s, np.arange(5) / 4)
        assert_array_equal(source.side.position, POSITIONS[:, :2])
        assert not source.absolute_delays


def test_one_array_of_a_dichasus_recording(dichasus, load, make_site, csi):
    assert_array_equal(load(dichasus, make_site(3), antennas="4,0,2"), csi[:, [4, 0, 2]])
    for antennas in (None, "4,0", "4,0,6", "4,4,0"):
        with pytest.raises(UserError, match="--antennas"):
            load(dichasus, make_site(3), antennas=antennas)


@pytest.mark.parametrize("kept", [5, 700, -1])
def test_a_truncated_recording_is_refused_on_opening(dichasus, tmp_path, site, kept):
    (tmp_path / "cut.tfrecords").write_bytes(dichasus.read_bytes()[:kept])
    with pytest.raises(UserError, match=r"cut\.tfrecords is truncated"):
        open_csi(tmp_path / "cut.tfrecords", site, ImportOptions())


@pytest.mark.parametrize("offsets", ['{"cpo": [0], "sto": [0]}', '{"cpo": 1}', "[]", "{"])
def test_offsets_that_do_not_fit_the_recording_are_refused(dichasus, tmp_path, load, offsets):
    (tmp_path / "offsets.json").write_text(offsets)
    with pytest.raises(UserError, match=r"offsets\.json"):
        load(dichasus, offsets=str(tmp_path / "offsets.json"))


def specified(dichasus, folder, **array):
    """The keys of a site for one array of 3 by 2, at a wavelength of 0.2 m."""
    (folder / "recording").write_bytes(dichasus.read_bytes())
    array |= {"assignments": [[0, 1, 2], [3, 4, 5]], "location": [0, 0, 3]}
    spec = {"frequency": 299_792_458 / 0.2, "bandwidth": 50e6, "antennas": [array]}
    (folder / "spec.json").write_text(json.dumps(spec))
    return completed({}, folder / "recording", ImportOptions())


@pytest.mark.parametrize("more", [{}, {"upvector": [0, 0, 1]}, {"rightvector": [-1, 0, 0]}])
def test_a_dichasus_array_tilts_with_its_direction(dichasus, tmp_path, more):
    station = Site.parse(specified(dichasus, tmp_path, direction=[0, 0.8, -0.6], **more), "test").base_station
    assert_allclose(station.front, (0, 0.8, -0.6))
    assert_allclose(station.axes, [(-1, 0, 0), (0, -0.6, -0.8)])


def test_a_dichasus_array_on_a_ceiling_needs_its_rightvector(dichasus, tmp_path):
    with pytest.raises(UserError, match="give it a rightvector"):
        specified(dichasus, tmp_path, direction=[0, 0, -1])
    known = specified(dichasus, tmp_path, direction=[0, 0, -1], rightvector=[1, 0, 0])
    assert Site.parse(known, "test").base_station.front == (0, 0, -1)


@pytest.mark.parametrize(("rows_m", "expected"), [(0.1, 0.5), (0.14, [0.5, 0.7])])
def test_a_dichasus_arrays_rows_have_their_own_spacing(dichasus, tmp_path, rows_m, expected):
    (station,) = specified(dichasus, tmp_path, direction=[0, 1, 0], spacingX=0.1, spacingY=rows_m)[
        "base_stations"
    ]
    assert station["spacing_wavelengths"] == pytest.approx(expected)


def test_kuleuvens_arrays_come_from_its_antenna_positions(kuleuven):
    def stations(*rows):
        np.save(kuleuven / "antenna_positions.npy", np.concatenate(rows))
        return [
            own.base_station for own in Site.parse(completed({}, kuleuven, ImportOptions()), "test").stations
        ]

    line = 70.0 * np.arange(8)[:, None]
    south, west = stations((1000, 0, 1000) + line * (1, 0, 0), (0, 2000, 1000) + line * (0, -1, 0))
    assert south.position == pytest.approx((1.245, 0, 1)) and south.spacing_wavelengths == pytest.approx(
        0.61, abs=0.01
    )
    assert (south.front, west.front, west.axes[0], west.antennas) == ((0, 1, 0), (1, 0, 0), (0, -1, 0), 8)
    (panel,) = stations(*((0, 0, 70 * row) + line * (1, 0, 0) for row in range(4)))
    assert (panel.antennas, panel.axes[1]) == ((8, 4), (0, 0, 1))
