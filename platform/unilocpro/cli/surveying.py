"""`survey`."""

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from unilocpro.belief.fitting import fitting_rows
from unilocpro.cli.console import Console
from unilocpro.cli.files import given_site, reading_options, tell_of, warned_of
from unilocpro.formats import survey_files
from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.destination import Destination
from unilocpro.formats.inputs import recording_files
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.own_files import is_page
from unilocpro.formats.settings.site_file import grid_of
from unilocpro.locating.examination import judge, measure_range, turns_of
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import examine_radios
from unilocpro.locating.surveys import traffic_of, with_survey
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.history import undone
from unilocpro.radio.layout import read_rows
from unilocpro.radio.stations import corrected
from unilocpro.reporting.survey_page import survey_page
from unilocpro.runtime.cores import threaded
from unilocpro.survey.guesses import conjugates
from unilocpro.survey.surveying import MOST_SAMPLES, STEPS, Survey, survey


def survey_site(options: Namespace) -> None:
    console, stated = Console(), warned_of(given_site(options))
    inputs = [*recording_files(options.file, stated, reading_options(options)), options.site]
    site_file, map_file, page = (
        Destination(options.out / name, is_ours, inputs)
        for name, is_ours in (
            (survey_files.SITE, survey_files.is_unedited),
            (survey_files.MAP, survey_files.is_unedited),
            (survey_files.PAGE, is_page),
        )
    )
    for destination in (site_file, page, *[map_file] * bool(stated.map)):
        destination.check()
    locator = site_locator(stated)
    found, warnings = _surveyed(options, locator, console)
    if conjugates(found.site, stated):
        again, warnings = _surveyed(options, site_locator(found.site), console)
        found = replace(again, findings=(*found.findings, *again.findings))
    # Uncalibrated arrays have been turned by their calibration, which every later use repeats.
    found = found if found.findings else replace(found, site=stated)
    console.advance("survey", STEPS, STEPS)

    names = {key: _seen_from(site_file.place.parent, getattr(stated, key)) for key in ("map", "front_end")}
    if found.buildings:
        crs = None if stated.map_units == "degrees" else grid_of(stated)
        map_file.write(lambda path: path.write_bytes(survey_files.map_file(found, crs)))
    corrected_site = found.site.model_copy(update=names)
    corrected_site = corrected_site.with_plain_map(survey_files.MAP) if found.buildings else corrected_site
    site_file.write(lambda path: path.write_bytes(survey_files.site_file(corrected_site, found)))
    page.write_text(
        survey_page(f"Survey of {options.site.name}", stated, locator.buildings, found, warnings, [])
    )
    for finding in found.findings:
        print(f"Found: {finding.text}")
    for text in found.unknown:
        console.note(f"this recording leaves open {text}")
    for warning in warnings:
        console.warn(warning)
    written = [site_file.path, *[map_file.path] * bool(found.buildings)]
    print(
        f"{'' if found.findings else 'Nothing was corrected. '}Wrote {', '.join(map(str, written))} and {page.path}"
    )


def _surveyed(options: Namespace, locator: Locator, console: Console) -> tuple[Survey, list[str]]:
    """And what still speaks against the site. Only stretches of the recording are read, however long it is."""
    with open_csi(options.file, locator.site, reading_options(options)) as source:
        locator.require_usable_delays(source.absolute_delays)
        tell_of(source, console)
        console.advance("paths", 0, 1)
        timeline = source.side.timeline()
        # A radio that was restarted would look like a wrong site.
        read = undone(source.read, [turns_of(locator, source.read, len(source), timeline)])
        radios = examine_radios(read_rows(read, probe_rows(len(source), locator.site)), locator)
        rows, stretches = fitting_rows(np.ones(len(source), bool), timeline, MOST_SAMPLES)
        locator = radios.fitted(locator)
        measured = measure_range(locator, lambda start, stop: read_rows(read, rows[start:stop]), 0, len(rows))
        console.advance("paths", 1, 1)
    if radios.faults:
        return Survey(locator.site, fault="; ".join(radios.faults)), radios.faults
    console.advance("survey", 0, STEPS)
    with threaded() as each:
        traffic = traffic_of(locator, measured.paths, stretches)
        found = survey(
            locator.places(detours=True), traffic, each, lambda done: console.advance("survey", done, STEPS)
        )
    measured = replace(measured, paths=corrected(measured.paths, found.site, locator.site))
    verdict = judge(with_survey(locator, found), measured[probe_rows(len(rows), locator.site)], found.fault)
    return found, list(verdict.warnings)


def _seen_from(folder: Path, file: str | None) -> str | None:
    """A built-in scene keeps its name."""
    return os.path.relpath(file, folder) if file and Path(file).is_absolute() else file
