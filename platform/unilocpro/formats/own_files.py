"""Recognise the files that we write, so that no other is ever replaced. Those of earlier releases count too."""

import csv
import io
import json
import re
import zipfile
from pathlib import PurePosixPath

import yaml

from unilocpro.formats.destination import Recogniser
from unilocpro.formats.tables.positions import GEOJSON_HEAD

_POSITION_COLUMNS = ["x", "y", "branch", "status", "radius_m"]
_PREDICTION_COLUMNS = ["method", "sample_id", "x", "y"]
_PIPELINE_KEYS = {"version", "seed", "site", "methods", "estimation", "loss", "training", "resources"}
_PAGE_TITLE = re.compile("<title>[^<]* · UNILocPro</title>".encode())
_WEIGHT_NAME = re.compile(r"(waves|(kernel|bias)_\d+|(sight|displacement|refinement|buildings)_\w+)\.npy")
_HEAD_BYTES = 4096


def is_positions(content: bytes) -> bool:
    known = [
        [*_POSITION_COLUMNS, *degrees, *reason]
        for degrees in ([], ["lon", "lat"])
        for reason in ([], ["reason"], ["reason", "z"], ["reason", "z", "level"])
    ]
    if not content.startswith(GEOJSON_HEAD.encode()):
        return _columns(content) in known
    try:
        return list(json.loads(content.split(b"\n", 2)[1].rstrip(b","))["properties"])[1:] in known
    except (ValueError, TypeError, LookupError):
        return False


def is_page(content: bytes) -> bool:
    return bool(_PAGE_TITLE.search(content[:_HEAD_BYTES]))


def is_own_result(name: str, content: bytes, *, beside_results: bool) -> bool:
    """Whether `content` is what a run writes under `name`.

    Args:
        beside_results: The folder holds a run's or a sweep's results. Pictures and LaTeX tables look like anybody's,
            so they count as ours only there.
    """
    path = PurePosixPath(name)
    try:
        if path.suffix in (".png", ".pdf", ".tex"):
            return beside_results and (b"Matplotlib" in content or content.startswith(rb"\begin{tabular}{ll"))
        if path.parent.name == "tables":
            return _columns(content)[:4] == ["case", "method", "recipe", "uses_labels"]
        return _RESULTS[path.name](content)
    except (ValueError, TypeError, KeyError, RecursionError, zipfile.BadZipFile, yaml.YAMLError):
        return False


def _columns(content: bytes) -> list[str]:
    if not content.startswith(b"PAR1"):
        header = content[:_HEAD_BYTES].partition(b"\n")[0].decode("utf-8", "replace")
        return next(csv.reader([header]), []) if header.isprintable() else []
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return pq.read_schema(pa.BufferReader(content)).names
    except (pa.ArrowException, OSError):
        return []


def _is_pipeline(content: bytes) -> bool:
    """With every section, and without a comment or a layout of somebody's own."""
    if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(content)):
        return False
    values = yaml.safe_load(content)
    rewritten = yaml.safe_dump(values, sort_keys=False, default_flow_style=None).encode()
    return set(values) >= _PIPELINE_KEYS and rewritten == content


def _is_weights(content: bytes) -> bool:
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    return bool(names) and all(map(_WEIGHT_NAME.fullmatch, names))


_RESULTS: dict[str, Recogniser] = {
    "positions.csv": is_positions,
    "report.html": is_page,
    "pipeline.yaml": _is_pipeline,
    "best.yaml": _is_pipeline,
    "metrics.json": lambda content: set(json.loads(content)) >= {"version", "samples", "methods", "studies"},
    "predictions.parquet": lambda content: (
        _columns(content)[:4] == _PREDICTION_COLUMNS and "radius_m" in _columns(content)
    ),
    "trials.parquet": lambda content: _columns(content)[:2] == ["trial", "status"],
    "model.json": lambda content: json.loads(content)["format"] == "unilocpro-model",
    "weights.npz": _is_weights,
}
