"""The loader of a registered model. It is copied into the model, beside the package as one archive.

MLflow's server takes one request for each file, and the package has hundreds. This file must import none of it at the top.
"""

import os
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

ARCHIVE = "unilocpro.zip"


def pack(package: Path, folder: Path) -> Path:
    with zipfile.ZipFile(folder / ARCHIVE, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(package.rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                archive.write(file, file.relative_to(package.parent))
    return folder / ARCHIVE


def unpacked(archive: Path) -> Path:
    """The folder that holds the package. It lies beside the archive if it can, so that its compiled kernels are kept."""
    lasting = archive.with_name("unpacked")
    if lasting.is_dir():
        return lasting
    folder = Path(tempfile.mkdtemp(dir=archive.parent if os.access(archive.parent, os.W_OK) else None))
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)
    try:
        return folder.rename(lasting)
    except OSError:
        # The model is read-only, or another of the server's workers came first.
        return folder


def _load_pyfunc(data_path: str) -> Any:
    # A program that already uses the package keeps its own.
    if "unilocpro" not in sys.modules:
        sys.path.insert(0, str(unpacked(Path(__file__).with_name(ARCHIVE))))
    from unilocpro.tracking.served_model import ServedModel

    return ServedModel(data_path)
