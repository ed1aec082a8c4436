"""A folder on any pyarrow file system, whose files appear whole or not at all."""

import contextlib
import json
import os
import uuid
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from unilocpro.errors import UserError
from unilocpro.privacy import keep_private


@dataclass(frozen=True)
class Folder:
    """`root` is an absolute path or a URI, and `inner` a path below it."""

    root: str
    inner: str = ""

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.root, f"{self.inner}/{name}")

    def __str__(self) -> str:
        """Without the query and the credentials that a URI may hold."""
        return f"{self.root.partition('://')[0]}://{self.path}" if "://" in self.root else self.path

    @property
    def filesystem(self) -> fs.FileSystem:
        return _open(self.root)[0]

    @property
    def path(self) -> str:
        return _open(self.root)[1].rstrip("/") + self.inner

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    def names(self) -> list[str]:
        listing = self.filesystem.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        return sorted(entry.base_name for entry in listing if not entry.base_name.startswith("."))

    def read(self, name: str) -> bytes:
        with self.filesystem.open_input_stream(f"{self.path}/{name}", compression=None) as stream:
            return stream.read()

    def write(self, name: str, content: bytes | pa.Buffer) -> None:
        target = f"{self.path}/{name}"
        if not self.is_local:
            self._upload(target, content)
            return
        partial = Path(target).with_name(f".{uuid.uuid4().hex}.partial")
        partial.parent.mkdir(parents=True, exist_ok=True)
        try:
            _write_then_name(partial, content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def _upload(self, target: str, content: bytes | pa.Buffer) -> None:
        """A stream that fails still publishes what it has sent, so only a finished upload is copied into place."""
        partial = f"{target.rpartition('/')[0]}/.{uuid.uuid4().hex}.partial"
        try:
            with self.filesystem.open_output_stream(partial, compression=None) as stream:
                stream.write(content)
            if self.filesystem.get_file_info(partial).size != len(content):
                raise OSError(f"the upload of {target} was cut short")
            self.filesystem.copy_file(partial, target)
        finally:
            with contextlib.suppress(OSError):
                self.filesystem.delete_file(partial)

    def delete(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.delete_file(f"{self.path}/{name}")

    def delete_all(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.delete_dir(self.path)

    def intact_table(self, name: str) -> pa.Table | None:
        """The table, or None if it is missing, truncated or fails its checksums."""
        try:
            content = self.read(name)
        except FileNotFoundError:
            return None
        try:
            return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read(
                use_threads=False
            )
        except (pa.ArrowException, OSError):
            return None

    def write_table(self, name: str, table: pa.Table) -> None:
        self.write(name, parquet_bytes(table))

    def read_json(self, name: str) -> Any:
        """None if the file is missing or damaged."""
        try:
            return json.loads(self.read(name))
        except (FileNotFoundError, ValueError):
            return None

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json_bytes(value))

    def require_writable(self, purpose: str) -> None:
        probe = f".probe-{uuid.uuid4().hex}"
        try:
            self.write(probe, b"")
            self.delete(probe)
        except OSError as error:
            raise UserError(f"cannot write {purpose} to {self}: {error}") from None


def _write_then_name(path: Path, content: bytes | pa.Buffer) -> None:
    """Ray kills workers outright. On Linux's own file systems, a file that has no name yet vanishes with its writer."""
    # Without O_TMPFILE this opens a folder for writing, which fails too.
    nameless = os.O_WRONLY | getattr(os, "O_TMPFILE", 0)
    try:
        with os.fdopen(os.open(path.parent, nameless, 0o666), "wb") as file:
            file.write(content)
            file.flush()
            # The source is absolute, so `src_dir_fd` only makes Python call linkat, which follows the link.
            os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except OSError:
        path.write_bytes(content)


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True, use_dictionary=False)
    return sink.getvalue().to_pybytes()


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, indent=2, allow_nan=False).encode() + b"\n"


@cache
def _open(root: str) -> tuple[fs.FileSystem, str]:
    if "://" not in root:
        return fs.LocalFileSystem(), root
    keep_private()
    try:
        filesystem, path = fs.FileSystem.from_uri(root)
    except (pa.ArrowException, OSError) as error:
        raise UserError(f"cannot open storage of the kind {root.partition('://')[0]}://: {error}") from None
    # A `file://` URI may hold a `..` behind a missing folder, which a write would create and a read would not.
    return filesystem, os.path.realpath(path) if isinstance(filesystem, fs.LocalFileSystem) else path
