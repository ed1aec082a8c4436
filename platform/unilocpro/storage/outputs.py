"""A stage's output: numbered Parquet shards, under a key made from all that decides their content."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pydantic import BaseModel

from unilocpro.errors import UserError
from unilocpro.storage.folder import Folder

# Part of every path, so that another layout can live beside this one.
LAYOUT = "v1"


@dataclass(frozen=True)
class Output:
    folder: Folder
    shards: int = 1

    @classmethod
    def keyed(cls, store: Folder, name: str, version: int, *decisive: Any, shards: int = 1) -> "Output":
        """`decisive` are settings, arrays and other outputs. Raise `version` when a stage's result changes."""
        return cls(store / LAYOUT / name / key_of(version, shards, *decisive), shards)

    @property
    def name(self) -> str:
        return self.folder.inner.split("/")[-2]

    def missing(self) -> list[int]:
        """The shards that are absent or damaged."""
        present = set(self.folder.names())
        return [shard for shard in range(self.shards) if _file(shard) not in present or not self.has(shard)]

    def has(self, shard: int) -> bool:
        return self.folder.intact_table(_file(shard)) is not None

    def write(self, shard: int, table: pa.Table) -> None:
        self.folder.write_table(_file(shard), table)

    def read_shard(self, shard: int) -> pa.Table:
        table = self.folder.intact_table(_file(shard))
        if table is None:
            raise UserError(f"{self.folder}/{_file(shard)} is missing or damaged; run again to rebuild it")
        return table

    def read(self) -> pa.Table:
        return pa.concat_tables(self.read_shard(shard) for shard in range(self.shards))


def key_of(*decisive: Any) -> str:
    return hashlib.sha256(json.dumps(decisive, sort_keys=True, default=_plain).encode()).hexdigest()[:20]


def content_key(path: Path) -> str:
    """Of a file, or of all the files below a folder."""
    digests = []
    for file in sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            digests.append(
                (file.relative_to(path).as_posix(), hashlib.file_digest(stream, "sha256").hexdigest())
            )
    return key_of(digests)


def _plain(value: Any) -> Any:
    if isinstance(value, Output):
        # Its stage and key, so that moving the store changes nothing.
        return value.folder.inner.split("/")[-2:]
    if isinstance(value, BaseModel):
        # A site's files count by their content, through the stages that read them, and not by where they lie.
        return value.model_dump(mode="json", exclude={"map", "front_end"})
    if isinstance(value, shapely.Geometry):
        return value.wkb_hex
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    return vars(value)


def _file(shard: int) -> str:
    return f"part-{shard:05}.parquet"
