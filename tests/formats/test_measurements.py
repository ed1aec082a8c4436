import numpy as np
import pytest
from numpy.testing import assert_array_equal

from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import open_csi
from unilocpro.settings.importing import ImportOptions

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
    import tensorflow as tf

    def tensor(values):
        return {"bytes_list": {"value": [tf.io.serialize_tensor(values).numpy()]}}

    path = tmp_path_factory.mktemp("dichasus") / "recording"
    with tf.io.TFRecordWriter(str(path)) as writer:
        for number, sample in enumerate(np.fft.ifftshift(csi, axes=2)):
            features = {
                "csi": tensor(np.stack([sample.real, sample.imag], axis=-1).astype(np.float32)),
                "pos-tachy": tensor(POSITIONS[number]),
                "time": {"float_list": {"value": [number / 4]}},
                "other": {"int64_list": {"value": []}},
            }
            writer.write(tf.train.Example(features={"feature": features}).SerializeToString())
    return path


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
