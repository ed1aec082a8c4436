"""A stage's output: numbered Parquet shards, under a key made from all that decides their content."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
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

    @property
    def store(self) -> Folder:
        return replace(self.folder, inner="/".join(self.folder.inner.split("/")[:-3]))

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


@dataclass(frozen=True)
class Content:
    """A user's file or folder, which counts by what it holds and not by where it lies."""

    path: Path
    key: str

    @classmethod
    def of(cls, path: Path, files: Iterable[Path] = ()) -> "Content":
        """`files` are all that reading `path` reads, if that is more than itself."""
        named = [("" if file == path else file.name, file) for file in list(files) or [path]]
        return cls(path, key_of([(name, _digest(file, _stamp(file))) for name, file in named]))


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_ctime_ns, status.st_size


@cache
def _digest(file: Path, stamp: tuple[int, int]) -> str:
    """Kept while the file's `stamp` stays, since every case and trial asks again."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def key_of(*decisive: Any) -> str:
    return hashlib.sha256(json.dumps(decisive, sort_keys=True, default=_plain).encode()).hexdigest()[:20]


@cache
def code_key() -> str:
    """Changes whenever this installation's code does."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return key_of([(file.name, file.stat().st_mtime, file.stat().st_size) for file in sources])


def remembered(store: Folder, name: str, decisive: Any, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What `make` gave when this same code last ran it on the same `decisive` values."""
    output = Output.keyed(store, name, 1, code_key(), decisive)
    if not output.has(0):
        output.write(0, pa.table({key: [value] for key, value in make().items()}))
    return {key: values[0] for key, values in output.read().to_pydict().items()}


def outputs_in(value: Any) -> list[Output]:
    """Each output that would enter the key of `value`."""
    found: dict[Output, None] = {}

    def noted(part: Any) -> Any:
        if isinstance(part, Output):
            found[part] = None
        return _plain(part)

    json.dumps(value, default=noted)
    return list(found)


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
    return value.key if hasattr(value, "key") else vars(value)


def _file(shard: int) -> str:
    return f"part-{shard:05}.parquet"
