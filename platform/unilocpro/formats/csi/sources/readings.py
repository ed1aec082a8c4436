"""A table of readings in place of CSI. `formats/readings` reads it."""

from contextlib import ExitStack
from pathlib import Path

from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


def _open(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    # It needs Arrow, which locating an array of CSI does without.
    from unilocpro.formats.readings.source import read_readings

    return read_readings(path, site, options)


# Its headers may be nothing but a site's own names, so it takes the tables that no other format recognises.
FORMAT = Format(lambda path: False, _open, suffixes=".csv .tsv .txt .parquet")
