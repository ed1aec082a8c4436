"""A map as it was understood, as GeoJSON in the site's metres that reads back the same."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from unilocpro.maps.buildings import Buildings
from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.maps.shadows import PRECISION_M


def map_features(buildings: Buildings, area: shapely.Geometry | None) -> list[dict[str, Any]]:
    """`area` is where users can be, if the map says so."""
    solid = {"kind": "obstacle"} if buildings.plan.indoors else {"building": "yes"}
    each = zip(buildings.footprints, buildings.bases_m, buildings.heights_m, strict=True)
    drawn = [(shape, solid | _levels(base_m, top_m)) for shape, base_m, top_m in each]
    drawn += [*_plan(buildings.plan), *([(area, {"kind": "region"})] if area is not None else [])]
    return [
        {
            "type": "Feature",
            "properties": tags,
            "geometry": shapely.geometry.mapping(shapely.transform(shape, lambda xy: xy.round(3))),
        }
        for shape, tags in drawn
    ]


def _plan(plan: FloorPlan) -> Iterator[tuple[shapely.Geometry, dict[str, Any]]]:
    """Ceilings of one height are a room. A wall that runs along a room's outline is not read twice."""
    heights_m = plan.ceilings[..., 2].mean(axis=1).round(2)
    for height_m in np.unique(heights_m):
        room = shapely.union_all(
            shapely.polygons(plan.ceilings[heights_m == height_m, :, :2]), grid_size=PRECISION_M
        )
        yield room.simplify(PRECISION_M), {"kind": "room"} | _levels(0, height_m)
    for line, wall in zip(plan.lines, plan.partitions, strict=True):
        yield line, {"kind": "wall"} | _levels(*wall[:, 2])


def _levels(base_m: float, top_m: float) -> dict[str, Any]:
    return {"height": round(float(top_m), 2)} | ({"min_height": round(float(base_m), 2)} if base_m else {})
