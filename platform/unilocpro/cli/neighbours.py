"""What `init` takes from beside a recording, and why it leaves the rest out."""

from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import files_of, open_csi
from unilocpro.formats.maps.map_files import map_fault, may_be_a_map
from unilocpro.formats.tables.side_table import read_side_table
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_MOST_NAMED = 5


def table_beside(file: Path, reading: ImportOptions, site: Site) -> tuple[Path | None, list[str]]:
    """The one CSV table with a time for each sample, if there is one, and notes on the others."""
    tables = _beside(file, (".csv",))
    read_anyway = {each.resolve() for each in files_of(file, reading)} if tables else set()
    timed, reasons = [], []
    with open_csi(file, site, reading) as source:
        samples = len(source)
    for table in (each for each in tables if each.resolve() not in read_anyway):
        try:
            if read_side_table(table, samples, site, reading.time_format).time_s is not None:
                timed.append(table)
            else:
                reasons.append(
                    f"{table.name} is left out: it has no column of times; --table takes it even so"
                )
        except UserError as error:
            reasons.append(f"{table.name} is left out: {error}")
    notes = _the_first(reasons, "tables")
    if len(timed) > 1:
        notes.append(f"{_names(timed)} all have times for the samples, so none is taken; choose with --table")
    return timed[0] if len(timed) == 1 else None, notes


def map_beside(file: Path) -> tuple[Path | None, list[str]]:
    """The one map that can be read, if there is one, and notes on the others."""
    beside = [other for other in sorted(file.resolve().parent.iterdir()) if other != file.resolve()]
    faults = {other: map_fault(str(other)) for other in beside if other.is_file() and may_be_a_map(other)}
    maps = [other for other, fault in faults.items() if not fault]
    notes = _the_first(
        [f"{other.name} is left out: {fault}" for other, fault in faults.items() if fault], "maps"
    )
    if len(maps) > 1:
        notes.append(f"{_names(maps)} could each be the map, so none is taken; choose with --map")
    return maps[0] if len(maps) == 1 else None, notes


def _beside(file: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return [
        other
        for other in sorted(file.resolve().parent.iterdir())
        if other.suffix.lower() in suffixes and other != file.resolve()
    ]


def _the_first(reasons: list[str], kind: str) -> list[str]:
    more = len(reasons) - _MOST_NAMED
    return reasons[:_MOST_NAMED] + [f"further {kind} that are left out: {more}"] * (more > 0)


def _names(files: list[Path]) -> str:
    return ", ".join([file.name for file in files[:_MOST_NAMED]] + ["..."] * (len(files) > _MOST_NAMED))
