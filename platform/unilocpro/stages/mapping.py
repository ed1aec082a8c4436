"""The map stage. It runs in the driver before Ray starts, so that a bad map is refused at once."""

import atexit
import shutil
import tempfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.geojson import MapFile, read_geojson
from unilocpro.formats.geojson_features import GEOJSON_SUFFIXES
from unilocpro.formats.side_table import read_density
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density
from unilocpro.maps.regions import Regions
from unilocpro.maps.shadows import extrude, polygons_of
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.raytracing.tracer import Tracer
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.simulation import MapError
from unilocpro.settings.site import Site
from unilocpro.stages.execution import here
from unilocpro.storage.columns import record_of, record_table
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output, content_key

# Buildings further than this from the base station and the users hardly shape their paths.
_SURROUNDINGS_M = 120.0
_MAP_ERROR_STREAM = 100
# A map with more is a town's, and its bounding box says nothing about where the users are.
_BUILDINGS_OF_A_SITE = 1000


@dataclass(frozen=True)
class Map:
    """`scene` holds a Sionna scene's files, for workers on other machines; it is None for GeoJSON."""

    output: Output
    regions: Regions
    density: Density | None
    scene: Output | None
    notes: tuple[str, ...]


def build_map(pipeline: Pipeline, store: Folder) -> Map | None:
    site = pipeline.site
    if site.map is None:
        return None
    placing = (site.base_station.position, site.base_station.front, site.user_height_m, pipeline.area_m)
    if Path(site.map).suffix.lower() in GEOJSON_SUFFIXES:
        reading = (
            content_key(Path(site.map)),
            site.map_units,
            site.origin_lon_lat,
            site.default_building_height_m,
            site.unambiguous_range_m,
        )
        scene, output = None, Output.keyed(store, "map", 2, reading, placing)
        here(output, lambda _: regions_table(*_regions_of_geojson(pipeline)))
    else:
        files = scene_files(site.map)
        scene = Output.keyed(store, "scene", 1, [(name, content_key(path)) for name, path in files.items()])
        here(
            scene,
            lambda _: pa.table(
                {"name": list(files), "content": [path.read_bytes() for path in files.values()]}
            ),
        )
        # The carrier is part of the key only so that a scene that is undefined there is refused here.
        output = Output.keyed(store, "map", 2, scene, placing, site.carrier_hz, pipeline.data is None)
        here(output, lambda _: regions_table(_regions_of_scene(files, pipeline), ()))
    notes = tuple(output.read()["notes"][0].as_py())
    density = Density(*read_density(Path(pipeline.density))) if pipeline.density else None
    return Map(output, regions_of(output), density, scene, notes)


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


def map_buildings(pipeline: Pipeline, world: Map, store: Folder) -> Output:
    """The footprints and heights near the user region, as wrong as `map_error` makes them."""
    arguments = (world.output, pipeline.map_error, pipeline.seed)
    return here(
        Output.keyed(store, "buildings", 2, *arguments), lambda _: record_table(_buildings(pipeline, world))
    )


def known_map(pipeline: Pipeline, world: Map, store: Folder) -> Map:
    """What the methods are told of `world`: with `map_error`, nothing but wrong footprints and heights."""
    if pipeline.map_error == MapError():
        return world
    buildings = map_buildings(pipeline, world, store)

    def regions(shard: int) -> pa.Table:
        known = record_of(Buildings, buildings.read())
        return regions_table(Regions.from_buildings(known, world.regions.area, pipeline.site), ())

    output = here(Output.keyed(store, "map", 1, buildings), regions)
    return Map(output, regions_of(output), world.density, None, ())


def regions_of(output: Output) -> Regions:
    (row,) = output.read().drop_columns("notes").to_pylist()
    return Regions(**{name: shapely.from_wkb(shape) for name, shape in row.items()})


def _buildings(pipeline: Pipeline, world: Map) -> Buildings:
    site, error = pipeline.site, pipeline.map_error
    covered = _covered(world.regions.area, site)
    if world.scene:
        buildings = Buildings.from_mesh(stored_tracer(world.scene, site).triangles(), site.user_height_m)
    else:
        drawn = read_geojson(site, covered.buffer(_SURROUNDINGS_M).bounds)
        buildings = Buildings.of(drawn.footprints, drawn.heights_m, drawn.bases_m)
    kept = shapely.dwithin(buildings.footprints, covered, _SURROUNDINGS_M)
    rng = np.random.default_rng((pipeline.seed, _MAP_ERROR_STREAM))
    inside = np.flatnonzero(shapely.intersects(buildings.footprints, world.regions.area))
    kept[rng.permutation(inside)[: error.missing_buildings]] = False
    buildings = buildings.only(kept)
    return buildings.moved(rng.normal(0, buildings.per_surface(error.wall_m, error.height_m)))


def _regions_of_scene(files: dict[str, Path], pipeline: Pipeline) -> Regions:
    tracer = Tracer(files, pipeline.site)
    if pipeline.data is None:
        tracer.tune()
    triangles = tracer.triangles()
    extent = shapely.multipoints(triangles.reshape(-1, 3)[:, :2]).envelope
    area = extent.intersection(shapely.box(*pipeline.area_m)) if pipeline.area_m else extent
    return Regions.from_mesh(triangles, area, pipeline.site)


def _covered(area: shapely.Geometry, site: Site) -> shapely.Geometry:
    """Every direct path runs above this."""
    return area.union(shapely.Point(site.base_station.position[:2])).convex_hull


def _user_area(drawn: MapFile, pipeline: Pipeline) -> tuple[shapely.Geometry, tuple[str, ...]]:
    site = pipeline.site
    limits = [
        shape
        for shape in (drawn.region, pipeline.area_m and shapely.box(*pipeline.area_m))
        if shape is not None
    ]
    if limits:
        return shapely.intersection_all(limits), ()
    shapes = [shape for shape in (*drawn.footprints, drawn.los, drawn.nlos) if shape is not None]
    if not shapes:
        raise UserError(f"the map {site.map} is empty; give area_m for open ground")
    area, where = shapely.box(*shapely.total_bounds(shapes)), "the map's bounding box"
    if drawn.los is not None and drawn.nlos is not None:
        return area, ()
    reach = shapely.Point(site.base_station.position[:2]).buffer(site.unambiguous_range_m)
    if len(drawn.footprints) > _BUILDINGS_OF_A_SITE and not reach.contains(area):
        reached = drawn.near(reach, 0).footprints
        area = shapely.box(*shapely.total_bounds(reached)) if reached else reach.envelope
        where = (
            f"the bounding box of the buildings within the radio's range of {site.unambiguous_range_m:.0f} m"
        )
    return area, (f"users are taken to be anywhere outdoors in {where}; area_m says otherwise",)


def _regions_of_geojson(pipeline: Pipeline) -> tuple[Regions, tuple[str, ...]]:
    site = pipeline.site
    wanted = pipeline.area_m and _covered(shapely.box(*pipeline.area_m), site).buffer(_SURROUNDINGS_M).bounds
    drawn = read_geojson(site, wanted)
    area, area_notes = _user_area(drawn, pipeline)
    drawn, notes = drawn.near(_covered(area, site), _SURROUNDINGS_M), drawn.notes + area_notes
    footprints, standing = np.array(drawn.footprints, object), drawn.bases_m <= site.user_height_m
    if drawn.los is None and drawn.nlos is None:
        solid, overhead = (
            extrude(footprints[chosen].tolist(), drawn.heights_m[chosen], drawn.bases_m[chosen])
            for chosen in (standing, ~standing)
        )
        return Regions.from_mesh(solid, area, site, overhead), notes
    buildings = shapely.union_all([shapely.Polygon(), *footprints[standing]])
    outdoors = area.difference(buildings)
    los = outdoors.difference(drawn.nlos) if drawn.los is None else outdoors.intersection(drawn.los)
    nlos = (outdoors if drawn.nlos is None else outdoors.intersection(drawn.nlos)).difference(los)
    return Regions(
        polygons_of(los), polygons_of(nlos), polygons_of(buildings.intersection(area)), area
    ), notes


def regions_table(regions: Regions, notes: tuple[str, ...]) -> pa.Table:
    shapes = {name: [shape.wkb] for name, shape in regions.shapes().items()}
    return pa.table(shapes | {"notes": pa.array([notes], pa.list_(pa.string()))})
