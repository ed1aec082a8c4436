"""DICHASUS recordings: one TFRecord for each sample, with subcarriers in FFT order."""

import mmap
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.containers import tfrecords
from unilocpro.formats.csi.containers.stored import as_complex
from unilocpro.formats.csi.source import CsiSource, Format, head_of
from unilocpro.formats.csi.sources import dichasus_files as beside
from unilocpro.formats.failures import reading
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_KIND = "a DICHASUS TFRecord file"


def _is_dichasus(path: Path) -> bool:
    return tfrecords.starts_a_record(head_of(path))


def open_dichasus(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    spans: list[slice] = []
    times, positions = [], []
    with reading(path, _KIND), _mapped(path) as data:
        for record in tfrecords.records(data):
            features = tfrecords.features(data, record)
            if "csi" not in features:
                raise UserError(f"{path}: record {len(spans)} has no 'csi', only {', '.join(features)}")
            spans.append(features["csi"])
            time, position = features.get("time"), features.get("pos-tachy", features.get("pos-lidar"))
            times.append(np.frombuffer(data[time], "<f4")[0] if time else np.nan)
            positions.append(tfrecords.tensor(data, position)[:2] if position else (np.nan, np.nan))
        shapes = {tfrecords.tensor_shape(data, span) for span in spans}
        time_s, xy = np.array(times, float), np.array(positions, float)
    if len(shapes) > 1:
        raise UserError(f"{path}: the records' CSI has several shapes: {sorted(shapes)}")
    shape, notes = shapes.pop(), []
    antennas = _antennas(path, shape, site, options.antennas)
    correction: Complexes | None = None
    if offsets := _offsets(path, options):
        correction = np.fft.ifftshift(beside.corrections(offsets, *shape[:2])[antennas], axes=1)
        notes.append(f"the antennas were corrected by {offsets.name}")
    elif site.calibrated:
        notes.append(
            f"no offsets lie beside {path.name}; give --offsets, or set the site's calibrated to false"
        )

    def read(start: int, stop: int) -> Complexes:
        with reading(path, _KIND), _mapped(path) as data:
            csi = as_complex(np.stack([tfrecords.tensor(data, span)[antennas] for span in spans[start:stop]]))
        csi = csi if correction is None else csi * correction
        # With --fft-order the shift is made later, and must not be made twice.
        return csi if options.fft_order else np.fft.fftshift(csi, axes=2)

    # One transmitter makes a whole recording.
    walk = (None, None) if np.isnan(time_s).all() else (time_s, np.zeros(len(spans), int))
    side = SideTable(walk[0], walk[1], position=None if np.isnan(xy).all() else xy)
    return CsiSource(len(spans), read, side, absolute_delays=False, notes=tuple(notes))


def _shape(path: Path) -> tuple[int, ...]:
    with reading(path, _KIND), _mapped(path) as data:
        return tfrecords.tensor_shape(data, tfrecords.features(data, next(tfrecords.records(data)))["csi"])


def _offsets(path: Path, options: ImportOptions) -> Path | None:
    return Path(options.offsets) if options.offsets else beside.offsets_file(path)


def _describes(path: Path, options: ImportOptions) -> dict[str, Any]:
    return beside.described(path, *(*_shape(path), 0, 0)[:2], has_offsets=bool(_offsets(path, options)))


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _antennas(path: Path, shape: tuple[int, ...], site: Site, written: str | None) -> list[int]:
    count, subcarriers = site.csi_shape
    arrays = beside.assignments(path, shape[0]) if written is None and shape[1:] == (subcarriers, 2) else []
    if [array.size for array in arrays] == [own.base_station.antenna_count for own in site.stations]:
        return [number for array in arrays for number in array.ravel().tolist()]
    if arrays and site.base_stations:
        raise UserError(
            f"{beside.SPEC} has arrays of {', '.join(str(array.size) for array in arrays)} antennas, unlike the site; "
            "--antennas selects and orders them by hand"
        )
    if shape[1:] != (subcarriers, 2) or (written is None and shape[0] != count):
        raise UserError(
            f"{path}: the CSI has shape {shape}, which does not match the site's {count} antennas and "
            f"{subcarriers} subcarriers; --antennas selects one array's antennas"
        )
    if written is None:
        return list(range(count))
    words = re.findall(r"[^\s,\[\]]+", written)
    chosen = [int(word) for word in words if word.isdecimal() and int(word) < shape[0]]
    if not len(words) == len(set(chosen)) == count:
        raise UserError(f"{path}: --antennas must list {count} different numbers from 0 to {shape[0] - 1}")
    return chosen


FORMAT = Format(
    _is_dichasus,
    open_dichasus,
    "antennas offsets",
    ".tfrecords .tfrecord",
    lambda path, *_: [_shape(path)],
    lambda path: filter(None, [path.with_name(beside.SPEC), beside.offsets_file(path)]),
    describes=_describes,
)
