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
