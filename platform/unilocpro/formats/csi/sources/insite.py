"""Wireless InSite path lists: seven numbers for each path, and `<ue>` between users."""

import functools
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.errors import UserError
from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.formats.csi.sources.insite_p2m import is_p2m, open_p2m
from unilocpro.formats.csi.sources.traced import TracedPaths, station_notes
from unilocpro.formats.csi.sources.user_heights import height_notes
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.formats.text import read_text
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_COLUMNS = 7
_POSITION_FILES = ("ue_pos.txt", "ap_pos.txt")
_SEPARATOR = "<ue>"
_FIRST_LINE = re.compile(
    rf"\W*?({_SEPARATOR}|([-+.\de]+[ \t]+){{{_COLUMNS - 1}}}[-+.\de]+\s*$)", re.I | re.M | re.A
)
# A direct path, followed for its length, ends at the user, to within the lists' rounding.
_MISS_M, _MISS_PER_M = 0.05, 1e-3


def is_insite(path: Path) -> bool:
    return bool(_path_lists(path)) if path.is_dir() else _is_path_list(path) or is_p2m(path)


def open_insite(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    lists = _path_lists(path) if path.is_dir() else [path]
    if len(lists) != 1:
        raise UserError(f"{path} holds {len(lists)} Wireless InSite path lists; give the file of one")
    if is_p2m(lists[0]):
        return open_p2m(lists[0], site)
    users, stations = (_positions(lists[0].parent, name) for name in _POSITION_FILES)
    paths = _read_paths(lists[0], None if users is None else len(users))
    station = np.array(site.base_station.position)
    if stations is not None and len(stations):
        station = stations[np.linalg.norm(stations - station, axis=1).argmin()]
    side = (
        SideTable()
        if users is None
        else SideTable(true_los=_los(paths, users - station), position=users[:, :2])
    )
    read = functools.partial(paths.csi, site)
    notes = station_notes(station, site) + (() if users is None else height_notes(users, site))
    return CsiSource(len(paths.delay_s), read, side, notes=notes)


def _path_lists(folder: Path) -> list[Path]:
    lists = [file for file in sorted(folder.glob("*.[tT][xX][tT]")) if _is_path_list(file)]
    return lists or sorted(folder.glob("*paths*.p2m"))


def _is_path_list(path: Path) -> bool:
    with path.open("rb") as file:
        # Dropping the zeros makes UTF-16 readable enough to recognise.
        return bool(
            _FIRST_LINE.match(file.read(1024).replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1"))
        )


def _read_paths(path: Path, expected_users: int | None) -> TracedPaths:
    users: list[list[list[float]]] = [[]]
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip().lower() == _SEPARATOR:
            users.append([])
        elif line.strip():
            users[-1].append(_numbers(path, number, line, _COLUMNS))
    # A separator at either end marks a user without paths only if the positions say so.
    for end in (-1, 0):
        if len(users) > (expected_users or 1) and not users[end]:
            del users[end]
    if not any(users):
        raise UserError(f"{path} holds no paths")
    if expected_users not in (None, len(users)):
        raise UserError(
            f"{path} lists {len(users):,} users, but UE_pos.txt has {expected_users:,}: "
            "one of them is truncated, or they do not belong together"
        )
    table = np.full((len(users), max(map(len, users)), _COLUMNS), np.nan)
    for padded, rows in zip(table, users, strict=True):
        padded[: len(rows)] = np.reshape(rows, (-1, _COLUMNS))
    phase, delay, power_dbm, _, _, azimuth, elevation = np.moveaxis(table, -1, 0)
    return TracedPaths(power_dbm - 30, phase, delay, azimuth, elevation)


def _positions(folder: Path, name: str) -> Metres | None:
    path = next((file for file in folder.iterdir() if file.name.lower() == name), None)
    if path is None:
        return None
    lines = enumerate(read_text(path).split("\n"), 1)
    rows = [_numbers(path, number, line, 3) for number, line in lines if re.match(r"\s*[-+.\d]", line)]
    return np.reshape(rows, (-1, 3))


def _numbers(path: Path, number: int, line: str, count: int) -> list[float]:
    try:
        values = [float(word) for word in line.split()]
    except ValueError:
        values = []
    if len(values) != count:
        raise UserError(f"{path}, line {number}: truncated, or not {count} numbers: '{line.strip()[:80]}'")
    return values


def _los(paths: TracedPaths, to_users: Metres) -> Floats:
    ends = SPEED_OF_LIGHT * paths.delay_s[..., None] * paths.directions()
    tolerance_m = _MISS_M + _MISS_PER_M * np.linalg.norm(to_users, axis=1, keepdims=True)
    direct = np.linalg.norm(ends - to_users[:, None], axis=2) < tolerance_m
    return np.where(paths.present().any(axis=1), direct.any(axis=1), np.nan)


def _neighbours(path: Path) -> list[Path]:
    return [file for file in path.parent.iterdir() if file.name.lower() in _POSITION_FILES]


FORMAT = Format(is_insite, open_insite, neighbours=_neighbours, several_stations=False)
