"""`inspect` and `init` for a table of readings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.models.site_model import site_locator
from unilocpro.locating.examination import locate_recording
from unilocpro.radio.findings import counted
from unilocpro.radio.layout import read_rows
from unilocpro.reporting.readings_summary import ReadingsSummary
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_MOST_SAMPLES = 2000


@dataclass(frozen=True)
class InspectedReadings:
    shape: str
    summary: ReadingsSummary
    findings: list[str]
    notes: list[str]
    warnings: list[str]


def _stand_in_site(file: Path) -> Site:
    """The table's stations, all in one place."""
    # It needs Arrow, which inspecting CSI does without.
    from unilocpro.formats.readings.source import table_stations

    stations = [{"name": name, "position": (0, 0, 0)} for name in table_stations(file)]
    return Site.parse({"base_stations": stations}, str(file))


def inspected_readings(file: Path, reading: ImportOptions, described: Site | None) -> InspectedReadings:
    """Only with a site that is `described` are the samples located."""
    site = described or _stand_in_site(file)
    with open_csi(file, site, reading) as source:
        rows = np.arange(0, len(source), -(-len(source) // _MOST_SAMPLES))
        readings, side = read_rows(source.read, rows), source.side
    notes, warnings, positions = list(source.notes), list(source.warnings), None
    if described:
        positions, _, verdict = locate_recording(
            site_locator(site), lambda start, stop: readings[start:stop], len(rows), None
        )
        notes, warnings = [*notes, *verdict.notes], [*warnings, *verdict.warnings]
    else:
        notes.append("without a site file, the readings' units and their agreement cannot be checked")
    summary = ReadingsSummary.of(readings, site, rows, side.time_s, positions)
    shape = f"{counted(len(source), 'sample')} of readings from {counted(len(site.stations), 'station')}"
    walks = (
        "the samples have no times" if side.time_s is None else "the samples have times, but no trajectory"
    )
    findings = [
        *summary.findings(),
        *[f"{walks}, so they are not smoothed along walks"] * (not side.timeline()),
    ]
    return InspectedReadings(shape, summary, findings, notes, warnings)
