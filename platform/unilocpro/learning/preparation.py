"""Before the training loop: the model's fixed parts, and the examples of each batch."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.learning.course import Batch, Course
from unilocpro.learning.examples import Examples
from unilocpro.learning.methods import labels_module
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.maps.evidence import Retracer
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets

# The OT plan has one entry for each sample and grid point.
MAX_PLAN_ENTRIES = 100_000_000
# A twin's radius is calibrated on one sample in this many.
_KEPT_BACK_EVERY = 6


def check_plan_size(points: int, hidden: int, slack: float = 1) -> None:
    if points * hidden > slack * MAX_PLAN_ENTRIES:
        raise UserError(
            f"transport.grid_spacing_m gives {points:,} points for {hidden:,} NLoS samples, "
            f"above the limit of {MAX_PLAN_ENTRIES:,} pairs; raise it, or narrow area_m"
        )


def prepared(course: Course, locator: Locator, all_paths: PathSets, first: Batch) -> Locator:
    """`locator` with its features, its regions and its LoS classifier."""
    rng, site = np.random.default_rng(course.recipe.seed), locator.site
    if course.twin and (found := course.twin.correction):
        each = zip(locator.turned(found.turn_rad).ears, found.biases(site), strict=True)
        locator = locator.with_ears([replace(ear, bias=bias) for ear, bias in each])
    locator = replace(
        locator,
        features=PathSetFeatures.drawn(course.recipe.features, rng)
        if first.angle_delay is None
        else AngleDelayFeatures.covering(all_paths, site),
        regions=course.known_regions,
    )
    if course.method.published:
        return locator
    return _refined(course, locator, first, rng).sighted(first.paths, first.flags, rng)


def _refined(course: Course, locator: Locator, first: Batch, rng: np.random.Generator) -> Locator:
    if not (course.method.family.unified and locator.crowded):
        return locator
    paths, known = first.paths, np.full((len(first.paths), 2), np.nan)
    if course.twin:
        paths, known = (
            PathSets.concatenate([paths, course.twin.paths]),
            np.vstack([known, course.twin.positions]),
        )
    timed = "times" in course.method.needs
    return locator.refined(paths, Timeline.of(first.time_s, first.trajectory) if timed else None, known, rng)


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
        targets, mass = (self._retracer.places, self._retracer.mass) if self._retracer else course.targets
        check_plan_size(len(targets), int(np.sum(~los)))
        timeline = Timeline.of(batch.time_s, batch.trajectory)
        examples = Examples(
            features, model_based, los, timeline, dissimilarity, targets, mass, course.batches > 1
        )
        if self._retracer and not los.all():
            examples = replace(
                examples, evidence=self._retracer.evidence(locator.unbiased(batch.paths[~los]))
            )
        # Without a warm-up, a chart still takes its scale from the labels.
        wanted = warming_up and (course.recipe.training.warm_up_steps > 0 or not course.method.family.unified)
        if wanted or "labels" in course.method.terms:
            examples = replace(
                examples, labels=labels_module(course.method.family).labels(examples, batch.true)
            )
        return self._with_twin(examples, batch.number) if course.twin else examples

    @cached_property
    def _retracer(self) -> Retracer | None:
        wanted = self.course.recipe.transport.detours and "transport" in self.course.method.terms
        return self.course.retracer(self.locator) if wanted else None

    def _features(self, paths: PathSets) -> Floats:
        assert isinstance(self.locator.features, PathSetFeatures)
        return self.locator.features(paths, self.locator.site, self.locator.estimation)

    @cached_property
    def _twin_features(self) -> Floats:
        assert self.course.twin is not None
        return self._features(self.course.twin.paths)

    def _with_twin(self, examples: Examples, batch: int) -> Examples:
        """Add the twin's users, and the positions that correcting the map gave to the first batch."""
        assert self.course.twin is not None
        placed, samples = self.course.twin.positions, len(examples.labels)
        rows = samples + np.arange(len(placed))
        if batch == 0 and (taught := self.course.taught(examples.timeline)):
            positions, sure = taught
            kept_back = np.arange(samples) % _KEPT_BACK_EVERY == 0
            examples = replace(examples, unseen=np.flatnonzero(kept_back & ~examples.los))
            trusted = np.flatnonzero(sure & ~kept_back)
            rows, placed = np.concatenate([trusted, rows]), np.vstack([positions[trusted], placed])
        features = np.vstack([examples.features, self._twin_features])
        return replace(examples, features=features, placed_rows=rows, placed=placed)
