"""What kind of place a site is, and the defaults that follow from that."""

from dataclasses import dataclass
from typing import Any, Self

from unilocpro.maps.floor_plans import FloorPlan
from unilocpro.maps.regions import Regions, scale_of, size_m
from unilocpro.settings.pipeline import Pipeline, flattened
from unilocpro.settings.site import Site

# The power of a length that each setting is.
_LENGTHS = {
    "transport.grid_spacing_m": 1,
    "transport.sharpness_per_m": -1,
    "loss.triplet_margin_m": 1,
    "loss.triplet_near_m": 1,
    "loss.triplet_far_m": 1,
}
# A floor plan is finer than a town's map, however small a part of that is used.
_MAP_ERRORS = ("twin.wall_m", "twin.height_m")
_STREET_BIN_M, _UNRESOLVED_BINS = 6.0, 10.0
# These compare paths, so they shrink no further than the radio resolves. Without a clock, lengths are made up.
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
class SiteScale:
    """Attributes:
    scale: See `scale_of`.
    unresolved: Several arrays share a place so few delay bins across that a twin could match none of their paths.
    """

    scale: float
    indoors: bool
    unresolved: bool

    @classmethod
    def of(cls, regions: Regions, plan: FloorPlan, site: Site) -> Self:
        arrays = len(site.stations) > 1 and any(own.base_station.is_array for own in site.stations)
        return cls(
            scale_of(regions.area),
            plan.indoors,
            arrays and size_m(regions.area) < _UNRESOLVED_BINS * site.delay_bin_m,
        )

    def defaults(self, pipeline: Pipeline) -> dict[str, Any]:
        """Its own values for settings whose defaults suit a street, from those in `pipeline`."""
        factors = {key: self.scale**power for key, power in _LENGTHS.items()}
        factors |= dict.fromkeys(_MAP_ERRORS if self.indoors else (), self.scale)
        if pipeline.site.clock == "absolute":
            finest = min(pipeline.site.delay_bin_m / _STREET_BIN_M, 1.0)
            factors |= {key: max(self.scale, finest) ** power for key, power in _PATH_LENGTHS.items()}
        values, found = flattened(pipeline.model_dump(include={key.partition(".")[0] for key in factors})), {}
        for key, factor in factors.items():
            value = values[key]
            found[key] = (
                [factor * part for part in value] if isinstance(value, tuple) else value and factor * value
            )
        found |= _INDOORS if self.indoors else {}
        return found | ({"twin.corrections": 0} if self.unresolved else {})
