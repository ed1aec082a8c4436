"""What kind of place a site is, and the defaults that follow from that."""

from dataclasses import dataclass
from typing import Any, Self

import shapely

from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.maps.regions import Regions, scale_of, size_m
from unilocpro.radio.focusing import is_crowded
from unilocpro.settings.pipeline import Pipeline, flattened
from unilocpro.settings.site import Site

# The power of a length that each setting is.
_LENGTHS = {
    "transport.grid_spacing_m": 1,
    "transport.sharpness_per_m": -1,
    "loss.triplet_margin_m": 1,
    "loss.triplet_near_m": 1,
    "loss.triplet_far_m": 1,
    "twin.wall_m": 1,
    "twin.height_m": 1,
}
# These compare paths, whose lengths without a clock are made up and do not shrink with the place.
_PATH_LENGTHS = {
    "dissimilarity.cutoff_m": 1,
    "dissimilarity.path_decay_per_m": -1,
    "dissimilarity.fusion_decay_per_m": -1,
    "dissimilarity.fusion_threshold_m": 1,
    "loss.pairwise_reach_m": 1,
    "features.scales_m": 1,
}
_INDOOR_RAYS = 10_000
_INSIDE_M = 0.5


@dataclass(frozen=True)
class Place:
    """Attributes:
    scale: See `scale_of`.
    partitioned: Some paths must pass through a wall.
    crowded: The radio cannot tell its echoes apart.
    """

    scale: float
    indoors: bool
    partitioned: bool
    crowded: bool

    @classmethod
    def of(cls, regions: Regions, plan: FloorPlan, site: Site) -> Self:
        reached = shapely.union_all(
            [
                regions.outdoors.buffer(-_INSIDE_M),
                *(shapely.Point(own.base_station.position[:2]) for own in site.stations),
            ]
        )
        partitioned = plan.indoors and bool(shapely.intersects(plan.lines, reached.convex_hull).any())
        return cls(scale_of(regions.area), plan.indoors, partitioned, is_crowded(site, size_m(regions.area)))

    def defaults(self, pipeline: Pipeline) -> dict[str, Any]:
        """Its own values for settings whose defaults suit a street, from those in `pipeline`."""
        lengths = _LENGTHS | (_PATH_LENGTHS if pipeline.site.clock == "absolute" else {})
        values, found = flattened(pipeline.model_dump(include={key.partition(".")[0] for key in lengths})), {}
        for key, power in lengths.items():
            value, factor = values[key], self.scale**power
            found[key] = (
                [factor * part for part in value] if isinstance(value, tuple) else value and factor * value
            )
        found |= {"tracing.rays": _INDOOR_RAYS} if self.indoors else {}
        found |= {"tracing.refraction": True} if self.partitioned else {}
        return found | ({"twin.corrections": 0} if self.crowded else {})
