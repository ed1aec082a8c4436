"""A recording whose stations have a file each. A YAML list names them, and they are joined by time or else by row."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.formats.csi.sources.station_list import FLAGS_OF_EACH_FILE, is_list, listed_files
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.motion.timeline import setbacks
from unilocpro.radio.layout import read_rows
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

Opener = Callable[[Path, Site, ImportOptions], CsiSource]


def list_format(open_one: Opener, files_of: Callable[[Path, ImportOptions], list[Path]]) -> Format:
    """`open_one` and `files_of` serve each file that the list names."""

    def open_all(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
        listed = listed_files(path, options)
        if len(listed) != len(site.stations):
            raise UserError(
                f"{path} lists {len(listed)} files, but the site has {len(site.stations)} stations"
            )
        # The list as a whole is conjugated where its site says so.
        each = zip(listed, site.with_each_station(conjugated=False).stations, strict=True)
        sources = [open_files.enter_context(open_one(Path(one.file), own, one)) for one, own in each]
        names = [f"base_stations.{number} ({Path(one.file).name})" for number, one in enumerate(listed)]
        return _joined(sources, names, site, path)

    def neighbours(path: Path) -> list[Path]:
        listed = listed_files(path)
        tables = [Path(one.table) for one in listed if one.table]
        return [*tables, *(file for one in listed for file in files_of(Path(one.file), one))]

    return Format(is_list, open_all, " ".join(FLAGS_OF_EACH_FILE), neighbours=neighbours)


def _joined(sources: list[CsiSource], names: list[str], site: Site, path: Path) -> CsiSource:
    times = [source.side.time_s for source in sources if source.side.time_s is not None]
    notes = tuple(dict.fromkeys(note for source in sources for note in source.notes))
    warnings = tuple(dict.fromkeys(warning for source in sources for warning in source.warnings))
    if len(times) == len(sources):
        times, told = _on_one_clock(sources, times, names, site)
        sources = [
            replace(one, side=replace(one.side, time_s=own)) for one, own in zip(sources, times, strict=True)
        ]
        rows, warnings = _rows_by_time(times, path), warnings + told
        gaps = _gaps(times, rows >= 0, names)
        if len(times) > 1 and np.sum(rows >= 0, axis=0).max() < 2:
            raise UserError(
                f"{path}: no two stations have a sample at the same time; {'; '.join(gaps)}; "
                "their tables need one clock"
            )
        warnings += tuple(f"{gap}; check that their times have one clock and one time zone" for gap in gaps)
        if len(times) > 1 and (alone := _shared(rows >= 0) == 0).any():
            # No other station can confirm their samples, whose times would also break the walks apart.
            rows = rows[:, np.any(rows[~alone] >= 0, axis=0)]
            left_out = ", ".join(np.array(names)[alone])
            warnings += (f"left out {left_out}, because no other station has a sample at the same time",)
        heard = ", ".join(str(count) for count in np.sum(rows >= 0, axis=1))
        notes += (
            f"the stations' files are joined by time into {rows.shape[1]} samples, of which they heard {heard}",
        )
    elif len(set(counts := [len(source) for source in sources])) > 1:
        raise UserError(
            f"{path}: the files hold {', '.join(map(str, counts))} samples, so they cannot be joined by row; "
            "give each a table with times"
        )
    else:
        rows = np.tile(np.arange(counts[0]), (len(sources), 1))

    def read(start: int, stop: int) -> Complexes:
        parts = []
        for source, own, station in zip(sources, rows[:, start:stop], site.stations, strict=True):
            wanted, place = np.unique(own[own >= 0], return_inverse=True)
            found = read_rows(source.read, wanted) if len(wanted) else source.read(0, 0)
            parts.append(np.zeros((len(own), *station.csi_shape), found.dtype))
            parts[-1][own >= 0] = found[place]
        return np.concatenate(parts, axis=1)

    absolute = all(source.absolute_delays for source in sources)
    side = _side([source.side for source in sources], rows)
    return CsiSource(rows.shape[1], read, side, absolute, notes, warnings=warnings)


def _on_one_clock(
    sources: list[CsiSource], times: list[Floats], names: list[str], site: Site
) -> tuple[list[Floats], tuple[str, ...]]:
    """The times without the steps back of any one clock, and without the clocks' offsets. And what was done."""
    if len(times) < 2 or not all(np.isfinite(own).all() for own in times):
        return times, ()
    times, told = [own.copy() for own in times], []
    for name, own in zip(names, times, strict=True):
        # Walks may each count their time from zero, but then all logs step back.
        for row in setbacks(own) if not all(len(setbacks(other)) for other in times) else ():
            by_s = own[row - 1] - own[row] + np.median(np.diff(own))
            own[row:] += by_s
            told.append(
                f"the clock of {name} was set back by {by_s:,.2f} s at its row {row:,}, which is undone"
            )
    if not all(np.diff(np.sort(own)).all() for own in times):
        return times, tuple(told)
    # It measures paths, which reading CSI otherwise does without.
    from unilocpro.formats.csi.sources.clocks import clock_offsets_s

    offsets_s = clock_offsets_s(sources, times, site)
    if offsets_s.any():
        each = zip(names[1:], offsets_s[1:], strict=True)
        told.append(
            f"the receivers' clocks differ, and were aligned by the walk: against {names[0]}, "
            + ", ".join(
                f"{name} is {abs(by_s):,.2f} s {'behind' if by_s < 0 else 'ahead'}"
                for name, by_s in each
                if round(by_s, 2)
            )
        )
    return [own - by_s for own, by_s in zip(times, offsets_s, strict=True)], tuple(told)


def _rows_by_time(times: list[Floats], path: Path) -> Ints:
    """Each station's row for each joined sample, shape [stations, samples]; -1 where it missed one.

    Rows belong together if they are at most half of the usual interval apart, and come from different stations.
    """
    steps = np.concatenate([np.diff(np.sort(own)) for own in times])
    if not all(np.isfinite(own).all() for own in times) or not steps.all():
        raise UserError(f"{path}: to be joined by time, every sample of a file needs a time of its own")
    reach_s = float(np.median(steps)) / 2 if len(steps) else np.inf
    events = sorted(
        (time_s, station, row) for station, own in enumerate(times) for row, time_s in enumerate(own.tolist())
    )
    samples: list[list[int]] = []
    began_s = -np.inf
    for time_s, station, row in events:
        if not samples or time_s - began_s >= reach_s or samples[-1][station] >= 0:
            began_s = time_s
            samples.append([-1] * len(times))
        samples[-1][station] = row
    return np.array(samples).T


def _shared(heard: Bools) -> Ints:
    """How often another station heard one of each station's samples. `heard` has the shape [stations, samples]."""
    return np.sum(heard * (heard.sum(axis=0) - 1), axis=1)


def _gaps(times: list[Floats], heard: Bools, names: list[str]) -> list[str]:
    """Describe each station whose times hardly overlap those of the station that shares the most samples.

    Stations may cover different parts of a site, so few shared samples prove nothing. But logs should run at the same
    time: most of the shorter one lies within the longer, and each shares a sample with some other.
    """
    shared = _shared(heard)
    reference = int(shared.argmax())
    start_s, end_s = times[reference].min(), times[reference].max()
    gaps = []
    for station, own in enumerate(times):
        overlap_s = min(own.max(), end_s) - max(own.min(), start_s)
        apart = 2 * overlap_s < min(np.ptp(own), end_s - start_s)
        if station != reference and (apart or not shared[station]):
            late_s = own.min() - start_s
            gaps.append(
                f"the times of {names[station]} begin {round(abs(late_s), 1):,.12g} s "
                f"{'before' if late_s < 0 else 'after'} those of {names[reference]}, and the two share "
                f"{np.sum(heard[station] & heard[reference]):,} of its {len(own):,} samples"
            )
    return gaps


def _side(sides: list[SideTable], rows: Ints) -> SideTable:
    """Times and true positions come from the first station that has them. Each file numbers its own trajectories."""
    joined = SideTable()
    for name in ("time_s", "position"):
        for side, own in zip(sides, rows, strict=True):
            if (values := getattr(side, name)) is not None:
                taken = np.concatenate([values, np.full_like(values[:1], np.nan)])[own]
                before = getattr(joined, name)
                joined = replace(
                    joined, **{name: taken if before is None else np.where(np.isnan(before), taken, before)}
                )
    for side, own in zip(sides, rows, strict=True):
        if side.trajectory is not None and own.max() >= 0:
            # A sample that this station missed continues the walk of the one before.
            latest = np.maximum.accumulate(np.where(own >= 0, np.arange(len(own)), np.argmax(own >= 0)))
            return replace(joined, trajectory=side.trajectory[own[latest]])
    return joined
