"""What kind of place a site is, and the defaults that follow from that."""

from dataclasses import dataclass
from typing import Any, Self

from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.maps.regions import Regions, scale_of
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
# A room returns every ray, so few are needed, and its walls let waves through.
_INDOORS = {"tracing.rays": 4000, "tracing.refraction": True}


@dataclass(frozen=True)
class Place:
    """Attributes:
    scale: See `scale_of`.
    crowded: The radio cannot tell its echoes apart.
    """

    scale: float
    indoors: bool
    crowded: bool

    @classmethod
    def of(cls, regions: Regions, plan: FloorPlan, site: Site) -> Self:
        return cls(scale_of(regions.area), plan.indoors, is_crowded(site, regions.area))

    def defaults(self, pipeline: Pipeline) -> dict[str, Any]:
        """Its own values for settings whose defaults suit a street, from those in `pipeline`."""
        lengths = _LENGTHS | (_PATH_LENGTHS if pipeline.site.clock == "absolute" else {})
        values, found = flattened(pipeline.model_dump(include={key.partition(".")[0] for key in lengths})), {}
        for key, power in lengths.items():
            value, factor = values[key], self.scale**power
            found[key] = (
                [factor * part for part in value] if isinstance(value, tuple) else value and factor * value
            )
        found |= _INDOORS if self.indoors else {}
        return found | ({"twin.corrections": 0} if self.crowded else {})
