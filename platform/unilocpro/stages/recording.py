"""Samples from a user's file."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import files_of, open_csi
from unilocpro.formats.csi.source import CsiSource
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.layout import chunks, read_rows
from unilocpro.runtime.stages import Requested, Stage
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site
from unilocpro.stages.csi import shard_ranges, shards_of
from unilocpro.storage.columns import rows_column, rows_of
from unilocpro.storage.outputs import Content, Output, key_of

_GLIMPSES, _GLIMPSE_BYTES = 256, 2**16
# Raise it when a reader gives other CSI for the same file, so that no cached stage keeps the old reading.
_READERS_VERSION = 3


@dataclass(frozen=True)
class FileCsi:
    samples: int
    content: Content
    site: Site
    options: ImportOptions

    @property
    def key(self) -> str:
        return key_of(_READERS_VERSION, self.content, self.site, self.options)

    def read(self, shard: int) -> Iterator[Complexes]:
        source, own = (
            opened(self.content.path, self.site, self.options, self.key),
            shard_ranges(self.samples)[shard],
        )
        return (source.read(start, stop) for start, stop in chunks(own.start, own.stop, self.site))

    def read_range(self, start: int, stop: int) -> Complexes:
        return opened(self.content.path, self.site, self.options, self.key).read(start, stop)

    def probe(self) -> Complexes:
        return read_rows(self.read_range, probe_rows(self.samples, self.site))


@dataclass(frozen=True)
class ClusterCsi:
    """A worker reads its part of the file if it sees the same one, and otherwise of a copy that it asks for.

    It has the file's `key`, so a laptop and a cluster share their later stages.
    """

    file: FileCsi
    glimpse: str
    copy: Output

    @property
    def samples(self) -> int:
        return self.file.samples

    @property
    def key(self) -> str:
        return self.file.key

    def read(self, shard: int) -> Iterator[Complexes]:
        return self.file.read(shard) if self._sees_the_file() else iter([self._copied(shard)])

    def read_range(self, start: int, stop: int) -> Complexes:
        if self._sees_the_file():
            return self.file.read_range(start, stop)
        each = enumerate(shard_ranges(self.samples))
        return np.concatenate(
            [
                self._copied(shard)[max(start - own.start, 0) : stop - own.start]
                for shard, own in each
                if own.start < stop and start < own.stop
            ]
        )

    def probe(self) -> Complexes:
        return self.file.probe() if self._sees_the_file() else self._copied(self.copy.shards - 1)

    def _sees_the_file(self) -> bool:
        try:
            return glimpse_of(self.file) == self.glimpse
        except (OSError, UserError):
            return False

    def _copied(self, shard: int) -> Complexes:
        if not self.copy.has(shard):
            raise Requested(f"a worker cannot read {self.file.content.path}")
        table = self.copy.read_shard(shard)
        parts = np.stack([rows_of(table["real"]), rows_of(table["imag"])], axis=-1)
        return parts.view(np.result_type(parts, np.complex64)).reshape(-1, *self.file.site.csi_shape)


@lru_cache(maxsize=1)
def glimpse_of(csi: FileCsi) -> str:
    """Tells another file of the same name from this one, without reading all of it on every machine."""
    digest = hashlib.sha256()
    for file in files_of(csi.content.path, csi.options):
        size = file.stat().st_size
        digest.update(str(size).encode())
        with file.open("rb") as stream:
            for start in range(0, size, max(size // _GLIMPSES, _GLIMPSE_BYTES)):
                stream.seek(start)
                digest.update(stream.read(_GLIMPSE_BYTES))
    return digest.hexdigest()


def _copy(shard: int, csi: FileCsi) -> pa.Table:
    """The file's shards, and then its probe."""
    values = np.concatenate(list(csi.read(shard))) if shard < shards_of(csi) else csi.probe()
    return pa.table({"real": rows_column(values.real), "imag": rows_column(values.imag)})


def _columns(shard: int, columns: dict[str, np.ndarray]) -> pa.Table:
    return pa.table(columns)


COPY = Stage("csi", 2, _copy, lambda csi: shards_of(csi) + 1, on_request=True)
OBSERVATIONS = Stage("observations", 1, _columns, in_driver=True)
TRUTH = Stage("truth", 1, _columns, in_driver=True)


def side_columns(source: CsiSource) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Those of `OBSERVATIONS` and of `TRUTH`. Without a true LoS, the flags still sort the errors into LoS and NLoS."""
    side, count = source.side, len(source)

    def column(values: np.ndarray | None, otherwise: float) -> np.ndarray:
        return np.full(count, otherwise) if values is None else values

    flags = column(side.los, np.nan)
    x, y = np.full((2, count), np.nan) if side.position is None else side.position.T
    observed = {
        "time_s": column(side.time_s, np.nan),
        "trajectory": column(side.trajectory, 0),
        "los_flag": flags,
    }
    return observed, {
        "sample_id": np.arange(count),
        "x": x,
        "y": y,
        "los": flags if side.true_los is None else side.true_los,
    }


@lru_cache(maxsize=1)
def opened(path: Path, site: Site, options: ImportOptions, key: str = "") -> CsiSource:
    """Kept open while `key` stays, because some formats are unpacked or loaded whole on each opening."""
    return open_csi(path, site, options)
