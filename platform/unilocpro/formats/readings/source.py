"""A table of readings as a source of samples."""

from functools import partial
from pathlib import Path

import numpy as np

from unilocpro.arrays import Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.readings import checks
from unilocpro.formats.readings.headers import Layout, bare_names, header_names, layout_of
from unilocpro.formats.readings.labels import number_in, stations_of
from unilocpro.formats.readings.paths import listed_paths
from unilocpro.formats.readings.samples import samples_by_time
from unilocpro.formats.tables.frame import Frame, read_frame
from unilocpro.formats.tables.numbers import EMPTY
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.formats.tables.table import snake_case
from unilocpro.radio.findings import counted
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


def read_readings(path: Path, site: Site, options: ImportOptions) -> CsiSource:
    return readings_source(read_frame(path, header_names(site.station_names)), site, options)


def readings_source(frame: Frame, site: Site, options: ImportOptions, *, whole: bool = True) -> CsiSource:
    """Unless the table is a `whole` recording, it is one sample of a stream."""
    layout, origin = layout_of(frame.path, list(frame.columns), site.station_names), str(frame.path)
    frame = _without_empty_rows(frame, layout)
    station, notes, warnings = _stations(frame, layout, site, whole=whole)
    walk = _walks(frame, layout)
    timed = {name: key for name, key in layout.keys.items() if name in ("time", "date", "trajectory")}
    time_s, time_notes = frame.seconds(timed, options.time_format) if timed else (None, ())
    sample, first_rows = _numbered(_samples(frame, layout, station, walk, time_s, whole=whole))
    ids = _ids(frame, layout, first_rows)
    if whole and ids is not None and options.table is None and _count_samples(ids):
        every = np.arange(ids[-1] + 1)
        notes.append(
            f"sample_id skips {counted(len(every) - len(ids), 'number')}, whose rows have no position"
        )
        sample, first_rows, ids = ids.astype(int)[sample], first_rows[np.searchsorted(ids, every)], every
    if time_s is not None and whole and not layout.wide and "sample_id" not in layout.keys:
        notes.append(f"{counted(len(frame), 'row')} make {counted(len(first_rows), 'sample')} by their times")

    paths = listed_paths(frame, layout, sample, station)
    judged = site.model_copy(update={"clock": "shared"}) if options.relative_delays else site
    if judged.clock == "absolute":
        paths, more_notes, more_warnings = checks.without_negative_ranges(paths, origin)
        notes, warnings = notes + more_notes, warnings + more_warnings
    paths, more_notes = checks.without_repeats(paths.ordered())
    if whole and not len(paths):
        raise UserError(f"{origin} has no row with a range above zero or a bearing")
    warnings += checks.unit_warnings(paths, judged, origin)
    warnings += checks.recording_warnings(paths, site) if whole else []
    notes += more_notes + [f"ignored the columns {', '.join(layout.ignored)}"] * bool(layout.ignored)
    if ids is not None and np.all(ids == ids.round()) and np.ptp(ids) >= len(ids):
        notes.append(
            f"sample_id skips numbers, and only the {counted(len(ids), 'sample')} that appear get a row"
        )
    return CsiSource(
        len(first_rows),
        partial(paths.read, site),
        SideTable(_mean_times(time_s, sample), None if walk is None else walk[first_rows]),
        notes=(*(f"{frame.path.name}: {note}" for note in notes), *time_notes),
        warnings=tuple(f"{frame.path.name}: {warning}" for warning in warnings),
        sample_ids=ids,
    )


def table_stations(path: Path) -> list[str | None]:
    """The names that a site would need for this table's stations, or None for each where their numbers will do."""
    frame = read_frame(path, header_names([]))
    layout = layout_of(path, list(frame.columns), bare_names(list(frame.columns)))
    if layout.wide:
        spelled = {snake_case(header): header for header in frame.columns}
        labels = [spelled.get(str(one.station), str(one.station)) for one in layout.measures]
    elif "station" in layout.keys:
        labels = _without_empty_rows(frame, layout).labels(layout.keys["station"][0])[0]
    else:
        return [None]
    distinct = {snake_case(label): label for label in labels if label.lower() not in EMPTY}.values()
    ordered = sorted(distinct, key=lambda label: (number_in(label) or 0, label))
    from_zero = [number_in(label) for label in ordered] == list(range(len(ordered)))
    return [None] * max(len(ordered), 1) if from_zero else [*ordered]


def _without_empty_rows(frame: Frame, layout: Layout) -> Frame:
    """In a wide table with nothing else to tell its samples apart, an empty row is one that no station heard."""
    if layout.keys or not layout.wide:
        headers = [header for header, _ in layout.keys.values()] + [one.header for one in layout.measures]
        frame = frame.only(frame.filled(*headers)) if len(frame) else frame
    if not len(frame):
        raise UserError(f"{frame.path} has no rows under its header")
    return frame


def _stations(frame: Frame, layout: Layout, site: Site, *, whole: bool) -> tuple[Ints, list[str], list[str]]:
    """That of each row, or in a wide table that of each measure. Then notes and warnings."""
    if layout.wide:

        def refuse_column(index: int, problem: str) -> None:
            header, _, _, label = layout.measures[index]
            raise UserError(f"{frame.path}, column '{header}': '{label}' {problem}")

        labels = [str(one.station) for one in layout.measures]
        station, notes, warnings = stations_of(labels, site, refuse_column, whole=whole)
        absent = [name for number, name in enumerate(site.station_names) if number not in station]
        if absent and layout.ignored:
            warnings.append(
                f"no column is that of station {', '.join(absent)}, and no station of the site is called "
                f"{', '.join(layout.ignored)}"
            )
        return station, notes, warnings
    if "station" not in layout.keys:
        return np.zeros(len(frame), int), [], []
    header = layout.keys["station"][0]
    labels, which = _labels(frame, header, "station")
    station, notes, warnings = stations_of(
        labels, site, lambda index, problem: frame.refuse(header, which == index, problem), whole=whole
    )
    return station[which], notes, warnings


def _labels(frame: Frame, header: str, what: str) -> tuple[list[str], Ints]:
    labels, which = frame.labels(header)
    empty = np.isin(np.char.lower(labels), ["", "nan", "n/a", "#n/a", "<na>", "null", "none"])
    frame.refuse(header, empty[which], f"is empty or unknown; give every row its {what}")
    return labels, which


def _walks(frame: Frame, layout: Layout) -> Ints | None:
    """Each row's trajectory. Two users never share one."""
    headers = {name: layout.keys[name][0] for name in ("trajectory", "user") if name in layout.keys}
    codes = [
        _labels(frame, header, name)[1] for name, header in headers.items() if frame.filled(header).any()
    ]
    return _numbered(codes[0] * len(frame) + codes[-1])[0] if codes else None


def _samples(
    frame: Frame, layout: Layout, station: Ints, walk: Ints | None, time_s: Floats | None, *, whole: bool
) -> Ints:
    """A number for each row, shared by the rows of one sample. Each trajectory may count its samples anew."""
    walk = np.zeros(len(frame), int) if walk is None else walk
    if "sample_id" in layout.keys:
        return walk * len(frame) + _labels(frame, layout.keys["sample_id"][0], "sample_id")[1]
    if layout.wide or (whole and time_s is None and "station" not in layout.keys):
        return np.arange(len(frame))
    if not whole:
        return walk
    if time_s is not None:
        header = layout.keys["time" if "time" in layout.keys else "date"][0]
        frame.refuse(
            header, np.isnan(time_s), "is empty; without a column sample_id, every row needs its time"
        )
        return samples_by_time(time_s, walk, station)
    again = np.ones(len(frame), bool)
    again[np.unique(walk * (station.max() + 1) + station, return_index=True)[1]] = False
    problem = (
        "comes a second time, and nothing says which rows are one sample; add a column sample_id or time_s"
    )
    frame.refuse(layout.keys["station"][0], again, problem)
    return walk


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """`keys` counted from 0 in the order in which they first appear, and the row where each does."""
    _, first_rows, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[which], np.sort(first_rows)


def _mean_times(time_s: Floats | None, sample: Ints) -> Floats | None:
    if time_s is None or not (known := np.isfinite(time_s)).any():
        return None
    # Counted from a time of the sample itself, so that rows with one time keep it exactly.
    own_s = np.full(sample.max() + 1, np.nan)
    own_s[sample[known]] = time_s[known]
    later_s = np.bincount(sample, np.nan_to_num(time_s - own_s[sample]))
    return own_s + later_s / np.maximum(np.bincount(sample, known), 1)


def _count_samples(ids: Floats) -> bool:
    """Whether they count from 0, and skip a few samples that no station heard. Row n of the positions is then sample n."""
    counting = ids[0] == 0 and np.all(ids == ids.round()) and np.all(np.diff(ids) > 0)
    return bool(counting and len(ids) <= ids[-1] < 1.5 * len(ids))


def _ids(frame: Frame, layout: Layout, first_rows: Ints) -> Floats | None:
    if "sample_id" not in layout.keys:
        return None
    try:
        return frame.numbers(layout.keys["sample_id"][0])[first_rows]
    except UserError:
        return None
