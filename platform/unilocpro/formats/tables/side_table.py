"""What is known about each CSI sample besides its CSI, and tables of user density."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.errors import UserError
from unilocpro.formats.maps.geodesy import to_metres
from unilocpro.formats.tables.numbers import EMPTY, is_number, los_flags, numbers
from unilocpro.formats.tables.table import SPREADSHEET_ERROR, Table, read_table
from unilocpro.formats.tables.times import TIME_COLUMNS, repetition_notes, times_s
from unilocpro.motion.timeline import Timeline, setbacks
from unilocpro.settings.site import Site

METRES_IN = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
_NO_NAMES = {"", "nan", "n/a", "<na>", "null"}
_OF_USER = "((true|pos|position|ue|user|gt)_?)?"
_LENGTH = f"(_(true|pos))?(_(in_)?(?P<unit>{'|'.join(METRES_IN)}))?"
_XY = {"x": f"{_OF_USER}x{_LENGTH}", "y": f"{_OF_USER}y{_LENGTH}"}
SIDE_COLUMNS = {
    "sample_id": "sample(_?(id|index|idx|no|number))?",
    **TIME_COLUMNS,
    "trajectory": "(trajectory|traj|track|route|walk)(_?(id|index|no|number|name))?",
    "los": "((is|true|has)_?)?(los|line_of_sight)(_?(flag|label|nlos))?",
    "nlos": "((is|true)_?)?nlos(_?(flag|label))?",
    **_XY,
    "lon": f"{_OF_USER}(lon|lng|long|longitude)(_deg|_degrees)?",
    "lat": f"{_OF_USER}(lat|latitude)(_deg|_degrees)?",
}


@dataclass(frozen=True)
class SideTable:
    """One row for each CSI sample, in the CSI's order. A column that nobody gave is None.

    Attributes:
        time_s: NaN where unknown.
        trajectory: Equal for the samples of one trajectory.
        los: A flag that methods may use: 1, 0, or NaN where unknown.
        position: True x and y, shape [samples, 2], NaN where unknown.
        true_los: As `los`, but worked out from a ray tracer's truth, and so only for scoring.
    """

    time_s: Floats | None = None
    trajectory: Ints | None = None
    los: Floats | None = None
    position: Metres | None = None
    notes: tuple[str, ...] = ()
    true_los: Floats | None = None

    def timeline(self) -> Timeline | None:
        """None unless both are given: without trajectories, successive rows may be different users."""
        return (
            None
            if self.time_s is None or self.trajectory is None
            else Timeline.of(self.time_s, self.trajectory)
        )

    def split_at_setbacks(self) -> tuple[Self, tuple[str, ...]]:
        """With a new trajectory from wherever time steps back, so that sorting does not mix two walks. And a note on it."""
        if self.time_s is None or self.trajectory is None:
            return self, ()
        order, session, found = (
            np.argsort(self.trajectory, kind="stable"),
            np.zeros(len(self.time_s), int),
            [],
        )
        for rows in np.split(order, np.flatnonzero(np.diff(self.trajectory[order])) + 1):
            for at in setbacks(self.time_s[rows]) if len(rows) > 2 else ():
                found.append(
                    (
                        int(rows[at]),
                        self.time_s[rows[:at]][np.isfinite(self.time_s[rows[:at]])][-1]
                        - self.time_s[rows[at]],
                    )
                )
                session[rows[at:]] = len(found)
        if not found:
            return self, ()
        trajectory = np.where(session > 0, self.trajectory.max() + session, self.trajectory)
        more = f", and at {len(found) - 1:,} more" * (len(found) > 1)
        note = f"the time steps back by {min(found)[1]:,.4g} s at row {min(found)[0]:,}{more}, so a new walk is begun there"
        return replace(self, trajectory=trajectory), (note,)

    def overlaid(self, top: Self) -> Self:
        """This table with each column that `top` has replaced."""
        given = {name: column for name, column in vars(top).items() if column is not None}
        return replace(self, **(given | {"notes": self.notes + top.notes}))


def read_side_table(
    path: Path, samples: int, site: Site, time_format: str | None = None, sample_ids: Floats | None = None
) -> SideTable:
    """`sample_ids` are the numbers that the recording itself gives its samples, if it does."""
    table, notes = _one_row_a_sample(read_table(path, SIDE_COLUMNS, texts=("trajectory",)), samples)
    if table.ignored:
        notes += (f"{path.name}: ignored the columns {', '.join(table.ignored)}",)
    if "sample_id" in table.columns:
        table = _in_sample_order(table, sample_ids)
    filled = {name: c for name, c in table.columns.items() if any(v.lower() not in EMPTY for v in c.cells)}
    if not filled.keys() - {"sample_id"}:
        ignored = f"; unknown columns: {', '.join(table.ignored)}" if table.ignored else ""
        raise UserError(
            f"{path} has no values under time_s, trajectory, los, x and y, or lon and lat{ignored}"
        )
    table = replace(table, columns=filled)
    time_s, time_notes = times_s(table, time_format)
    if time_s is not None:
        time_notes += repetition_notes(table, time_s)
    flag = next((name for name in ("los", "nlos") if name in filled), None)
    return SideTable(
        time_s,
        _trajectories(table) if "trajectory" in filled else None,
        los_flags(table, flag, yes_means_los=flag == "los") if flag else None,
        _positions(table, site),
        notes + time_notes,
    )


def read_density(path: Path) -> tuple[Metres, Floats]:
    """Points [n, 2] and their non-negative weights [n]."""
    table = read_table(path, {**_XY, "density": "density|weights?"}).without_empty_rows()
    _require(table, "x", "y", "density")
    points, weights = _xy(table), numbers(table, "density")
    for name, wrong, problem in (
        ("x", np.isnan(points[:, 0]), "must be a number"),
        ("y", np.isnan(points[:, 1]), "must be a number"),
        ("density", ~(weights >= 0), "must be a number, zero or more"),
    ):
        if wrong.any():
            raise table.error(name, int(wrong.argmax()), problem)
    if not weights.any():
        raise UserError(f"{path} has no row with a density above zero")
    return points, weights


def _one_row_a_sample(table: Table, samples: int) -> tuple[Table, tuple[str, ...]]:
    filled = table.without_empty_rows()
    if len(filled) == samples:
        return filled, ()
    if len(table) == samples:
        return table, (f"{table.path.name}: empty rows taken as unknown values: {samples - len(filled)}",)
    # A row of units or of totals shows at one of the ends.
    ends = f" from {filled.quote(0)} to {filled.quote(-1)}" if len(filled) else ""
    raise UserError(
        f"{table.path} has {len(filled):,} rows{ends}, but the CSI has {samples:,} samples; "
        "give one row for each and no others"
    )


def _in_sample_order(table: Table, recorded: Floats | None) -> Table:
    ids = numbers(table, "sample_id")
    order = np.argsort(ids, kind="stable")
    if recorded is not None and np.array_equal(ids[order], np.unique(recorded)):
        return table.take(order[np.argsort(np.argsort(recorded))].tolist())
    wrong = np.flatnonzero(ids[order] != np.arange(len(ids)) + (ids[order[0]] != 0))
    if wrong.size:
        problem = f"is repeated or out of range; number the {len(ids):,} samples from 0 or from 1"
        raise table.error("sample_id", int(order[wrong[0]]), problem)
    return table.take(order.tolist())


def _trajectories(table: Table) -> Ints:
    cells = table.columns["trajectory"].cells
    for row, cell in enumerate(cells):
        # Taken as a name, it would join samples that have nothing in common.
        if cell.lower() in _NO_NAMES or SPREADSHEET_ERROR.fullmatch(cell):
            raise table.error("trajectory", row, "is empty or unknown; give every row its trajectory")
    if all(map(is_number, set(cells))):
        ids = numbers(table, "trajectory")
        if np.all((ids == ids.round()) & (np.abs(ids) < 2**53)):
            return ids.astype(np.int64)
    codes: dict[str, int] = {}
    return np.array([codes.setdefault(cell, len(codes)) for cell in cells], np.int64)


def _positions(table: Table, site: Site) -> Metres | None:
    if table.columns.keys() & {"x", "y"}:
        _require(table, "x", "y")
        xy = _xy(table)
        return np.where(np.isnan(xy).any(axis=1, keepdims=True), np.nan, xy)
    if not table.columns.keys() & {"lon", "lat"}:
        return None
    _require(table, "lon", "lat")
    if site.origin_lon_lat is None:
        raise UserError(f"{table.path} gives longitudes and latitudes; add origin_lon_lat to the site")
    lon_lat = np.column_stack([numbers(table, "lon"), numbers(table, "lat")])
    off_by = np.abs((lon_lat - site.origin_lon_lat + 180) % 360 - 180)
    for row, axis in np.argwhere(off_by > 1):
        problem = f"is far from the site at {site.origin_lon_lat}; are longitude and latitude swapped?"
        raise table.error(("lon", "lat")[axis], row, problem)
    return to_metres(lon_lat, site.origin_lon_lat)


def _xy(table: Table) -> Metres:
    return np.column_stack([numbers(table, c) * METRES_IN[table.columns[c].unit or "m"] for c in "xy"])


def _require(table: Table, *names: str) -> None:
    if missing := [name for name in names if name not in table.columns]:
        raise UserError(f"{table.path} needs the columns {', '.join(names)}, and has no '{missing[0]}'")
