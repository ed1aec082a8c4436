"""What `init` takes from beside a recording, and why it leaves the rest out."""

from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import files_of, open_csi
from unilocpro.formats.maps.map_files import CONVERTIBLE_SUFFIXES, map_fault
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
    """The one GeoJSON file, if there is one, or else notes on the maps that are there."""
    maps = _beside(file, (".geojson",))
    if len(maps) > 1:
        return None, [f"{_names(maps)} could each be the map, so none is taken; choose with --map"]
    if maps:
        return maps[0], []
    others = _beside(file, CONVERTIBLE_SUFFIXES)
    return None, _the_first([f"{each.name} is left out: {map_fault(str(each))}" for each in others], "maps")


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
