"""Writes our own dataset: a folder of Parquet files and a manifest."""

import math
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.manifest import (
    MANIFEST,
    SAMPLES_TABLE,
    TRUTH_TABLE,
    Manifest,
    Shard,
    dataset_folder,
    is_dataset,
    read_manifest,
)
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.failures import writing
from unilocpro.settings.site import Site

VALUES_PER_ROW_GROUP = 2**20
ROW_GROUPS_PER_SHARD = 32

Progress = Callable[[int, int], None]


def dataset_site(path: Path) -> Site | None:
    """The site stored in a dataset, or None if `path` is no dataset."""
    if not is_dataset(path):
        return None
    folder = dataset_folder(path).resolve()
    site = read_manifest(folder).site
    own = {key: getattr(site, key) for key in ("map", "front_end")}
    return site.model_copy(
        update={key: str(folder / name) for key, name in own.items() if name and Path(name).suffix}
    )


def write_dataset(
    source: CsiSource,
    site: Site,
    out: Path,
    progress: Progress | None = None,
    site_files: Mapping[str, bytes] | None = None,
) -> None:
    """Write to a new or empty folder, which appears whole or not at all.

    Args:
        progress: Called with the samples written so far and their total.
        site_files: Those that `site` names, by their paths within the dataset.
    """
    with writing(out):
        target = out.resolve()
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise UserError(f"{out} already exists; give a new folder, or remove it first")
        partial = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
        (partial / "csi").mkdir(parents=True)
        try:
            shards = tuple(_write_shards(source, site, partial, progress))
            _write_side_tables(source, partial)
            for name, content in (site_files or {}).items():
                (partial / name).parent.mkdir(exist_ok=True)
                (partial / name).write_bytes(content)
            manifest = Manifest(
                # Earlier releases can go on reading a dataset that holds nothing new.
                version=3 if site.version == 3 else 2,
                site=site,
                absolute_delays=source.absolute_delays,
                has_truth=_has_truth(source),
                shards=shards,
            )
            (partial / MANIFEST).write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")
            # Renaming replaces an empty folder, and fails if one was filled in the meantime.
            partial.rename(target)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def _write_shards(source: CsiSource, site: Site, folder: Path, progress: Progress | None) -> Iterator[Shard]:
    group = max(1, VALUES_PER_ROW_GROUP // math.prod(site.csi_shape))

    def blocks(samples: range) -> Iterator[tuple[int, Complexes]]:
        for start in samples[::group]:
            yield start, source.read(start, start + group)
            if progress:
                progress(min(start + group, len(source)), len(source))

    per_shard = group * ROW_GROUPS_PER_SHARD
    for number, first in enumerate(range(0, len(source), per_shard)):
        samples, name = range(first, min(first + per_shard, len(source))), f"csi/{number:05}.parquet"
        _write_shard(folder / name, blocks(samples), compressed=site.readings)
        yield Shard(file=name, samples=len(samples), size_bytes=(folder / name).stat().st_size)


def _write_shard(path: Path, blocks: Iterator[tuple[int, Complexes]], *, compressed: bool) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def as_table(start: int, csi: Complexes) -> pa.Table:
        real, imag = (
            pa.FixedSizeListArray.from_arrays(part.ravel(), csi[0].size) for part in (csi.real, csi.imag)
        )
        return pa.table({"sample_id": np.arange(start, start + len(csi)), "real": real, "imag": imag})

    first = as_table(*next(blocks))
    # CSI is like noise: compression and dictionaries would cost time and save nothing. Readings are mostly zeros.
    with pq.ParquetWriter(
        path,
        first.schema,
        compression="zstd" if compressed else "none",
        use_dictionary=False,
        write_page_checksum=True,
    ) as writer:
        writer.write_table(first)
        for block in blocks:
            writer.write_table(as_table(*block).cast(first.schema))


def _has_truth(source: CsiSource) -> bool:
    return source.side.position is not None or source.side.true_los is not None


def _write_side_tables(source: CsiSource, folder: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    side = source.side
    tables = {SAMPLES_TABLE: {"time_s": side.time_s, "trajectory": side.trajectory, "los": side.los}}
    if _has_truth(source):
        x, y = (None, None) if side.position is None else side.position.T
        tables[TRUTH_TABLE] = {"x": x, "y": y, "los": side.true_los}
    for name, columns in tables.items():
        given = {
            key: pa.array(values, from_pandas=True) for key, values in columns.items() if values is not None
        }
        if "los" in given:
            given["los"] = given["los"].cast(pa.bool_())
        table = pa.table({"sample_id": np.arange(len(source)), **given})
        pq.write_table(table, folder / name, write_page_checksum=True)
