"""Bare numbers without a header, as tracers and software radios dump them. Flags give their type and their shape."""

import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.stored import Index, StoredArray, as_complex
from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.formats.csi.sources.array_file import array_source
from unilocpro.formats.failures import reading
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_TYPES = ("int16", "float32", "int8", "int32", "float64", "float16")
# UHD's and SigMF's names. UHD counts the bits of one part.
_SYNONYMS = {"sc8": "int8", "sc16": "int16", "fc32": "float32", "fc64": "float64", "ci8": "int8"}
_SYNONYMS |= {"ci16": "int16", "ci32": "int32", "cf32": "float32", "cf64": "float64"}
_SYNONYMS |= {"complex64": "float32", "complex128": "float64"}
_GLIMPSE_BYTES, _MOST_LAGS = 2**20, 16
# Of the coherence of neighbouring values, which is near one for subcarriers and near zero for misread bytes.
_SMOOTH = 0.5


def _open(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    if options.dtype is None:
        raise _refusal(path, site)
    axes = options.axes or (None if options.shape else "sample,antenna,subcarrier")
    array = _array(path, options, (-1, *site.csi_shape))
    return array_source(array, site, options.model_copy(update={"axes": axes}), str(path))


def _shapes(path: Path, options: ImportOptions, open_files: ExitStack) -> list[tuple[int, ...]]:
    if options.dtype is None or options.shape is None:
        raise _refusal(path, None)
    return [_array(path, options, ()).shape]


def _array(path: Path, options: ImportOptions, usual: tuple[int, ...]) -> StoredArray:
    part, shape = _part_type(options.dtype or ""), _written_shape(options.shape) if options.shape else usual
    # A last axis of two is the real and the imaginary part, which every value has.
    shape = shape[:-1] if shape[-1] == 2 and len(shape) > 2 else shape
    pair, size = np.dtype([("real", part), ("imag", part)]), path.stat().st_size
    known = pair.itemsize * abs(math.prod(shape))
    if size % known or (-1 not in shape and size != known):
        raise UserError(
            f"{path} has {size:,} bytes, but pairs of {options.dtype} in the shape {shape} take "
            f"{'a multiple of ' * (-1 in shape)}{known:,}. Check --dtype and --shape, and that the file is whole and "
            "has no header"
        )
    whole = tuple(size // known if count == -1 else count for count in shape)

    def read(index: Index) -> np.ndarray:
        with reading(path, "a raw dump"):
            return np.asarray(np.memmap(path, pair, "r", shape=whole)[index])

    return StoredArray(whole, pair, read)


def _part_type(written: str) -> np.dtype:
    name, order = re.fullmatch("(.*?)(?:[_-]?([bl]e))?", written.strip().lower(), re.DOTALL).groups()  # type: ignore[union-attr]
    if (name := _SYNONYMS.get(name, name)) not in _TYPES:
        raise UserError(
            f"--dtype {written} is unknown; use one of {', '.join(_TYPES)}, followed by _be if it is big-endian"
        )
    return np.dtype(name).newbyteorder(">" if order == "be" else "<")


def _written_shape(written: str) -> tuple[int, ...]:
    words = re.findall(r"[^\s,;x×*\[\]()]+", written.lower())
    counts = [int(word) if re.fullmatch("-1|[0-9]{1,12}", word) else 0 for word in words]
    if not counts or 0 in counts or counts.count(-1) > 1:
        raise UserError(f"--shape {written}: give each axis's length, and -1 for at most one, as in -1,4,128")
    return tuple(counts)


def _refusal(path: Path, site: Site | None) -> UserError:
    """With the flags under which neighbouring subcarriers are alike, if there are any."""
    with reading(path, "a raw dump"), path.open("rb") as file:
        head = file.read(_GLIMPSE_BYTES)
    antennas, subcarriers = site.csi_shape if site else (1, 1)
    lags = (1, antennas) if site else range(1, _MOST_LAGS + 1)
    fits = {
        (name + order, lag): _coherence(head, _part_type(name + order), lag)
        for order in ("", "_be")
        for name in _TYPES
        for lag in lags
        if path.stat().st_size % (2 * np.dtype(name).itemsize * antennas * subcarriers) == 0
    }
    dtype, lag = max(fits, key=lambda choice: fits[choice], default=("", 1))
    lead = f"{path} is not a file of CSI in a known format; see --format."
    if fits.get((dtype, lag), 0) < _SMOOTH:
        return UserError(
            f"{lead} If it is a raw dump of real and imaginary parts, give their type and their shape, as in "
            "--dtype int16 --shape -1,4,128"
        )
    shape = "-1,ANTENNAS,SUBCARRIERS"
    if site:
        shape = f"-1,{antennas},{subcarriers}" if lag == 1 else f"-1,{subcarriers},{antennas}"
    return UserError(f"{lead} It looks like a raw dump, which --dtype {dtype} --shape {shape} would read")


def _coherence(head: bytes, part: np.dtype, lag: int) -> float:
    """How well each value predicts the one `lag` later, in short runs, within which the phase turns evenly."""
    with np.errstate(all="ignore"):
        values = as_complex(np.frombuffer(head, part, len(head) // (2 * part.itemsize) * 2).reshape(-1, 2))
        values = np.nan_to_num(values.astype(complex), posinf=0, neginf=0)
        length = len(values[lag:]) // (_MOST_LAGS * lag) * _MOST_LAGS * lag
        early, late = (values[at : at + length].reshape(-1, _MOST_LAGS, lag) for at in (0, lag))
        power = np.sum(np.abs(early) ** 2 + np.abs(late) ** 2, axis=1) / 2
        shares = (np.abs(np.sum(late * early.conj(), axis=1)) / power)[power > 0]
    return float(np.nan_to_num(shares).mean()) if len(shares) else 0.0


# Bare numbers cannot be recognised, so it takes the files that no other format does.
FORMAT = Format(lambda path: False, _open, "axes dtype shape", shapes=_shapes)
