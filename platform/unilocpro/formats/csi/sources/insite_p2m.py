"""Wireless InSite's own paths file, `*.paths.*.p2m`. Its transmitter is the base station."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.source import CsiSource, head_of
from unilocpro.formats.csi.sources.traced import TracedPaths, station_notes
from unilocpro.formats.csi.sources.user_heights import height_notes
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.formats.text import read_text
from unilocpro.settings.site import Site

# Older files have no phase after the power.
_PATH_COLUMNS = (8, 9)


def is_p2m(path: Path) -> bool:
    head = head_of(path, 4096).replace(b"\0", b"")
    return bool(re.search(rb"(?i)[\r\n]\s*Tx(-\w+)*-Rx", head)) or (
        path.is_file() and path.suffix.lower() == ".p2m"
    )


def open_p2m(path: Path, site: Site) -> CsiSource:
    lines = _Lines(path)
    receivers, station = [], np.array(site.base_station.position, float)
    for _ in range(lines.count(lines.numbers(1)[0])):
        rows, user = [], np.full(3, np.nan)
        count = lines.count(lines.numbers(2)[1])
        if count:
            lines.numbers(2, 3, 4)
        for _ in range(count):
            _, touches, power_dbm, *phase_deg, delay_s, _, _, _, _ = lines.numbers(*_PATH_COLUMNS)
            lines.text()
            station, bend, *_ = route = np.array([lines.numbers(3) for _ in range(lines.count(touches) + 2)])
            # The vertices are finer than the listed angles, which may be those of the launched ray.
            (x, y, z), user = bend - station, route[-1]
            angles_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
            by_delay_deg = -360 * (site.carrier_hz * delay_s % 1)
            rows.append((power_dbm - 30, *(phase_deg or [by_delay_deg]), delay_s, *angles_deg, touches))
        receivers.append((rows, user))
    if not any(rows for rows, _ in receivers):
        raise UserError(f"{path} holds no paths")
    table = np.full((len(receivers), max(len(rows) for rows, _ in receivers), 6), np.nan)
    for padded, (rows, _) in zip(table, receivers, strict=True):
        padded[: len(rows)] = np.reshape(rows, (-1, 6))
    *fields, touched = np.moveaxis(table, -1, 0)
    users = np.array([user for _, user in receivers])
    side = SideTable(
        true_los=np.where(np.isnan(users[:, 0]), np.nan, (touched == 0).any(axis=1)), position=users[:, :2]
    )
    notes = station_notes(station, site) + height_notes(users, site)
    return CsiSource(len(users), partial(TracedPaths(*fields).csi, site), side, notes=notes)


class _Lines:
    def __init__(self, path: Path) -> None:
        self._path, self._number = path, 0
        numbered = enumerate(read_text(path).split("\n"), 1)
        self._lines: Iterator[tuple[int, str]] = (
            (number, line) for number, line in numbered if line.strip() and not line.lstrip().startswith("#")
        )

    def text(self) -> str:
        self._number, line = next(self._lines, (self._number, ""))
        if not line:
            raise UserError(f"{self._path} is truncated after line {self._number}")
        return line

    def numbers(self, *counts: int) -> list[float]:
        line = self.text()
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            values = []
        if len(values) not in counts or not np.isfinite(values).all():
            raise UserError(
                f"{self._path}, line {self._number}: expected {' or '.join(map(str, counts))} numbers, as in InSite's "
                f"paths file, not '{line.strip()[:80]}'"
            )
        return values

    def count(self, value: float) -> int:
        if value < 0 or not value.is_integer():
            raise UserError(f"{self._path}, line {self._number}: {value:g} is no count")
        return int(value)
