"""The survey of a run, and what later stages read in place of the stated map and of the paths as they were measured."""

from dataclasses import replace

import pyarrow as pa

from unilocpro.belief.fitting import fitting_rows
from unilocpro.locating.surveys import conjugation_fault, surveyed_regions
from unilocpro.maps.buildings import Buildings
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.stations import corrected
from unilocpro.runtime.cores import threaded
from unilocpro.runtime.stages import Stage
from unilocpro.settings.site import Site
from unilocpro.stages.front_end import Hearing
from unilocpro.stages.kernels import await_kernels
from unilocpro.stages.maps import regions_of, regions_table
from unilocpro.stages.survey_table import survey_of, survey_table
from unilocpro.storage.columns import path_columns, paths_of, record_of, record_table
from unilocpro.storage.outputs import Output
from unilocpro.survey.sounding import Traffic
from unilocpro.survey.surveying import MOST_SAMPLES, Survey, survey


def _survey(
    shard: int,
    hearing: Hearing,
    paths: Output,
    walks: Output | None,
    regions: Output | None,
    buildings: Output | None,
) -> pa.Table:
    locator = replace(
        hearing.examined().fitted(hearing.locator()),
        area=regions_of(regions).area if regions else None,
        buildings=record_of(Buildings, buildings.read()) if buildings else None,
    )
    table, timeline = paths.read(), None
    if walks:
        timeline = Timeline.of(*(walks.read()[name].to_numpy() for name in ("time_s", "trajectory")))
    rows, stretches = fitting_rows(table["status"].to_numpy() == "ok", timeline, MOST_SAMPLES)
    if hearing.examined().faults or not len(rows):
        return survey_table(Survey(locator.site, locator.area))
    traffic = Traffic(paths_of(table.take(rows)), stretches, locator.estimation, locator.site)
    # All later stages wait for this one, so the node's other cores are idle.
    with threaded() as each:
        found = survey(locator.places(detours=True), traffic, each)
    if fault := conjugation_fault(found.site, locator.site, found.findings):
        found = Survey(locator.site, locator.area, fault=fault)
    return survey_table(found)


def _paths(shard: int, paths: Output, found: Output, since: Site | None) -> pa.Table:
    """`since` is the site that they were measured with, or None for paths that have no offsets."""
    table, site = paths.read_shard(shard), survey_of(found).site
    columns = dict(zip(table.column_names, table.columns, strict=True))
    return pa.table(columns | path_columns(corrected(paths_of(table), site, since or site)))


def _buildings(shard: int, found: Output, stated: Output) -> pa.Table:
    buildings = survey_of(found).buildings
    return record_table(buildings) if buildings else stated.read()


def _regions(shard: int, found: Output, stated: Output, buildings: Output) -> pa.Table:
    return regions_table(
        surveyed_regions(regions_of(stated), record_of(Buildings, buildings.read()), survey_of(found))
    )


SURVEY = Stage("survey", 3, _survey, after=await_kernels)
PATHS = Stage("surveyed-paths", 1, _paths, lambda paths, *others: paths.shards)
BUILDINGS = Stage("surveyed-map", 1, _buildings)
REGIONS = Stage("surveyed-map", 1, _regions)
