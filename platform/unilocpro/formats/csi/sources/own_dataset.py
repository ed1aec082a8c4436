"""Reads the dataset that `dataset.write_dataset` writes."""

import functools
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.stored import as_complex
from unilocpro.formats.csi.manifest import (
    SAMPLES_TABLE,
    TRUTH_TABLE,
    Shard,
    dataset_folder,
    is_dataset,
    read_manifest,
)
from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.formats.failures import reading
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_KIND = "a part of a dataset"


def open_dataset(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    folder = dataset_folder(path)
    manifest = read_manifest(folder)
    if site.readings:
        _check_stations(folder, manifest.site, site)
    if manifest.site.csi_shape != site.csi_shape:
        raise UserError(
            f"{folder} holds CSI of shape {manifest.site.csi_shape} (antennas, subcarriers), "
            f"but the site has {site.csi_shape}"
        )
    groups = [group for shard in manifest.shards for group in _row_groups(folder, shard)]
    starts = np.cumsum([0, *(rows for _, _, rows in groups)])

    @functools.lru_cache(maxsize=1)
    def read_group(number: int) -> Complexes:
        file, index, rows = groups[number]
        with reading(file, _KIND), _open(file) as parquet:
            table = parquet.read_row_group(index, ["real", "imag"], use_threads=False)
            parts = [np.from_dlpack(table[name].combine_chunks().values) for name in ("real", "imag")]
            return as_complex(np.stack(parts, axis=-1)).reshape(rows, *site.csi_shape)

    def read(start: int, stop: int) -> Complexes:
        first, last = np.searchsorted(starts, [start, stop - 1], side="right") - 1
        return np.concatenate(
            [read_group(g)[max(start - starts[g], 0) : stop - starts[g]] for g in range(first, last + 1)]
        )

    samples = int(starts[-1])
    side = _side_table(folder, samples, has_truth=manifest.has_truth)
    return CsiSource(samples, read, side, manifest.absolute_delays, _differences(manifest.site, site))


def _check_stations(folder: Path, stored: Site, site: Site) -> None:
    """Readings are stored in the order of the stations, so another site must list the same ones."""
    then, now = stored.station_names, site.station_names
    if len(then) != len(now) or (then != now and set(then) == set(now)):
        raise UserError(
            f"{folder} holds readings of the stations {', '.join(then)}, but the site has {', '.join(now)}; list them "
            "in that order, or import the table again"
        )


def _open(path: Path) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(path, page_checksum_verification=True)


def _row_groups(folder: Path, shard: Shard) -> list[tuple[Path, int, int]]:
    """The file, the index in it and the number of rows of each."""
    path = folder / shard.file
    if not path.is_file():
        raise UserError(f"{path} is missing from the dataset; copy or import it again")
    with reading(path, _KIND), _open(path) as parquet:
        if (path.stat().st_size, parquet.metadata.num_rows) != (shard.size_bytes, shard.samples):
            raise UserError(f"{path} is not the shard that the manifest lists; copy or import it again")
        return [(path, i, parquet.metadata.row_group(i).num_rows) for i in range(parquet.num_row_groups)]


def _side_table(folder: Path, samples: int, *, has_truth: bool) -> SideTable:
    known = _columns(folder / SAMPLES_TABLE, samples)
    with reading(folder / TRUTH_TABLE, _KIND):
        truth = _columns(folder / TRUTH_TABLE, samples) if has_truth else {}
        position = np.column_stack([truth["x"], truth["y"]]) if "x" in truth else None
    return SideTable(
        known.get("time_s"), known.get("trajectory"), known.get("los"), position, true_los=truth.get("los")
    )


def _columns(path: Path, samples: int) -> dict[str, np.ndarray]:
    with reading(path, _KIND), _open(path) as parquet:
        table = parquet.read(use_threads=False)
        if table.num_rows != samples:
            raise UserError(f"{path} has {table.num_rows:,} rows, but the dataset has {samples:,} samples")
        # Through lists, because Arrow's conversion to NumPy imports pandas, which is slow to start.
        return {
            name: np.array(table[name].to_pylist(), np.int64 if name == "trajectory" else np.float64)
            for name in table.column_names
            if name != "sample_id"
        }


def _differences(stored: Site, site: Site) -> tuple[str, ...]:
    return tuple(
        f"the dataset was made with {key} {getattr(stored, key):g}, but the site has {getattr(site, key):g}"
        for key in ("carrier_hz", "subcarrier_spacing_hz")
        if not site.readings and getattr(stored, key) != getattr(site, key)
    )


FORMAT = Format(is_dataset, open_dataset, neighbours=lambda manifest: manifest.parent.rglob("*"))
