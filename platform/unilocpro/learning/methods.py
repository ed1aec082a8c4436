"""Method names, and what each asks of the one training loop."""

import importlib
import math
import re
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal, Self

from unilocpro.dissimilarity.table import metric_named
from unilocpro.errors import UserError
from unilocpro.maps.site_scale import SiteScale
from unilocpro.settings.learning import Recipe
from unilocpro.settings.pipeline import Pipeline, flattened
from unilocpro.settings.simulation import MAX_TWIN_USERS


@dataclass(frozen=True)
class Family:
    """Attributes:
    labels: The module of `learning.labels` that the warm-up and the `labels` term fit; None for no network.
    terms: Modules of `learning.terms`.
    unified: LoS samples keep their model-based position.
    suffixes: Those that its name may take.
    alignment: How its chart is put on the map afterwards, with true positions.
    fixed: Settings that belong to its definition.
    batched_weight_decay: The default for a set of several batches, where it irons folds out of the chart.
    features: Its own defaults for these settings, each used unless the pipeline changes it.
    """

    labels: str | None
    terms: tuple[str, ...] = ()
    unified: bool = False
    suffixes: tuple[str, ...] = ()
    alignment: Literal["affine", "affine-ot"] | None = None
    fixed: dict[str, Any] = field(default_factory=dict)
    batched_weight_decay: float = 0.0
    features: dict[str, Any] = field(default_factory=dict)


SUFFIXES = ("-conservative", "-no-time", "-published")
_TIMED_TERMS = ("triplet", "speed", "pace")
_CHARTING_TERMS = ("pairwise", "dissimilarity_triplet")
_UNILOCPRO_TERMS = (*_CHARTING_TERMS, "los", "transport", *_TIMED_TERMS)
_LITERATURE_CHART = {
    "dissimilarity": {"metric": "geodesic-adp-time", "neighbours": 35},
    "loss": {"pairwise_weight": 1.0, "pairwise_reach_m": 1000.0},
}
# A twin's labels are exact enough to be followed closely. Rougher labels would only be overfitted.
_FINE_FEATURES = {"scales_m": (3.0, 10.0, 30.0), "waves_per_scale": 86, "dropout": 0.03}
FAMILIES = {
    "model-based": Family(None),
    "map-based": Family(None),
    "unilocpro": Family("detours", _UNILOCPRO_TERMS, True, SUFFIXES, batched_weight_decay=1.0),
    "unilocpro-twin": Family(
        "twin", ("twin", *_UNILOCPRO_TERMS), True, SUFFIXES[:2], features=_FINE_FEATURES
    ),
    "uniloc": Family("transport", ("labels", *_TIMED_TERMS), True, SUFFIXES),
    "chart": Family("scaling", (*_CHARTING_TERMS, "triplet"), suffixes=SUFFIXES[1:]),
    "chart-affine": Family("scaling", ("pairwise",), alignment="affine", fixed=_LITERATURE_CHART),
    "chart-affine-ot": Family("scaling", ("pairwise",), alignment="affine-ot", fixed=_LITERATURE_CHART),
    "fingerprinting": Family("truth", ("labels",), suffixes=SUFFIXES[2:]),
}
# All that the paper states. What it leaves open stays a setting, and docs/paper.md says what each is worth.
PUBLISHED: dict[str, Any] = {
    "features": {"kind": "angle-delay", "dropout": 0.0},
    "dissimilarity": {
        "cutoff_m": 20.0,
        "fusion_decay_per_m": 0.03,
        "fusion_threshold_m": 10.0,
    },
    "loss": dict.fromkeys(
        ("charting_weight", "pairwise_weight", "triplet_weight", "los_weight", "transport_weight"), 1.0
    )
    | {
        "speed_weight": 0.0,
        "dissimilarity_triplet_weight": 0.0,
        "pairwise_reach_m": None,
        "squared_errors": True,
    },
    "transport": {
        "detours": False,
        "grid_spacing_m": 0.5,
        "sharpness_per_m": 2 / 3,
        "differentiate_iterations": True,
    },
    "training": {"layers": (1024, 512, 256, 128, 64)},
}
_NAME = re.compile(
    rf"(?P<family>{'|'.join(FAMILIES)})(?:(?<=fingerprinting)-(?P<grid>\d+(?:\.\d+)?)m)?"
    r"(?P<suffixes>(?:-conservative)?(?:-no-time)?(?:-published)?)"
)


def term_module(name: str) -> ModuleType:
    return importlib.import_module(f"unilocpro.learning.terms.{name}")


def labels_module(family: Family) -> ModuleType:
    return importlib.import_module(f"unilocpro.learning.labels.{family.labels}")


@dataclass(frozen=True)
class Method:
    name: str
    family: Family
    grid_spacing_m: float | None

    @classmethod
    def named(cls, name: str) -> Self:
        found = _NAME.fullmatch(name)
        if not found:
            raise UserError(
                f"unknown method '{name}'. Use one of {', '.join(FAMILIES)} or fingerprinting-0.5m, "
                f"with the suffixes {', '.join(SUFFIXES)} in that order"
            )
        family = FAMILIES[found["family"]]
        for suffix in SUFFIXES:
            if suffix in name and suffix not in family.suffixes:
                raise UserError(f"method '{name}': {found['family']} does not take {suffix}")
        return cls(name, family, float(found["grid"]) if found["grid"] else None)

    @property
    def terms(self) -> tuple[str, ...]:
        timed = "-no-time" not in self.name
        return tuple(term for term in self.family.terms if timed or "times" not in term_module(term).NEEDS)

    @property
    def needs(self) -> set[str]:
        """What its labels, its terms and its alignment ask for: map, times, dissimilarity, twin or truth."""
        family = self.family
        parts = [*map(term_module, self.terms), *([labels_module(family)] if family.labels else [])]
        return {need for part in parts for need in part.NEEDS} | (
            {"map", "truth"} if family.alignment else set()
        )

    @property
    def published(self) -> bool:
        return self.name.endswith("-published")

    @property
    def uses_labels(self) -> bool:
        return "truth" in self.needs

    @property
    def relative(self) -> bool:
        """Its output is a chart, with no tie to the map's origin, direction or scale."""
        return self.family.labels is not None and not self.needs & {"map", "truth"}

    @property
    def needs_geometry(self) -> bool:
        """Its metres rest on model-based positions, and not on a twin or on labels."""
        return not (self.relative or self.needs & {"twin", "truth"})

    @property
    def prescribed(self) -> dict[str, Any]:
        """The settings that the name fixes."""
        changes = self.family.fixed | (PUBLISHED if self.published else {})
        if "-conservative" in self.name:
            changes["identification.rule"] = "conservative"
        if self.grid_spacing_m is not None:
            changes["users"] = {"placement": "grid", "grid_spacing_m": self.grid_spacing_m}
        return changes

    def settings(self, pipeline: Pipeline, place: SiteScale | None = None) -> Pipeline:
        """What `pipeline` leaves at its default follows the family and then the `place`. The paper's values stay."""
        given, usual = (
            flattened(pipeline.model_dump(exclude={"site", "studies"})),
            flattened(Pipeline(site=pipeline.site).model_dump()),
        )

        def untouched(values: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in values.items() if given[key] == usual[key]}

        origin = f"method '{self.name}'"
        settings = pipeline.changed(untouched(flattened(self.family.features, "features.")), origin)
        if place and not self.published:
            settings = settings.changed(untouched(place.defaults(settings)), origin)
        settings = settings.changed(self.prescribed, origin)
        metric_named(settings.dissimilarity.metric)
        return settings

    def recipe(self, settings: Pipeline) -> Recipe:
        read = Recipe.model_fields.keys() - (set() if "twin" in self.needs else {"twin"})
        return Recipe(**{name: getattr(settings, name) for name in read})

    def in_batches(self, settings: Pipeline, batches: int) -> Pipeline:
        """More steps let the network see more batches; the gain fades, so they grow as the root."""
        changes: dict[str, float] = {"training.steps": round(settings.training.steps * math.sqrt(batches))}
        if batches > 1 and settings.training.weight_decay is None:
            changes["training.weight_decay"] = self.family.batched_weight_decay
        return settings.changed(changes)


def with_finer_twin(settings: Pipeline, samples: int) -> Pipeline:
    """For a set above `training.max_samples`. A step costs as its users do, so the work grows as the set's root."""
    growth = (samples / settings.training.max_samples) ** 0.25
    users = min(round(settings.twin.users * growth), MAX_TWIN_USERS)
    return settings.changed({"twin.users": users, "training.steps": round(settings.training.steps * growth)})
