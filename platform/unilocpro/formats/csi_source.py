"""Opens any supported source of CSI and brings it to our convention."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.containers.hdf5 import hdf5_arrays
from unilocpro.formats.containers.matlab import matlab_arrays
from unilocpro.formats.containers.numpy_files import npy_arrays, npz_arrays
from unilocpro.formats.containers.stored import in_memory
from unilocpro.formats.containers.tfrecords import starts_a_record
from unilocpro.formats.failures import pickle_refusal, reading
from unilocpro.formats.manifest import is_dataset
from unilocpro.formats.side_table import read_side_table
from unilocpro.formats.source import CsiSource
from unilocpro.formats.sources.array_file import Container, array_source, open_array_file
from unilocpro.formats.sources.deepmimo import is_deepmimo, open_deepmimo
from unilocpro.formats.sources.dichasus import dichasus_shapes, open_dichasus
from unilocpro.formats.sources.insite import is_insite, open_insite
from unilocpro.formats.sources.kuleuven import is_kuleuven, kuleuven_shapes, open_kuleuven
from unilocpro.formats.sources.own_dataset import open_dataset
from unilocpro.radio.layout import subcarrier_offsets_hz, subcarrier_places
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

__all__ = ["FORMATS", "CsiSource", "arrange", "format_of", "open_csi"]


@dataclass(frozen=True)
class Format:
    """How to recognise and open one kind of source.

    Attributes:
        flags: Which of `--key`, `--axes` and `--antennas` mean something to it.
        suffixes: Tried when no format recognises the content, so that a damaged file is refused as such.
        shapes: Those of the arrays that a source holds, for reading it without a site.
    """

    recognises: Callable[[Path], bool]
    open: Callable[[Path, Site, ImportOptions, ExitStack], CsiSource]
    flags: str = ""
    suffixes: str = ""
    shapes: Callable[[Path, ExitStack], list[tuple[int, ...]]] | None = None


def _array_format(container: Container, magic: bytes, flags: str, suffixes: str) -> Format:
    return Format(
        _begins(magic), partial(open_array_file, container), flags, suffixes, partial(_shapes, container)
    )


def _shapes(container: Container, path: Path, open_files: ExitStack) -> list[tuple[int, ...]]:
    return [array.shape for array in container(path, open_files).values()]


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(16)


def _begins(magic: bytes) -> Callable[[Path], bool]:
    return lambda path: _head(path).startswith(magic)


# The first that recognises a path reads it.
FORMATS = {
    "dataset": Format(is_dataset, open_dataset),
    "deepmimo": Format(is_deepmimo, open_deepmimo, "key"),
    "npy": _array_format(npy_arrays, b"\x93NUMPY", "axes", ".npy"),
    "npz": _array_format(npz_arrays, b"PK\x03\x04", "key axes", ".npz"),
    "hdf5": _array_format(hdf5_arrays, b"\x89HDF", "key axes", ".h5 .hdf5 .hdf"),
    "mat": _array_format(matlab_arrays, b"MATLAB", "key axes", ".mat"),
    "dichasus": Format(
        lambda p: starts_a_record(_head(p)),
        open_dichasus,
        "antennas",
        ".tfrecords .tfrecord",
        dichasus_shapes,
    ),
    "insite": Format(is_insite, open_insite),
    "kuleuven": Format(is_kuleuven, open_kuleuven, "axes", shapes=kuleuven_shapes),
}


def format_of(path: Path, options: ImportOptions) -> str:
    with reading(path, "a source of CSI"):
        if not path.stat().st_size and not path.is_dir():
            raise UserError(f"{path} is empty, or is a pipe; give a file of CSI")
        name = _detect(path) if options.format is None else options.format.lower()
    if name not in FORMATS:
        raise UserError(f"--format {options.format} is unknown; use one of {', '.join(FORMATS)}")
    return name


def open_csi(path: Path, site: Site, options: ImportOptions) -> CsiSource:
    """Open a file or folder of CSI, checking what can be checked without reading the samples."""
    name = format_of(path, options)
    with ExitStack() as open_files:
        source = FORMATS[name].open(path, site, options, open_files)
        unused = tuple(
            f"--{flag} has no effect on the format {name}"
            for flag in ("key", "axes", "antennas")
            if getattr(options, flag) is not None and flag not in FORMATS[name].flags.split()
        )
        source = _with_options(source, site, options)
        return replace(source, notes=source.notes + unused, open_files=open_files.pop_all())


def arrange(array: np.ndarray, site: Site, options: ImportOptions) -> CsiSource:
    """Treat an array in memory like one in a file. The array is never changed."""
    try:
        values = np.asarray(array)
    except ValueError:
        values = np.empty(0, object)
    if values.dtype.hasobject:
        raise UserError("the CSI must be one array of numbers, with the same shape for every sample")
    return _with_options(array_source(in_memory(values), site, options, "the CSI"), site, options)


def _detect(path: Path) -> str:
    for name, candidate in FORMATS.items():
        if candidate.recognises(path):
            return name
    if re.match(rb"\x80[\x02-\x05]", _head(path)) or path.suffix.lower() in (".pkl", ".pickle"):
        raise pickle_refusal(path)
    for name, candidate in FORMATS.items():
        if path.suffix.lower() in candidate.suffixes.split():
            return name
    kind = "folder" if path.is_dir() else "file"
    raise UserError(f"{path} is not a {kind} of CSI in a known format ({', '.join(FORMATS)}); see --format")


def _with_options(source: CsiSource, site: Site, options: ImportOptions) -> CsiSource:
    advance = np.exp(
        2j * np.pi * subcarrier_places(site) * site.subcarrier_spacing_hz * options.delay_offset_s
    )

    below_carrier = int(np.sum(subcarrier_offsets_hz(site) < 0))

    def read(start: int, stop: int) -> Complexes:
        csi = source.read_range(start, stop)
        if options.fft_order:
            csi = np.roll(csi, below_carrier, axis=2)
        if options.conjugate:
            np.conjugate(csi, out=csi)
        if options.delay_offset_s:
            np.multiply(csi, advance.astype(csi.dtype), out=csi, where=np.isfinite(csi))
        return csi

    side = source.side
    if options.table is not None:
        side = side.overlaid(read_side_table(Path(options.table).expanduser(), len(source), site))
    absolute_delays = source.absolute_delays and not options.relative_delays
    return CsiSource(len(source), read, side, absolute_delays, source.notes + side.notes)
