"""The map's stages. They run in the driver before Ray starts, so that a bad map is refused at once."""

import atexit
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from unilocpro.formats.maps.reading import read_map
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.maps.shadows import Bounds
from unilocpro.maps.surroundings import (
    drawn_regions,
    mesh_buildings,
    mesh_regions,
    roughly_mapped,
    surroundings,
)
from unilocpro.maps.terrain import on_the_ground
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.raytracing.tracer import Tracer
from unilocpro.runtime.stages import Stage
from unilocpro.settings.simulation import MapError
from unilocpro.settings.site import Site
from unilocpro.storage.columns import record_of, record_table
from unilocpro.storage.outputs import Content, Output

_MAP_ERROR_STREAM, _MATERIALS_STREAM = 100, 101


def _scene(shard: int, content: Content) -> pa.Table:
    """A Sionna scene's files, for workers on other machines."""
    return _files_table(scene_files(str(content.path)))


def _plan_scene(shard: int, buildings: Output, regions: Output, site: Site, seed: int) -> pa.Table:
    """A scene of a floor plan or of buildings on a terrain, whose materials are drawn at random."""
    world, area = on_the_ground(record_of(Buildings, buildings.read()), site), regions_of(regions).area
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng((seed, _MATERIALS_STREAM))
        return _files_table(write_scene(world, area, site.carrier_hz, Path(folder), rng, site.ground))


def _files_table(files: dict[str, Path]) -> pa.Table:
    return pa.table({"name": list(files), "content": [path.read_bytes() for path in files.values()]})


def _drawn_map(shard: int, content: Content, site: Site, area_m: Bounds | None) -> pa.Table:
    drawn = read_map(site, area_m and surroundings(shapely.box(*area_m), site).bounds)
    return regions_table(*drawn_regions(drawn, site, area_m))


def _scene_map(shard: int, scene: Output, site: Site, area_m: Bounds | None, traced: bool) -> pa.Table:
    tracer = stored_tracer(scene, site)
    if traced:
        # A scene that is undefined at the carrier is to be refused here.
        tracer.tune()
    return regions_table(mesh_regions(tracer.triangles(), site, area_m))


def _buildings(
    shard: int, regions: Output, scene: Output | None, site: Site, error: MapError, seed: int
) -> pa.Table:
    """The footprints and heights near the user region, as wrong as `error` makes them."""
    area = regions_of(regions).area
    if scene:
        buildings = mesh_buildings(stored_tracer(scene, site).triangles(), area, site)
    else:
        drawn = read_map(site, surroundings(area, site).bounds)
        buildings = Buildings.of(drawn.footprints, drawn.heights_m, drawn.bases_m, drawn.plan)
    return record_table(
        roughly_mapped(buildings, area, site, error, np.random.default_rng((seed, _MAP_ERROR_STREAM)))
    )


def _rough_map(shard: int, buildings: Output, true_map: Output, site: Site) -> pa.Table:
    return regions_table(
        Regions.from_buildings(record_of(Buildings, buildings.read()), regions_of(true_map).area, site)
    )


SCENE = Stage("scene", 1, _scene, in_driver=True)
PLAN_SCENE = Stage("scene", 1, _plan_scene, in_driver=True)
DRAWN_MAP = Stage("map", 5, _drawn_map, in_driver=True)
SCENE_MAP = Stage("map", 3, _scene_map, in_driver=True)
BUILDINGS = Stage("buildings", 5, _buildings, in_driver=True)
ROUGH_MAP = Stage("map", 3, _rough_map, in_driver=True)


@lru_cache(maxsize=1)
def stored_tracer(scene: Output, site: Site) -> Tracer:
    """Kept for the worker's next shard."""
    folder = Path(tempfile.mkdtemp(prefix="unilocpro-scene-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    files = {}
    for number, row in enumerate(scene.read().to_pylist()):
        files[row["name"]] = folder / f"{number}{Path(row['name']).suffix}"
        files[row["name"]].write_bytes(row["content"])
    return Tracer(files, site)


def regions_table(regions: Regions, notes: tuple[str, ...] = ()) -> pa.Table:
    shapes = {name: [shape.wkb] for name, shape in regions.shapes().items()}
    return pa.table(shapes | {"notes": pa.array([notes], pa.list_(pa.string()))})


def regions_of(output: Output) -> Regions:
    (row,) = output.read().drop_columns("notes").to_pylist()
    return Regions(**{name: shapely.from_wkb(shape) for name, shape in row.items()})
