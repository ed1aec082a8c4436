from dataclasses import replace

import numpy as np
import pyarrow as pa
import shapely

from courtyard import COURT, heard, users, yard_site
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.runtime.stages import Graph, Stage
from unilocpro.stages import survey
from unilocpro.stages.maps import regions_of, regions_table
from unilocpro.stages.survey_table import survey_of, survey_table
from unilocpro.storage.columns import path_columns, paths_of, record_of, record_table
from unilocpro.storage.folder import Folder
from unilocpro.survey.findings import Finding
from unilocpro.survey.surveying import Survey


def test_later_stages_read_what_the_survey_found(tmp_path):
    stated, area, graph = yard_site(), shapely.box(0, 0, 60, 40), Graph(Folder(str(tmp_path)))
    drawn = Buildings.of([shapely.box(*COURT[3][:4])], np.array([19.0]))
    moved = drawn.placed(np.eye(2), np.array([15.0, 0]))
    site = stated.with_station_at(1, stated.stations[1].with_station(range_offset_m=2.0))
    site = site.with_station_at(3, site.stations[3].with_station(ignored=True))
    found = Survey(
        site, area, moved, (Finding("map", "moved", moved.footprints[0].bounds[:2]),), ("all",), gain=1.5
    )
    paths = heard(users(5, 0), stated, 0)

    def stored(name, table):
        return graph.add(Stage(name, 1, lambda shard: table, in_driver=True))

    made, buildings = stored("found", survey_table(found)), stored("buildings", record_table(drawn))
    regions = stored("regions", regions_table(Regions.from_buildings(drawn, area, stated)))
    outputs = [
        graph.add(survey.PATHS, stored("paths", pa.table(path_columns(paths))), made, stated),
        graph.add(survey.BUILDINGS, made, buildings),
        graph.add(survey.REGIONS, made, regions, buildings),
    ]
    for output in outputs:
        graph.nodes[output].task.make()
    bare = {"buildings": None, "before": None, "after": None}
    assert replace(survey_of(made), **bare) == replace(found, **bare)
    np.testing.assert_allclose(paths_of(outputs[0].read()).length_m, paths.length_m[:, :3] - (0, 2, 0))
    np.testing.assert_array_equal(record_of(Buildings, outputs[1].read()).corners, moved.corners)
    assert regions_of(outputs[2]).buildings.equals(moved.footprints[0])
