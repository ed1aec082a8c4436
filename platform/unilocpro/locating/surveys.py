"""A model's part in a survey: it hands over its description and some traffic, and takes back the corrections."""

from collections.abc import Sequence
from dataclasses import replace

from unilocpro.belief.fitting import fitting_rows
from unilocpro.locating.locator import Locator
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site
from unilocpro.survey.findings import Finding
from unilocpro.survey.guesses import conjugates
from unilocpro.survey.mixups import mixups
from unilocpro.survey.sounding import Traffic
from unilocpro.survey.surveying import MOST_SAMPLES, Survey

_CONJUGATED = "Set conjugated on such a station in the site file, or use the one that unilocpro survey writes"


def traffic_of(locator: Locator, paths: PathSets, timeline: Timeline | None) -> Traffic:
    rows, stretches = fitting_rows(paths.count > 0, timeline, MOST_SAMPLES)
    return Traffic(paths[rows], stretches, locator.estimation, locator.site)


def without_mixups(locator: Locator, paths: PathSets) -> tuple[Locator, list[str], list[str]]:
    """The quick part of a survey. Returns the model, warnings of what is corrected, and faults that cannot be."""
    found = mixups(locator.places(detours=True), traffic_of(locator, paths, None))
    findings = (*found.findings, *found.poses.findings())
    if fault := found.fault or conjugation_fault(found.poses.site, locator.site, findings):
        return locator, [], [fault]
    if not findings:
        return locator, [], []
    warning = f"{_told(findings)}. That is corrected for these positions; unilocpro survey writes a corrected site file"
    return locator.with_site(found.poses.site), [warning], []


def conjugation_fault(found: Site, stated: Site, findings: Sequence[Finding]) -> str | None:
    """Paths that have been measured cannot be mended for a station's sign convention."""
    return f"{_told(findings)}. {_CONJUGATED}" if conjugates(found, stated) else None


def _told(findings: Sequence[Finding]) -> str:
    return "; ".join(finding.text for finding in findings)


def with_survey(locator: Locator, found: Survey) -> Locator:
    """Only what the model has is replaced."""
    if not found.findings:
        return locator
    return replace(
        locator.with_site(found.site),
        area=locator.area and found.area,
        regions=locator.regions and surveyed_regions(locator.regions, locator.buildings, found),
        buildings=locator.buildings and (found.buildings or locator.buildings),
    )


def surveyed_regions(stated: Regions, buildings: Buildings | None, found: Survey) -> Regions:
    """Regions that the user drew on a map without buildings stay as they are."""
    if not found.findings or buildings is None or buildings.empty:
        return stated
    return Regions.from_buildings(found.buildings or buildings, found.area or stated.area, found.site)
