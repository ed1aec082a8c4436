"""Samples from a user's file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from unilocpro.arrays import Complexes
from unilocpro.formats.csi_source import CsiSource, open_csi
from unilocpro.learning.locator import chunks
from unilocpro.radio.calibration import probe_rows, read_rows
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.pipeline import Data, Pipeline
from unilocpro.settings.site import Site
from unilocpro.stages.execution import Stage, here
from unilocpro.stages.samples import Csi, Samples, front_end_stage, paths_stage, shard_ranges
from unilocpro.storage.columns import rows_column, rows_of
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, content_key, key_of


def recorded_samples(
    pipeline: Pipeline, data: Data, area: shapely.Geometry | None, store: Folder, *, copy_csi: bool
) -> Samples:
    """With `copy_csi` the CSI goes through `store`, for workers that cannot see the file."""
    site, path = pipeline.site, Path(data.file)
    options = ImportOptions(**data.model_dump(exclude={"file"}))
    source = opened(path, site, options)
    count, side, options = len(source), source.side, options.model_copy(update={"table": None})
    key, read = key_of(_content_key(path), options), partial(_read_file, path, site, options)
    probe = partial(_read_probe, path, site, options)
    csi = Csi(key, site, count, read, absolute_delays=source.absolute_delays, probe=probe)
    if copy_csi:
        copy = here(
            Output.keyed(store, "csi", 1, key, site, shards=len(shard_ranges(count))),
            partial(_as_table, read),
        )
        probed = here(
            Output.keyed(store, "csi-probe", 1, key, site), partial(_as_table, lambda _: iter([probe()]))
        )
        csi = replace(
            csi, read=partial(_read_copy, copy, site), probe=partial(_read_probe_copy, probed, site)
        )
    front_end, hearing = front_end_stage(store, csi, pipeline.estimation, area)

    def column(values: np.ndarray | None, otherwise: float) -> np.ndarray:
        return np.full(count, otherwise) if values is None else values

    def stored(name: str, **columns: np.ndarray) -> Stage:
        output = here(Output.keyed(store, name, 1, columns), lambda _: pa.table(columns))
        return Stage(output, output.read_shard)

    flags = column(side.los, np.nan)
    x, y = np.full((2, count), np.nan) if side.position is None else side.position.T
    return Samples(
        csi,
        front_end,
        hearing,
        paths_stage(store, csi, front_end, hearing),
        stored(
            "observations",
            time_s=column(side.time_s, np.nan),
            trajectory=column(side.trajectory, 0),
            los_flag=flags,
        ),
        stored("truth", sample_id=np.arange(count), x=x, y=y, los=flags),
        source.notes,
    )


@lru_cache(maxsize=1)
def opened(path: Path, site: Site, options: ImportOptions) -> CsiSource:
    """Kept open, because some formats are unpacked or loaded whole on each opening."""
    return open_csi(path, site, options)


_content_key = lru_cache(maxsize=1)(content_key)


def _read_file(path: Path, site: Site, options: ImportOptions, shard: int) -> Iterator[Complexes]:
    source = opened(path, site, options)
    samples = shard_ranges(len(source))[shard]
    return (source.read(start, stop) for start, stop in chunks(samples.start, samples.stop, site))


def _read_probe(path: Path, site: Site, options: ImportOptions) -> Complexes:
    source = opened(path, site, options)
    return read_rows(source.read, probe_rows(len(source), site))


def _read_probe_copy(copy: Output, site: Site) -> Complexes:
    return next(_read_copy(copy, site, 0))


def _as_table(read: Callable[[int], Iterator[Complexes]], shard: int) -> pa.Table:
    csi = np.concatenate(list(read(shard)))
    return pa.table({"real": rows_column(csi.real), "imag": rows_column(csi.imag)})


def _read_copy(copy: Output, site: Site, shard: int) -> Iterator[Complexes]:
    table = copy.read_shard(shard)
    parts = np.stack([rows_of(table["real"]), rows_of(table["imag"])], axis=-1)
    yield parts.view(np.result_type(parts, np.complex64)).reshape(-1, *site.csi_shape)
