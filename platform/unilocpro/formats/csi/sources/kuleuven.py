"""KU Leuven's layout: a folder with one numbered .npy file for each sample."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Complexes, Metres
from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.numpy_files import npy_array
from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.formats.csi.sources.antenna_positions import stations_at
from unilocpro.formats.csi.sources.array_file import array_source
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_NUMBERED = re.compile(r"(?!\.)(.*?)(\d+)\.npy")
# Its testbed sounds one subcarrier in each of LTE's resource blocks.
_BAND: dict[str, Any] = {"carrier_hz": 2.61e9, "subcarrier_spacing_hz": 180e3, "subcarriers": 100}


def is_kuleuven(path: Path) -> bool:
    return path.is_dir() and any(_NUMBERED.fullmatch(file.name) for file in _samples_folder(path).iterdir())


def open_kuleuven(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    if not is_kuleuven(path):
        raise UserError(f"{path} is not a folder of numbered files such as channel_measurement_000000.npy")
    numbers, files = _numbered_files(_samples_folder(path))

    def sample(file: Path) -> CsiSource:
        source = array_source(npy_array(file), site, options, str(file))
        if len(source) != 1:
            raise UserError(f"{file} holds {len(source)} samples; in a folder, each file must hold one")
        return source

    def read(start: int, stop: int) -> Complexes:
        return np.concatenate([sample(file).read(0, 1) for file in files[start:stop]])

    # One file of each size finds the truncated ones without opening them all.
    for file in {file.stat().st_size: file for file in files}.values():
        sample(file)
    notes = []
    if missing := numbers[-1] - numbers[0] + 1 - len(numbers):
        notes.append(f"{path.name}: numbers missing between the first file and the last: {missing}")
    side = SideTable(position=_positions(path / "user_positions.npy", numbers))
    if side.position is not None:
        notes.append("user_positions.npy: the true positions were taken as millimetres")
    return CsiSource(len(files), read, side, absolute_delays=False, notes=tuple(notes))


def kuleuven_shapes(path: Path, options: ImportOptions, open_files: ExitStack) -> list[tuple[int, ...]]:
    return [npy_array(_numbered_files(_samples_folder(path))[1][0]).shape] if is_kuleuven(path) else []


def _describes(path: Path, options: ImportOptions) -> dict[str, Any]:
    if not (file := path / "antenna_positions.npy").is_file():
        return {}
    millimetres = npy_array(file)
    if millimetres.shape[1:] != (3,) or not millimetres.shape[0] or millimetres.is_complex:
        raise UserError(f"{file} has shape {millimetres.shape}, and so no x, y and z for each antenna")
    stations = stations_at(millimetres.read_all().astype(float) / 1000, SPEED_OF_LIGHT / _BAND["carrier_hz"])
    return _BAND | {"base_stations": stations, "clock": "shared", "calibrated": False}


def _samples_folder(path: Path) -> Path:
    return path / "samples" if (path / "samples").is_dir() else path


def _numbered_files(folder: Path) -> tuple[list[int], list[Path]]:
    matches = [match for file in folder.iterdir() if (match := _NUMBERED.fullmatch(file.name))]
    if len(series := sorted({f"{match[1]}*.npy" for match in matches})) > 1:
        raise UserError(f"{folder} holds several series of files ({', '.join(series[:4])}); keep one in it")
    matches.sort(key=lambda match: int(match[2]))
    return [int(match[2]) for match in matches], [folder / match[0] for match in matches]


def _positions(path: Path, numbers: list[int]) -> Metres | None:
    if not path.exists():
        return None
    millimetres = npy_array(path)
    if millimetres.shape[1:] not in ((2,), (3,)) or millimetres.shape[0] <= numbers[-1]:
        raise UserError(f"{path} has shape {millimetres.shape}, and so no x, y for sample {numbers[-1]}")
    return millimetres.read_all()[numbers, :2].astype(float) / 1000


FORMAT = Format(is_kuleuven, open_kuleuven, "axes", shapes=kuleuven_shapes, describes=_describes)
