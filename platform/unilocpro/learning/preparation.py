"""Before the training loop: the model's fixed parts, and the examples of each batch."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.gaussians import RADIUS_IN_DEVIATIONS
from unilocpro.belief.law import TURN_RAD
from unilocpro.errors import UserError
from unilocpro.learning.dealing import kept_back
from unilocpro.learning.examples import Examples
from unilocpro.learning.methods import labels_module
from unilocpro.learning.teaching import Taught, fitted_positions, grid_evidence
from unilocpro.learning.training_set import Batch, TrainingSet
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import Conclusion, assess, conclude
from unilocpro.locating.receiver import Measured
from unilocpro.maps.prior import target_grid
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import can_fix

# The OT plan has one entry for each sample and grid point.
MAX_PLAN_ENTRIES = 100_000_000
# A twin's fit leaves the array turned by up to this much.
_FITTED_TURN_RAD = math.radians(0.03)
# Held against a rough map, a lone array keeps a deviation of `TURN_RAD`. Nine errors in ten lie within 1.645 of those.
_SURVEYED_TURN_RAD = 1.645 * TURN_RAD
_KEPT_BATCHES = 64


def check_plan_size(points: int, hidden: int, slack: float = 1) -> None:
    if points * hidden > slack * MAX_PLAN_ENTRIES:
        raise UserError(
            f"transport.grid_spacing_m gives {points:,} points for {hidden:,} NLoS samples, "
            f"above the limit of {MAX_PLAN_ENTRIES:,} pairs; raise it, or narrow area_m"
        )


def prepared(training: TrainingSet, locator: Locator, all_paths: PathSets, first: Batch) -> Locator:
    """`locator` with its features, its map, its LoS classifier and its law of errors."""
    rng, site = np.random.default_rng(training.recipe.seed), locator.site
    if corrected := training.twin and training.twin.correction:
        each = zip(locator.turned(corrected.turn_rad).receivers, corrected.biases(site), strict=True)
        locator = locator.with_receivers([replace(receiver, bias=bias) for receiver, bias in each])
    locator = replace(
        locator,
        features=PathSetFeatures.drawn(training.recipe.features, rng)
        if first.angle_delay is None
        else AngleDelayFeatures.covering(all_paths, site),
        regions=training.known_regions,
        buildings=training.known_buildings,
    )
    if not training.method.family.unified:
        return locator
    if not training.method.published:
        locator = locator.with_sight(first.paths, first.flags, rng)
    # The paper's recipe trains without detours, but its radii are better with them.
    detours = training.recipe.transport.detours or training.method.published
    locator = locator.with_law(first.paths, first.flags, training.timeline(first), detours)
    assert locator.law is not None
    turn_rad = _FITTED_TURN_RAD if corrected else locator.law.turn_rad
    if training.misdescribed and len(site.stations) == 1:
        turn_rad = _SURVEYED_TURN_RAD
    return replace(locator, law=replace(locator.law, turn_rad=turn_rad))


class Teacher:
    """Makes examples, and keeps what all batches share. `locator` is `prepared`."""

    def __init__(self, training: TrainingSet, locator: Locator) -> None:
        self._training, self._locator = training, locator
        self._conclusions: dict[int, Conclusion] = {}

    def examples(self, batch: Batch, *, warming_up: bool) -> Examples:
        training, method = self._training, self._training.method
        features = self._features(batch.paths) if batch.angle_delay is None else batch.angle_delay
        geometry = self._geometry(batch) if method.family.unified else None
        anchors, los = self._anchors(batch, geometry)
        dissimilarity = batch.dissimilarity
        if dissimilarity is not None and not training.in_metres:
            # The losses' margins and weights are meant for metres.
            scale = pdist(anchors).mean() / max(dissimilarity.mean(), 1e-30)
            dissimilarity = (dissimilarity * scale).astype(dissimilarity.dtype)
        timeline, thinned = Timeline.of(batch.time_s, batch.trajectory), training.batches > 1
        examples = Examples(features, anchors, los, timeline, dissimilarity, *training.targets, thinned)
        if geometry:
            examples = self._with_geometry(examples, geometry, batch)
        check_plan_size(len(examples.targets), int(np.sum(~los)))
        # Without a warm-up, a chart still takes its scale from the labels.
        wanted = warming_up and (training.recipe.training.warm_up_steps > 0 or not method.family.unified)
        if wanted or "labels" in method.terms:
            examples = replace(examples, labels=labels_module(method.family).labels(examples, batch.true))
        return self._with_twin(examples) if training.twin else examples

    def _geometry(self, batch: Batch) -> Conclusion:
        """What `map-based` makes of a batch. Training visits each batch many times."""
        if batch.number not in self._conclusions:
            if len(self._conclusions) == _KEPT_BATCHES:
                self._conclusions.popitem()
            locator, inference = self._locator, self._locator.inference(batch.paths)
            assessed = assess(locator, inference, Measured.of_paths(batch.paths), batch.flags)
            self._conclusions[batch.number] = conclude(
                locator, inference, assessed, self._training.timeline(batch)
            )
        return self._conclusions[batch.number]

    def _anchors(self, batch: Batch, geometry: Conclusion | None) -> tuple[Metres, Bools]:
        """The model-based positions, and which of them are taken for LoS."""
        locator = self._locator
        if not locator.site.joint:
            return locator.first_arrival_positions(batch.paths), locator.identify(batch.paths, batch.flags)
        if geometry is None:
            return np.zeros((len(batch.paths), 2)), np.zeros(len(batch.paths), bool)
        # A flag cannot say which stations it means, so it can only rule a sample out.
        sure = (geometry.positions.status == "ok") & (batch.flags != 0)
        return geometry.positions.xy, can_fix(geometry.direct, locator.site) & sure

    def _with_geometry(self, examples: Examples, geometry: Conclusion, batch: Batch) -> Examples:
        training, found, inference = self._training, geometry.positions, self._locator.inference(batch.paths)
        believed = taught = Taught(found.xy, found.radius_m / RADIUS_IN_DEVIATIONS, found.status == "ok")
        if training.twin and training.twin.correction and batch.number == 0:
            taught = fitted_positions(
                training.twin.correction, training.timeline(batch), believed, inference.terrain
            )
        examples, transport = replace(examples, believed=believed, taught=taught), training.recipe.transport
        if training.batches == 1 and not training.method.published:
            # The paper trains on all, and a large set has too many samples to learn by heart.
            unseen = kept_back(len(examples.los)) & (self._locator.site.joint | ~examples.los)
            examples = replace(examples, unseen=np.flatnonzero(unseen))
        informed = transport.detours and (inference.places.detours or self._locator.site.joint)
        if not informed or "transport" not in training.method.terms or not len(self._grid[0]):
            return examples
        check_plan_size(len(self._grid[0]), int(np.sum(~examples.los)))
        modes = geometry.modes[~examples.los]
        evidence = grid_evidence(modes, self._grid[0], transport.grid_spacing_m)
        return replace(examples, targets=self._grid[0], target_mass=self._grid[1], evidence=evidence)

    @cached_property
    def _grid(self) -> tuple[Metres, Floats]:
        training = self._training
        assert training.known_regions is not None
        return target_grid(
            training.known_regions.unfixed, training.recipe.transport.grid_spacing_m, training.density
        )

    def _features(self, paths: PathSets) -> Floats:
        return self._locator.inputs(Measured.of_paths(paths))

    @cached_property
    def _twin_features(self) -> Floats:
        assert self._training.twin is not None
        return self._features(self._training.twin.paths)

    def _with_twin(self, examples: Examples) -> Examples:
        """Add the twin's users, and the real samples whose positions are sure."""
        assert self._training.twin is not None and examples.taught is not None
        users, trusted = (
            self._training.twin.positions,
            np.flatnonzero(examples.taught.sure & ~kept_back(len(examples.labels))),
        )
        return replace(
            examples,
            features=np.vstack([examples.features, self._twin_features]),
            placed_rows=np.concatenate([trusted, len(examples.labels) + np.arange(len(users))]),
            placed=np.vstack([examples.taught.xy[trusted], users]),
        )
