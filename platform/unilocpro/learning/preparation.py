"""Before the training loop: the model's fixed parts, and the examples of each batch."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.learning.course import Batch, Course, kept_back
from unilocpro.learning.examples import Examples
from unilocpro.learning.methods import labels_module
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.sight import SightClassifier, free_space_labels
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets

# The OT plan has one entry for each sample and grid point.
MAX_PLAN_ENTRIES = 100_000_000
_TRUSTED_SHARE_EXPLAINED = 0.5


def check_plan_size(points: int, hidden: int, slack: float = 1) -> None:
    if points * hidden > slack * MAX_PLAN_ENTRIES:
        raise UserError(
            f"transport.grid_spacing_m gives {points:,} points for {hidden:,} NLoS samples, "
            f"above the limit of {MAX_PLAN_ENTRIES:,} pairs; raise it, or narrow area_m"
        )


def prepared(course: Course, locator: Locator, all_paths: PathSets, first: Batch) -> Locator:
    """`locator` with its features, its regions and its LoS classifier."""
    site, rng, twin = locator.site, np.random.default_rng(course.recipe.seed), course.twin
    locator = replace(
        locator,
        features=PathSetFeatures.drawn(course.recipe.features, rng)
        if first.angle_delay is None
        else AngleDelayFeatures.covering(all_paths, site),
        regions=course.known_regions,
        bias=twin.correction.bias if twin and twin.correction else None,
    )
    if locator.regions is None or locator.rule == "conservative" or course.method.published:
        return locator
    by_map = locator.regions.in_los(locator.model_based(first.paths))
    los = free_space_labels(first.paths, by_map, site, locator.estimation)
    if los is None and locator.rule != "learned" and np.isfinite(first.flags).all():
        los = by_map & (first.flags == 1)
    if los is None or not los.any():
        return locator
    return replace(
        locator, sight=SightClassifier.fitted(first.paths[by_map], los[by_map], site, locator.estimation, rng)
    )


@dataclass(frozen=True)
class Teacher:
    """Makes examples, and keeps what all batches share. `locator` is `prepared`."""

    course: Course
    locator: Locator

    def examples(self, batch: Batch, *, warming_up: bool) -> Examples:
        course, locator = self.course, self.locator
        model_based, los = locator.model_based(batch.paths), locator.identify(batch.paths, batch.flags)
        features = self._features(batch.paths) if batch.angle_delay is None else batch.angle_delay
        dissimilarity = batch.dissimilarity
        if dissimilarity is not None and not course.in_metres:
            # The losses' margins and weights are meant for metres.
            scale = pdist(model_based).mean() / max(dissimilarity.mean(), 1e-30)
            dissimilarity = (dissimilarity * scale).astype(dissimilarity.dtype)
        targets, mass = course.targets
        check_plan_size(len(targets), int(np.sum(~los)))
        timeline = Timeline.of(batch.time_s, batch.trajectory)
        examples = Examples(
            features, model_based, los, timeline, dissimilarity, targets, mass, course.batches > 1
        )
        # Without a warm-up, a chart still takes its scale from the labels.
        wanted = warming_up and (course.recipe.training.warm_up_steps > 0 or not course.method.family.unified)
        if wanted or "labels" in course.method.terms:
            examples = replace(
                examples, labels=labels_module(course.method.family).labels(examples, batch.true)
            )
        return self._with_twin(examples, batch.number) if course.twin else examples

    def _features(self, paths: PathSets) -> Floats:
        assert isinstance(self.locator.features, PathSetFeatures)
        return self.locator.features(paths, self.locator.site)

    @cached_property
    def _twin_features(self) -> Floats:
        assert self.course.twin is not None
        return self._features(self.course.twin.paths)

    def _with_twin(self, examples: Examples, batch: int) -> Examples:
        """Add the twin's users, and the positions that correcting the map gave to the first batch."""
        assert self.course.twin is not None
        placed, found, samples = self.course.twin.positions, self.course.twin.correction, len(examples.labels)
        rows = samples + np.arange(len(placed))
        if batch == 0 and found:
            trusted = np.flatnonzero((found.explained > _TRUSTED_SHARE_EXPLAINED) & ~kept_back(samples))
            rows, placed = np.concatenate([trusted, rows]), np.vstack([found.positions[trusted], placed])
        features = np.vstack([examples.features, self._twin_features])
        return replace(examples, features=features, placed_rows=rows, placed=placed)
