import os
import signal
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from unilocpro import UserError
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, key_of


def test_absent_truncated_and_corrupted_shards_count_as_missing(tmp_path):
    output = Output.keyed(Folder(str(tmp_path)), "numbers", 1, shards=4)
    for shard in range(3):
        output.write(shard, pa.table({"value": np.random.default_rng(0).random(1000)}))
    _, truncated, corrupted = sorted(tmp_path.rglob("*.parquet"))
    content = truncated.read_bytes()
    truncated.write_bytes(content[:-10])
    corrupted.write_bytes(content[:2000] + bytes([content[2000] ^ 1]) + content[2001:])
    assert output.missing() == [1, 2, 3]
    with pytest.raises(UserError, match="part-00001"):
        output.read()


def test_keys_do_not_depend_on_where_the_store_lies():
    keys = {
        key_of(Output.keyed(store, "numbers", 1)) for store in (Folder("/a/stages"), Folder("/b") / "stages")
    }
    assert len(keys) == 1


KILLED_IN_MID_WRITE = """
import resource, signal, sys
from unilocpro.storage.folder import Folder
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
Folder(sys.argv[1]).write("checkpoint", bytes(100_000))
"""


def test_a_writer_that_is_killed_leaves_the_old_file_and_nothing_else(tmp_path):
    try:
        os.close(os.open(tmp_path, os.O_WRONLY | os.O_TMPFILE))
    except (AttributeError, OSError):
        pytest.skip("this file system has no nameless files")
    Folder(str(tmp_path)).write("checkpoint", b"old")
    writer = subprocess.run([sys.executable, "-c", KILLED_IN_MID_WRITE, tmp_path], check=False)
    assert writer.returncode == -signal.SIGXFSZ
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"checkpoint": b"old"}


def test_files_are_the_same_on_a_system_without_nameless_files(tmp_path, monkeypatch):
    Folder(str(tmp_path)).write("with", pa.py_buffer(b"content"))
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    Folder(str(tmp_path)).write("without", pa.py_buffer(b"content"))
    first, second = ((path.read_bytes(), path.stat().st_mode) for path in tmp_path.iterdir())
    assert first == second and first[0] == b"content"
