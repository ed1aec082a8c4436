"""Opens any supported source of CSI and brings it to our convention."""

import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.hdf5 import hdf5_arrays
from unilocpro.formats.csi.containers.matlab import matlab_arrays
from unilocpro.formats.csi.containers.numpy_files import npy_arrays, npz_arrays
from unilocpro.formats.csi.containers.stored import in_memory
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.source import CsiSource, head_of
from unilocpro.formats.csi.sources import (
    deepmimo,
    dichasus,
    insite,
    kuleuven,
    own_dataset,
    per_station,
    raw_dump,
    readings,
)
from unilocpro.formats.csi.sources.array_file import array_format, array_source
from unilocpro.formats.csi.wifi import atheros, esp32, feitcsi, intel, nexmon, picoscenes
from unilocpro.formats.csi.wifi.source import wifi_format
from unilocpro.formats.failures import pickle_refusal, reading
from unilocpro.formats.tables.side_table import read_side_table
from unilocpro.radio.layout import subcarrier_offsets_hz, subcarrier_places
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import BAND_KEYS, SPEED_OF_LIGHT, Site

__all__ = [
    "FORMATS",
    "CsiSource",
    "arrange",
    "arrange_table",
    "completed",
    "files_of",
    "format_of",
    "holds_readings",
    "is_table",
    "open_csi",
]


# The first that recognises a path reads it.
FORMATS = {
    "dataset": own_dataset.FORMAT,
    "stations": per_station.list_format(lambda *one: open_csi(*one), lambda *one: files_of(*one)),
    "deepmimo": deepmimo.FORMAT,
    "npy": array_format(npy_arrays, b"\x93NUMPY", "axes", ".npy"),
    "npz": array_format(npz_arrays, b"PK\x03\x04", "key axes", ".npz"),
    "hdf5": array_format(hdf5_arrays, b"\x89HDF", "key axes", ".h5 .hdf5 .hdf"),
    "mat": array_format(matlab_arrays, b"MATLAB", "key axes", ".mat"),
    "dichasus": dichasus.FORMAT,
    "picoscenes": wifi_format(picoscenes, suffixes=".csi"),
    "feitcsi": wifi_format(feitcsi),
    "nexmon": wifi_format(nexmon, "key", ".pcap .pcapng"),
    "intel": wifi_format(intel),
    "atheros": wifi_format(atheros),
    "esp32": wifi_format(esp32),
    "insite": insite.FORMAT,
    "kuleuven": kuleuven.FORMAT,
    "readings": readings.FORMAT,
    "raw": raw_dump.FORMAT,
}
_DECLARED = ("stations", "npy", "npz", "hdf5", "mat")


def format_of(path: Path, options: ImportOptions) -> str:
    with reading(path, "a source of CSI"):
        if not path.stat().st_size and not path.is_dir():
            raise UserError(f"{path} is empty, or is a pipe; give a file of CSI")
        name = _detect(path, options) if options.format is None else options.format.lower()
    if name not in FORMATS:
        raise UserError(f"--format {options.format} is unknown; use one of {', '.join(FORMATS)}")
    return name


def holds_readings(path: Path, options: ImportOptions) -> bool:
    """Whether `path` is a table of readings, or a dataset that was made of one."""
    name = format_of(path, options)
    stored = dataset_site(path) if name == "dataset" else None
    return name == "readings" or bool(stored and stored.readings)


def is_table(samples: object) -> bool:
    """Of something in memory: a mapping of columns, or a pandas DataFrame that is not one sample of CSI."""
    if hasattr(samples, "columns") and hasattr(samples, "reset_index") and hasattr(samples, "dtypes"):
        return all(dtype.kind != "c" for dtype in samples.dtypes)
    return isinstance(samples, Mapping)


def files_of(path: Path, options: ImportOptions) -> list[Path]:
    """All that reading `path` may read, beginning with the file itself if it is one."""
    files = (
        sorted(path.rglob("*"))
        if path.is_dir()
        else [path, *sorted(FORMATS[format_of(path, options)].neighbours(path))]
    )
    files += [Path(options.offsets)] if options.offsets else []
    return [file for file in dict.fromkeys(files) if file.is_file()]


def completed(site: dict[str, Any], path: Path, options: ImportOptions) -> dict[str, Any]:
    """The keys of a `site`, and what the recording at `path` knows of those that it leaves out."""
    given = {key: value for key, value in site.items() if value is not None}
    placed = bool(given.keys() & {"base_station", "base_stations"})
    try:
        if holds_readings(path, options):
            return site | {"readings": True} if site else site
        known = FORMATS[format_of(path, options)].describes(path, options)
    except UserError:
        if placed and given.keys() >= set(BAND_KEYS):
            return site
        raise
    unwanted = {"base_stations", "clock", "calibrated"} if placed else set()
    if any(
        given.get(key, known.get(key)) != known.get(key) for key in ("subcarriers", "subcarrier_spacing_hz")
    ):
        unwanted.add("subcarrier_indices")
    return site | {key: value for key, value in known.items() if key not in unwanted and key not in given}


def open_csi(path: Path, site: Site, options: ImportOptions) -> CsiSource:
    """Open a file or folder of CSI, checking what can be checked without reading the samples."""
    name = format_of(path, options)
    if not holds_readings(path, options):
        _require_site_of_csi(site, f"{path} holds CSI")
    elif not site.readings:
        raise UserError(
            f"{path} is not CSI in a known format. If it holds readings, give all stations' in one table, without CSI"
        )
    if site.base_stations and not FORMATS[name].several_stations:
        raise UserError(
            f"the format {name} holds one station; for several, list a file for each in a YAML file"
        )
    with ExitStack() as open_files:
        source = FORMATS[name].open(path, site, options, open_files)
        unused = tuple(
            f"--{flag} has no effect on the format {name}"
            for flag in ("key", "axes", "dtype", "shape", "antennas", "offsets")
            if getattr(options, flag) is not None and flag not in FORMATS[name].flags.split()
        )
        source = _with_options(source, site, options)
        return replace(source, notes=source.notes + unused, open_files=open_files.pop_all())


def arrange(array: np.ndarray, site: Site, options: ImportOptions) -> CsiSource:
    """Treat an array in memory like one in a file. The array is never changed."""
    _require_site_of_csi(site, "an array is taken as CSI")
    try:
        values = np.asarray(array)
    except ValueError:
        values = np.empty(0, object)
    if values.dtype.hasobject:
        raise UserError("the CSI must be one array of numbers, with the same shape for every sample")
    return _with_options(array_source(in_memory(values), site, options, "the CSI"), site, options)


def arrange_table(table: Any, site: Site, options: ImportOptions, *, whole: bool = True) -> CsiSource:
    """Treat a table of readings in memory like one in a file. Unless it is a `whole` recording, it is one sample."""
    from unilocpro.formats.readings.source import readings_source
    from unilocpro.formats.tables.frame import frame_of

    return _with_options(readings_source(frame_of(table), site, options, whole=whole), site, options)


def _require_site_of_csi(site: Site, cause: str) -> None:
    if not site.has_band:
        raise UserError(
            f"{cause}, but the site lacks {', '.join(BAND_KEYS[:-1])} and {BAND_KEYS[-1]}, and so takes only a table "
            "of readings. For CSI, add these keys and each station's antennas"
        )
    if site.readings:
        raise UserError(
            f"{cause}, but the site has readings: true; for CSI, use a site file without that key"
        )


def _detect(path: Path, options: ImportOptions) -> str:
    # Bare numbers may begin like a log by chance, but not like a file that says what it is.
    if options.dtype and path.is_file() and not any(FORMATS[name].recognises(path) for name in _DECLARED):
        return "raw"
    for name, candidate in FORMATS.items():
        if candidate.recognises(path):
            return name
    if re.match(rb"\x80[\x02-\x05]", head_of(path)) or path.suffix.lower() in (".pkl", ".pickle"):
        raise pickle_refusal(path)
    for name, candidate in FORMATS.items():
        if path.suffix.lower() in candidate.suffixes.split():
            return name
    if path.is_dir():
        raise UserError(
            f"{path} is not a folder of CSI in a known format ({', '.join(FORMATS)}); see --format"
        )
    return "raw"


def _csi_reader(source: CsiSource, site: Site, options: ImportOptions) -> Callable[[int, int], Complexes]:
    advance = np.exp(
        2j * np.pi * subcarrier_places(site) * site.subcarrier_spacing_hz * options.delay_offset_s
    )

    each = [own.base_station for own in site.stations]
    conjugated = np.repeat(
        [one.conjugated != options.conjugate for one in each], [one.antenna_count for one in each]
    )
    below_carrier = int(np.sum(subcarrier_offsets_hz(site) < 0))

    def read(start: int, stop: int) -> Complexes:
        csi = source.read_range(start, stop)
        if options.fft_order:
            csi = np.roll(csi, below_carrier, axis=2)
        if conjugated.any():
            csi = np.where(conjugated[:, None], csi.conj(), csi)
        if options.delay_offset_s:
            csi = np.multiply(csi, advance.astype(csi.dtype), out=csi.copy(), where=np.isfinite(csi))
        return csi

    return read


def _readings_reader(source: CsiSource, options: ImportOptions) -> Callable[[int, int], Complexes]:
    for flag in ("conjugate", "fft_order"):
        if getattr(options, flag):
            raise UserError(f"--{flag.replace('_', '-')} is for CSI, and means nothing for readings")
    if not options.delay_offset_s:
        return source.read_range
    # It imports SciPy, which reading CSI does without.
    from unilocpro.radio.readings import shortened

    return lambda start, stop: shortened(
        source.read_range(start, stop), SPEED_OF_LIGHT * options.delay_offset_s
    )


def _with_options(source: CsiSource, site: Site, options: ImportOptions) -> CsiSource:
    read = _readings_reader(source, options) if site.readings else _csi_reader(source, site, options)
    side = source.side
    if options.table is not None:
        table = Path(options.table).expanduser()
        side = side.overlaid(
            read_side_table(table, len(source), site, options.time_format, source.sample_ids)
        )
    if options.true_los_as_flag:
        if side.true_los is None:
            raise UserError("true_los_as_flag: this source does not say which samples have a line of sight")
        side = replace(side, los=side.true_los)
    side, set_back = side.split_at_setbacks()
    absolute_delays = source.absolute_delays and not options.relative_delays
    return CsiSource(
        len(source),
        read,
        side,
        absolute_delays,
        source.notes + side.notes + set_back,
        warnings=source.warnings,
    )
