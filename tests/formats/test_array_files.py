import pickle
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from unilocpro.errors import UserError
from unilocpro.formats.csi.containers import matlab
from unilocpro.formats.csi.opening import arrange, open_csi
from unilocpro.settings.importing import ImportOptions


def pairs(csi, dtype=float):
    return np.stack([csi.real, csi.imag], axis=-1).astype(dtype)


def compound(csi, names=("real", "imag"), dtype=float):
    return np.rec.fromarrays([csi.real, csi.imag], [(name, dtype) for name in names]).view(np.ndarray)


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/H", data=array, compression="gzip")
        file["run/time"], file["title"] = np.arange(5.0), "text"


def save_v73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = (compound(array) if array.dtype.kind == "c" else array).T
        file["H"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "a.npz": lambda path, array: np.savez(path, meta={"a": 1}, H=array, t=np.arange(5)),
    "packed.npz": lambda path, array: np.savez_compressed(path, t=np.arange(5), H=array),
    "a.h5": save_hdf5,
    "v5.mat": lambda path, array: scipy.io.savemat(path, {"title": "text", "H": array, "fc": 1e9}),
    "v7.mat": lambda path, array: scipy.io.savemat(
        path, {"t": np.arange(5), "H": array}, do_compression=True
    ),
    "struct.mat": lambda path, array: scipy.io.savemat(path, {"run": {"H": array, "name": "text"}}),
    "v73.mat": save_v73,
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    def write(array):
        SAVERS[request.param](tmp_path / request.param, array)
        return tmp_path / request.param

    return write


def arranged(array, site, **options):
    source = arrange(array, site, ImportOptions(**options))
    return source.read(0, len(source))


def test_every_container_dtype_and_order_gives_the_same_csi(save, load, csi):
    for array in (csi, csi.astype(">c8").transpose(2, 0, 1), pairs(csi, np.int16), pairs(csi.T, np.float16)):
        assert_array_equal(load(save(array)), csi)
    assert_array_equal(load(save(csi[0].T)), csi[:1])


def test_extreme_and_broken_samples_pass_through(save, load, csi):
    values = csi * np.array([1e-60, 1e60, 0, 1, 1])[:, None, None]
    values[3, 0, 0] = np.nan
    values[4, 1, 1] = complex(np.inf, 1)
    assert_array_equal(load(save(values)), values)


@pytest.mark.parametrize("kept", [0.02, 0.5, 0.98])
def test_a_truncated_file_is_refused_on_opening(save, site, csi, kept):
    path = save(csi)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(UserError, match=f"{path.name}.*truncated"):
        open_csi(path, site, ImportOptions())


def test_a_wrong_shape_is_refused(save, load, csi):
    with pytest.raises(UserError, match=r"\(5, 6, 8\).*6 antennas and 9 subcarriers"):
        load(save(csi[..., :8]))


def test_an_ambiguous_order_is_settled_by_the_flag(save, load, csi):
    six = np.concatenate([csi, csi[:1]])
    path = save(six.transpose(1, 0, 2))
    with pytest.raises(UserError, match=r"ambiguous.*--axes antenna,sample,subcarrier"):
        load(path)
    assert_array_equal(load(path, axes="antenna,sample,subcarrier"), six)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.permutations(range(6)), st.booleans())
def test_any_order_of_a_planar_arrays_axes_is_found(make_site, csi, order, split):
    wide = np.concatenate([csi, 2 * csi], axis=1)
    stored = pairs(wide).reshape(5, *((3, 4) if split else (1, 12)), 9, 1, 2).transpose(order)
    assert_array_equal(arranged(stored, make_site(antennas=(4, 3))), wide)


@pytest.mark.parametrize("names", [("real", "imag"), ("Re", "Im"), ("I", "Q")])
def test_compounds(site, csi, names):
    assert_array_equal(arranged(compound(csi, names, np.int8), site), csi)


def test_sionna_cfr_with_the_base_station_at_either_end(site, csi):
    six = np.concatenate([csi, csi[:1]])
    assert_array_equal(arranged(six[:, None, None, :, None], site), six)
    assert_array_equal(arranged(six.transpose(1, 0, 2)[None, :, :, None, None], site), six)


def test_extra_axes_are_joined_or_picked_by_the_flag(site, csi):
    cfr = np.stack([csi, 2 * csi, 3 * csi], axis=2)[:, None, None]
    with pytest.raises(UserError, match=r"more axes.*--axes"):
        arranged(cfr, site)
    assert_array_equal(arranged(cfr, site, axes="sample,0,0,antenna,1,subcarrier"), 2 * csi)
    joined = arrange(cfr, site, ImportOptions(axes="samples, antennas, time, frequency"))
    assert_array_equal(joined.read(2, 7), [3 * csi[0], csi[1], 2 * csi[1], 3 * csi[1], csi[2]])


def test_flags_bring_other_conventions_to_ours(site):
    def channel(delay_s):
        steering = np.exp(0.7j * np.arange(6))[:, None]
        return steering * np.exp(-2j * np.pi * np.arange(9) * 960e3 * delay_s)

    theirs = np.fft.ifftshift(channel(130e-9).conj(), axes=1)
    theirs.flags.writeable = False
    ours = arranged(theirs, site, conjugate=True, fft_order=True, delay_offset_s=30e-9)
    assert_allclose(ours[0], channel(100e-9))
    assert arrange(theirs, site, ImportOptions()).absolute_delays
    assert not arrange(theirs, site, ImportOptions(relative_delays=True)).absolute_delays


@pytest.mark.parametrize(
    ("change", "axes", "cause"),
    [
        (np.abs, None, "is real"),
        (lambda csi: csi[:0], None, "no samples"),
        (lambda csi: csi.astype(str), None, "not complex"),
        (lambda csi: [csi[0], csi[1, :2]], None, "same shape"),
        (np.copy, "antenna,sample,subcarrier", "antenna = 6"),
        (np.copy, "sample,antenna", "must name 3 axes"),
        (np.copy, "5,antenna,subcarrier", "out of range"),
        (np.copy, "sample,aerial,subcarrier", "unknown axis 'aerial'"),
    ],
)
def test_what_is_not_csi_is_refused(site, csi, change, axes, cause):
    with pytest.raises(UserError, match=cause):
        arranged(change(csi), site, axes=axes)


def test_a_5g_slot_is_not_taken_for_14_samples(site, csi):
    slots = np.repeat(csi.T[:, None], 14, axis=1)
    for grid, axes, expected in (
        (slots[..., 0], "subcarrier,0,antenna", csi[:1]),
        (slots, "subcarrier,0,antenna,sample", csi),
        (np.moveaxis(slots, -1, 0), "sample,subcarrier,0,antenna", csi),
    ):
        with pytest.raises(UserError, match=f"nrChannelEstimate; give --axes {axes} for"):
            arranged(grid, site)
        assert_array_equal(arranged(grid, site, axes=axes), expected)


def save_cells(path, samples):
    cells = np.empty((1, len(samples)), object)
    for number, sample in enumerate(samples):
        cells[0, number] = sample
    if path.stem == "cells":
        return scipy.io.savemat(path, {"H": cells, "names": np.array(["a", "bc"], object)})
    if path.stem == "structs":
        return scipy.io.savemat(path, {"runs": np.rec.fromarrays([cells], [("H", object)])})
    with h5py.File(path, "w") as file:
        stored = [
            file.create_dataset(f"#refs#/{number}", data=(compound(s) if s.dtype.kind == "c" else s).T)
            for number, s in enumerate(samples)
        ]
        file.create_dataset("H", data=[[each.ref] for each in stored], dtype=h5py.ref_dtype)
        file["H"].attrs["MATLAB_class"] = np.bytes_("cell")
    return None


@pytest.mark.parametrize("name", ["cells.mat", "structs.mat", "v73.mat"])
def test_cells_of_one_sample_each_are_joined(tmp_path, load, csi, name):
    # MATLAB stores a sample of zeros as real.
    save_cells(tmp_path / name, [np.zeros((9, 6)), *(sample.T for sample in csi[1:])])
    assert_array_equal(load(tmp_path / name), [0 * csi[0], *csi[1:]])
    save_cells(tmp_path / name, [csi[0], csi[1, :4]])
    with pytest.raises(UserError, match=r"different shapes.*\(4, 9\) in number 2"):
        load(tmp_path / name)


@pytest.mark.parametrize("paths", [7, 9])
def test_sionnas_cir_is_told_from_its_cfr(tmp_path, site, load, csi, paths):
    cir = {"a": np.ones((5, 1, 1, 6, paths, 1), complex), "tau": np.ones((5, 1, paths))}
    np.savez(tmp_path / "cir.npz", **cir)
    with pytest.raises(UserError, match=r"cir.*paths\.cfr"):
        load(tmp_path / "cir.npz")
    with pytest.raises(UserError, match=r"cir.*paths\.cfr"):
        arranged(cir["a"][..., :7, :], site)
    np.savez(tmp_path / "both.npz", h=csi[:, None, None, :, None], **cir)
    assert_array_equal(load(tmp_path / "both.npz"), csi)


def test_several_candidates_need_a_key(tmp_path, load, csi):
    np.savez(tmp_path / "a.npz", clean=csi, noisy=csi + 1)
    for key in (None, "other"):
        with pytest.raises(UserError, match=r"(?=.*--key).*'clean'.*'noisy'"):
            load(tmp_path / "a.npz", key=key)
    assert_array_equal(load(tmp_path / "a.npz", key="noisy"), csi + 1)


def test_pickles_are_refused(tmp_path, load, csi):
    np.save(tmp_path / "object.npy", {"H": csi})
    np.savez(tmp_path / "object.npz", H={"H": csi}, t=np.arange(5))
    (tmp_path / "renamed.npy").write_bytes(pickle.dumps(csi))
    for name in ("object.npy", "object.npz", "renamed.npy"):
        with pytest.raises(UserError, match=f"{name}.*holds a pickle"):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("gone.npy", {}, "no such file"),
        ("a.txt", {}, "known format"),
        ("a.txt", {"format": "x"}, "--format x"),
    ],
)
def test_unknown_files_are_refused(tmp_path, load, name, options, cause):
    (tmp_path / "a.txt").write_text("hello")
    with pytest.raises(UserError, match=cause):
        load(tmp_path / name, **options)


def test_files_that_matlab_itself_wrote_are_listed_as_scipy_loads_them():
    files = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test[3cd][do]*_[67].*.mat"))
    if not files:
        pytest.skip("this SciPy ships without its test files")
    for file in files:
        ((name, array),) = matlab.matlab_arrays(file, ExitStack()).items()
        expected = scipy.io.loadmat(file)[name]
        assert (array.shape, array.is_complex) == (expected.shape, np.iscomplexobj(expected))


def test_a_large_v5_variable_is_refused_on_opening(tmp_path, monkeypatch, site, csi):
    monkeypatch.setattr(matlab, "MAX_V5_VALUES", csi.size - 1)
    scipy.io.savemat(tmp_path / "a.mat", {"H": csi})
    with pytest.raises(UserError, match=r"limit.*-v7\.3"):
        open_csi(tmp_path / "a.mat", site, ImportOptions())


def test_a_file_larger_than_memory_is_read_without_other_formats_libraries(tmp_path, site, csi):
    sparse = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.complex64, (10**8, 6, 9))
    sparse[-1] = csi[0]
    del sparse
    script = f"""
import sys
from pathlib import Path
from unilocpro.formats.csi import dataset
from unilocpro.formats.settings import site_file
from unilocpro.formats.tables import positions
from unilocpro.formats.csi.opening import ImportOptions, Site, open_csi
source = open_csi(Path(sys.argv[1]), Site.model_validate_json({site.model_dump_json()!r}), ImportOptions())
print(source.read(10**8 - 1, 10**8).sum())
print(*{{"pyarrow", "h5py", "scipy", "shapely", "pyproj", "pandas"}} & set(sys.modules))
"""
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.npy"], text=True).split()
    (tmp_path / "a.npy").unlink()
    assert (complex(printed[0]), printed[1:]) == (csi[0].sum(), [])
