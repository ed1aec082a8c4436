"""CSI as one array in a container, under any key and in any axis order."""

import functools
import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from unilocpro.arrays import Ints
from unilocpro.errors import UserError
from unilocpro.formats.csi.axes import find_axes, possible_axes, read_samples, sample_count
from unilocpro.formats.csi.containers.cells import CELLS_MARK
from unilocpro.formats.csi.containers.stored import StoredArray
from unilocpro.formats.csi.lookalikes import SIONNA_CIR, path_coefficients, resource_grid_advice
from unilocpro.formats.csi.source import CsiSource, Format, head_of
from unilocpro.radio.layout import read_rows
from unilocpro.radio.taps import are_taps, from_taps
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

Container = Callable[[Path, ExitStack], dict[str, StoredArray]]
_GLIMPSE_SAMPLES, _GLIMPSE_VALUES = 7, 2**19


def array_format(container: Container, magic: bytes, flags: str, suffixes: str) -> Format:
    """Of the files that begin with `magic`."""

    def shapes(path: Path, options: ImportOptions, open_files: ExitStack) -> list[tuple[int, ...]]:
        return [array.shape for array in container(path, open_files).values()]

    opening = functools.partial(open_array_file, container)
    return Format(lambda path: head_of(path).startswith(magic), opening, flags, suffixes, shapes)


def open_array_file(
    container: Container, path: Path, site: Site, options: ImportOptions, open_files: ExitStack
) -> CsiSource:
    arrays = container(path, open_files)
    key = _named_key(path, arrays, options.key) if options.key else _only_key(path, arrays, site)
    if options.axes is None and key in path_coefficients(arrays):
        raise UserError(f"{path}: '{key}' {SIONNA_CIR}")
    return array_source(arrays[key], site, options, str(path) if key == path.stem else f"{path}: '{key}'")


def array_source(array: StoredArray, site: Site, options: ImportOptions, name: str) -> CsiSource:
    if array.refusal:
        raise array.refusal
    if not array.is_numeric:
        raise UserError(f"{name} holds values of type {array.dtype}, not complex numbers or pairs of reals")
    axes = find_axes(array, site, options.axes, name)
    guessed_parts = options.axes is None and "complex" in axes[:-1]
    notes: tuple[str, ...] = (
        (f"{name} is real; its axis of two was taken as real and imaginary parts",) if guessed_parts else ()
    )
    if options.axes is None and "board" in axes:
        notes += (f"the axes of {name} were taken as {','.join(map(str, axes))}; --axes names another order",)
    count, read = sample_count(array, axes), functools.partial(read_samples, array, axes)
    if "tap" not in axes:
        if options.axes or site.subcarrier_indices or not are_taps(read_rows(read, _glimpse(count, site))):
            return CsiSource(count, read, notes=notes)
        notes += (
            f"{name} holds impulse responses, whose taps were taken as {1e9 * site.delay_bin_m / SPEED_OF_LIGHT:.4g} ns "
            "apart and turned into subcarriers. Naming that axis tap or subcarrier in --axes settles it",
        )
    if site.subcarrier_indices or options.fft_order:
        raise UserError(f"{name} holds taps, to which neither subcarrier_indices nor fft_order applies")
    return CsiSource(count, lambda start, stop: from_taps(read(start, stop), site.subcarriers), notes=notes)


def _glimpse(samples: int, site: Site) -> Ints:
    """A few rows from all over a file."""
    count = np.clip(_GLIMPSE_VALUES // math.prod(site.csi_shape), 1, _GLIMPSE_SAMPLES)
    return np.unique((np.arange(count) + 0.5) * samples // count).astype(int)


def _named_key(path: Path, arrays: dict[str, StoredArray], key: str) -> str:
    # MATLAB's users write struct.field.
    for spelling in (key, key.strip("/"), key.replace(".", "/")):
        for known in (spelling, spelling + CELLS_MARK):
            if known in arrays:
                return known
    raise UserError(f"{path} has no array for --key {key}; it holds {_listing(arrays)}")


def _only_key(path: Path, arrays: dict[str, StoredArray], site: Site) -> str:
    numeric = {key: array for key, array in arrays.items() if array.is_numeric}
    coefficients = {key: arrays[key] for key in path_coefficients(arrays)}
    fitting = {
        key: array for key, array in numeric.items() if key not in coefficients and possible_axes(array, site)
    }
    # Cells beside an array that fits are what it was joined from.
    fitting = {key: array for key, array in fitting.items() if not key.endswith(CELLS_MARK)} or fitting
    if len(fitting) > 1:
        raise UserError(f"{path} holds several arrays that could be the CSI: {_listing(fitting)}; give --key")
    # Where none fits, the array that was surely meant gives the most useful message.
    complex_ones = {key: array for key, array in numeric.items() if array.is_complex}
    refused = {key: array for key, array in arrays.items() if array.refusal}
    grids = {key: array for key, array in numeric.items() if resource_grid_advice(array, site.csi_shape)}
    for candidates in (fitting, grids, coefficients, complex_ones, refused, arrays):
        if len(candidates) == 1:
            return next(iter(candidates))
    antennas, subcarriers = site.csi_shape
    raise UserError(
        f"{path} has no array whose shape matches the site's {antennas} antennas and {subcarriers} "
        f"subcarriers; it holds {_listing(arrays)}. Check the site, or give --key and --axes"
    )


def _listing(arrays: dict[str, StoredArray]) -> str:
    entries = [
        f"'{key}' {'(a pickle)' if a.refusal and a.dtype.hasobject else a.shape}" for key, a in arrays.items()
    ]
    return ", ".join(entries[:12] + ["..."] * (len(entries) > 12)) or "no numeric array"
