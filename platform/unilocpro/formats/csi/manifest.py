"""The manifest that makes a folder one of our datasets."""

import json
from pathlib import Path
from typing import Final, Literal

from pydantic import Field

from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.text import read_text
from unilocpro.settings.base import Settings
from unilocpro.settings.site import Site

MANIFEST: Final = "manifest.json"
SAMPLES_TABLE: Final = "samples.parquet"
TRUTH_TABLE: Final = "truth.parquet"
FORMAT: Final = "unilocpro-csi"
VERSION: Final = 3


class Shard(Settings):
    file: str
    samples: int = Field(gt=0)
    size_bytes: int


class Manifest(Settings):
    format: Literal["unilocpro-csi"] = FORMAT
    version: Literal[1, 2, 3] = VERSION
    site: Site
    absolute_delays: bool
    has_truth: bool
    shards: tuple[Shard, ...] = Field(min_length=1)


def dataset_folder(path: Path) -> Path:
    return path.parent if path.name == MANIFEST else path


def is_dataset(path: Path) -> bool:
    """Also true of a dataset whose manifest is lost or damaged, so that it is refused as one."""
    folder = dataset_folder(path)
    if (folder / SAMPLES_TABLE).is_file() and (folder / "csi").is_dir():
        return True
    return (folder / MANIFEST).is_file() and FORMAT in read_text(folder / MANIFEST)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    with reading(path, "a dataset's manifest"):
        values = json.loads(read_text(path))
        if values["version"] > VERSION:
            raise UserError(
                f"{folder} is a dataset of version {values['version']}, and this release reads version "
                f"{VERSION}; upgrade unilocpro"
            )
    return Manifest.parse(values, str(path))
