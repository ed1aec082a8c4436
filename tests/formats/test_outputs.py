import itertools
import json
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from unilocpro.errors import UserError
from unilocpro.formats.csi import dataset
from unilocpro.formats.csi.dataset import dataset_site, write_dataset
from unilocpro.formats.csi.opening import arrange, open_csi
from unilocpro.formats.destination import Destination
from unilocpro.formats.tables.positions import write_positions
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.settings.importing import ImportOptions

SIDE = SideTable(
    np.array([0, 1, np.nan, 3, 4]),
    np.array([7, 7, 7, 2, 2]),
    np.array([1, 0, np.nan, 1, 0]),
    np.array([[1, 2], [3, 4], [np.nan, np.nan], [5, 6], [7, 8]]),
)


@pytest.fixture(autouse=True)
def shards_of_two_row_groups_of_two_samples(monkeypatch):
    monkeypatch.setattr(dataset, "VALUES_PER_ROW_GROUP", 2 * 6 * 9)
    monkeypatch.setattr(dataset, "ROW_GROUPS_PER_SHARD", 2)


@pytest.fixture
def source(site, csi):
    return replace(arrange(csi, site, ImportOptions(relative_delays=True)), side=SIDE)


@pytest.fixture
def written(tmp_path, source, site):
    write_dataset(source, site, tmp_path / "new/set")
    return tmp_path / "new/set"


def test_a_dataset_gives_back_everything(written, site, csi):
    assert dataset_site(written) == site
    assert dataset_site(written.parent) is None
    with open_csi(written, site, ImportOptions()) as source:
        for start, stop in itertools.combinations_with_replacement(range(7), 2):
            assert_array_equal(source.read(start, stop), csi[start:stop])
        for name in ("time_s", "trajectory", "los", "position"):
            assert_array_equal(getattr(source.side, name), getattr(SIDE, name))
        assert not source.absolute_delays


def test_plain_arrow_reads_the_documented_layout(written, csi):
    table = pq.read_table(written / "csi").to_pydict()
    assert table["sample_id"] == list(range(5))
    assert_array_equal((np.array(table["real"]) + 1j * np.array(table["imag"])).reshape(5, 6, 9), csi)
    assert pq.read_table(written / "samples.parquet")["los"].to_pylist() == [True, False, None, True, False]
    assert pq.read_schema(written / "samples.parquet").names == ["sample_id", "time_s", "trajectory", "los"]
    assert pq.read_table(written / "truth.parquet")["x"].to_pylist() == [1, 3, None, 5, 7]


@pytest.mark.parametrize(("dtype", "scale"), [(np.complex64, 1), (np.complex128, 1e-60)])
def test_precision_and_broken_samples_survive(tmp_path, site, load, csi, dtype, scale):
    values = (scale * csi).astype(dtype)
    values[1], values[2, 0, 0] = np.nan, np.inf
    reported = []
    write_dataset(arrange(values, site, ImportOptions()), site, tmp_path, lambda *done: reported.append(done))
    assert_array_equal(load(tmp_path), values, strict=True)
    assert reported == [(2, 5), (4, 5), (5, 5)]


def test_nothing_is_overwritten(written, source, site, load, csi):
    for out in (written, written / "manifest.json"):
        with pytest.raises(UserError, match="already exists"):
            write_dataset(source, site, out)
    assert_array_equal(load(written), csi)


def test_an_interrupted_import_leaves_nothing(tmp_path, source, site):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_dataset(source, site, tmp_path / "set", interrupt)
    assert list(tmp_path.iterdir()) == []


def flip_a_value(path):
    column = pq.read_metadata(path).row_group(0).column(1)
    data = bytearray(path.read_bytes())
    data[column.data_page_offset + column.total_compressed_size - 3] ^= 1
    path.write_bytes(data)


def raise_the_version(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 4, "more": 1}))


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("csi/00001.parquet", lambda path: path.unlink(), "00001.parquet is missing"),
        (
            "csi/00001.parquet",
            lambda path: path.write_bytes(path.read_bytes()[:-9]),
            "00001.parquet is truncated",
        ),
        ("csi/00000.parquet", flip_a_value, "00000.parquet.*damaged.*checksum"),
        ("truth.parquet", lambda path: path.unlink(), "truth.parquet: no such file"),
        ("manifest.json", lambda path: path.write_text("{"), "manifest.json is truncated"),
        ("manifest.json", raise_the_version, "version 4.*upgrade"),
    ],
)
def test_a_damaged_dataset_is_refused_by_name(written, load, name, damage, cause):
    damage(written / name)
    with pytest.raises(UserError, match=cause):
        load(written)


def test_a_dataset_of_another_shape_is_refused(written, load, make_site):
    with pytest.raises(UserError, match=r"\(6, 9\).*\(9, 6\)"):
        load(written, make_site(9, 6))


COLUMNS = {
    "sample_id": np.arange(2),
    "x": np.array([691234.56789, np.nan]),
    "lon": np.array([11.5751234567, np.nan]),
    "status": np.array(["ok", "zero, all"]),
}


def test_positions_as_csv(tmp_path):
    path = tmp_path / "new/positions.csv"
    Destination(path).check()
    assert list(tmp_path.iterdir()) == []
    Destination(path).write(lambda unfinished: write_positions(unfinished, COLUMNS))
    assert path.read_text() == 'sample_id,x,lon,status\n0,691234.5679,11.575123457,ok\n1,,,"zero, all"\n'
    assert list(path.parent.iterdir()) == [path]


def test_positions_as_parquet(tmp_path):
    write_positions(tmp_path / "p.parquet", COLUMNS)
    second = pq.read_table(tmp_path / "p.parquet").to_pylist()[1]
    assert second == {"sample_id": 1, "x": None, "lon": None, "status": "zero, all"}


def test_an_unwritable_place_is_found_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file/positions.csv"):
        with pytest.raises(UserError, match="cannot write"):
            Destination(path).check()
