import re

import numpy as np
import pytest

from radios import Field
from sites import joint_site
from unilocpro import UserError
from unilocpro.formats.csi.opening import arrange, open_csi
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import examine_radios
from unilocpro.radio.taps import are_taps
from unilocpro.settings.importing import ImportOptions


def read(source, site, **flags):
    opening = arrange if isinstance(source, np.ndarray) else open_csi
    with opening(source, site, ImportOptions.parse(flags, "test")) as opened:
        return opened.read(0, len(opened)), " ".join(opened.notes)


def taps_of(csi):
    return np.fft.ifft(np.fft.ifftshift(csi, axes=2))


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "i1", "<i4", "<f4", ">f4", "<f8"])
def test_a_dump_is_refused_with_the_flags_that_read_it(tmp_path, dtype, interleaved):
    field = Field(10, antennas=4)
    pairs = np.stack([field.csi.real, field.csi.imag], axis=3) * (40 if dtype == "i1" else 3000)
    pairs = pairs.astype(dtype)
    (pairs.swapaxes(1, 2) if interleaved else pairs).tofile(tmp_path / "chest.iq")
    with pytest.raises(UserError, match="would read") as refusal:
        read(tmp_path / "chest.iq", field.site)
    flags = dict(re.findall(r"--(dtype|shape) (\S+)", str(refusal.value)))
    np.testing.assert_array_equal(read(tmp_path / "chest.iq", field.site, **flags)[0], pairs @ [1, 1j])


def test_a_dumps_flags_as_people_write_them(tmp_path, site, csi):
    np.stack([csi.real, csi.imag], axis=3).astype("<i2").tofile(path := tmp_path / "dump.dat")
    for shape in (None, "5x6x9", "(-1, 6, 9, 2)", [5, -1, 9]):
        np.testing.assert_array_equal(read(path, site, dtype="SC16", shape=shape)[0], csi)
    for flags, cause in (
        ({"dtype": "int12"}, "use one of"),
        ({"dtype": "int16", "shape": "-1,-1,9"}, "at most one"),
        ({"dtype": "float64"}, "1,080 bytes"),
        ({"dtype": "int16", "shape": "4,6,9"}, "take 864"),
    ):
        with pytest.raises(UserError, match=cause):
            read(path, site, **flags)


@pytest.mark.parametrize("noise", [0, 0.02, 0.5])
def test_taps_are_told_from_subcarriers(noise):
    field = Field(8, antennas=4)
    field.noise = lambda shape, level=noise, draw=field.noise: draw(shape, level)
    csi = field.drawn()
    found, said = read(taps_of(csi), field.site)
    np.testing.assert_allclose(found, csi, atol=1e-9)
    assert "impulse responses" in said
    junk, hop = csi.copy(), csi * (np.arange(96) < 6)
    junk[..., [0, 48, 49]] = 1e3
    assert not any(map(are_taps, (csi, junk, hop, field.noise(csi.shape, 1))))


def test_taps_that_are_cut_short_or_called_subcarriers():
    field = Field(8, antennas=4)
    taps = taps_of(field.csi)
    with pytest.raises(UserError, match="--axes sample,antenna,tap"):
        read(taps[..., :60], field.site)
    found = read(taps[..., :60], field.site, axes="sample,antenna,tap")[0]
    np.testing.assert_allclose(taps_of(found), taps * (np.arange(96) < 60), atol=1e-9)
    kept = read(taps, field.site, axes="sample,antenna,subcarrier")[0]
    assert "tap in --axes" in examine_radios(kept, Locator(field.site)).faults[0]


def test_axes_for_boards_rows_and_columns():
    site = joint_site("shared", antennas=[(4, 2)] * 4)
    boards = np.random.default_rng(0).normal(size=(3, 4, 2, 4, 128, 2)) @ [1, 1j]
    csi = boards.reshape(3, 32, 128)
    for array in (boards, boards.T, boards.reshape(3, 4, 8, 128)):
        found, said = read(array, site)
        np.testing.assert_array_equal(found, csi)
        assert "board" in said
    turned = boards.transpose(0, 3, 2, 1, 4)
    np.testing.assert_array_equal(read(turned, site, axes="sample,column,row,board,subcarrier")[0], csi)
    with pytest.raises(UserError, match="--axes sample,antenna,antenna,subcarrier"):
        read(csi.reshape(3, 2, 16, 128), site)
    found = read(csi.reshape(3, 2, 16, 128), site, axes="sample,antenna,antenna,subcarrier")[0]
    np.testing.assert_array_equal(found, csi)
