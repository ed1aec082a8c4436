"""From a pipeline and a method to the stages and the training that it needs. Nothing here starts Ray."""

import math
from dataclasses import dataclass

import numpy as np

from unilocpro.errors import UserError
from unilocpro.learning.locator import Locator
from unilocpro.learning.methods import Method
from unilocpro.raytracing.llvm import find_llvm
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.cluster import joins_a_cluster
from unilocpro.stages.dissimilarities import IN_METRES, dissimilarity_stage
from unilocpro.stages.execution import Stage
from unilocpro.stages.jobs import Inputs, Job, stored_model
from unilocpro.stages.mapping import build_map, known_map, map_buildings
from unilocpro.stages.recording import recorded_samples
from unilocpro.stages.samples import Samples, Selection, angle_delay_stage, read_measured
from unilocpro.stages.simulation import simulated_samples
from unilocpro.stages.twin import twin_stages
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output


@dataclass(frozen=True)
class Plan:
    """Attributes:
    scored: The samples that the method is judged on.
    job: None for a method without a network.
    job_inputs: The stages that `job` reads.
    """

    method: Method
    untrained: Locator
    train: Samples
    scored: Samples
    scored_angle_delay: Stage | None = None
    job: Job | None = None
    job_inputs: tuple[Stage, ...] = ()

    def stages(self, *, training: bool) -> list[Stage]:
        """What scoring reads, and with `training` what the job does too."""
        scored = [
            self.scored.front_end,
            self.scored.paths,
            self.scored.observations,
            self.scored.truth,
            self.scored_angle_delay,
        ]
        trained = [self.train.paths, *(self.job_inputs if training else ())] if self.job else []
        return [stage for stage in (*scored, *trained) if stage]

    def model(self) -> Locator:
        """Once its stages and its job are finished."""
        if self.job:
            return stored_model(self.job.folder)
        return self.untrained.acquainted(
            self.scored.hearing.read()[0], read_measured(self.scored.paths.output)
        )


class Planner:
    """Plans methods on one map. `map` is what they are told of it."""

    def __init__(self, pipeline: Pipeline, store: Folder) -> None:
        if pipeline.data is None:
            find_llvm()
        self.pipeline, self.store = pipeline, store
        self._true_map = build_map(pipeline, store)
        self.map = self._true_map and known_map(pipeline, self._true_map, store)
        self.recorded: Samples | None = None
        self.notes = list(self._true_map.notes) if self._true_map else []
        if pipeline.data:
            self.recorded = recorded_samples(
                pipeline,
                pipeline.data,
                self.map.regions.area if self.map else None,
                store,
                copy_csi=joins_a_cluster(),
            )
            self.notes += self.recorded.notes

    def usable_methods(self) -> list[Method]:
        """The pipeline's methods, or what the data allows in their place. Adds notes on what is missing."""
        methods = [Method.named(name) for name in self.pipeline.methods]
        if self.recorded is None:
            return methods
        if not self.recorded.csi.absolute_delays and not all(method.relative for method in methods):
            methods = [method for method in methods if method.relative] or [Method.named("chart")]
            self.notes.append(
                "the data has no absolute delays, so one array cannot range it. The result is a relative chart: "
                "near samples lie near each other, but its origin, direction and scale mean nothing"
            )
        observed = self.recorded.observations.output.read()
        if np.isnan(observed["time_s"]).all() and any("triplet" in method.terms for method in methods):
            self.notes.append("the data has no timestamps, so the losses that need them are left out")
        if np.isnan(observed["los_flag"]).all() and any(method.family.unified for method in methods):
            self.notes.append("the data has no LoS flags, so LoS is identified from the CSI and the map")
        return methods

    def plan(self, method: Method, scored_split: str = "test", *, snapshots: bool = False) -> Plan:
        """With `snapshots`, the job keeps the model of each checkpoint."""
        settings, family, store = method.settings(self.pipeline), method.family, self.store
        if family.unified and self.map is None:
            raise UserError(f"{method.name} needs site.map; without a map, use model-based or chart")
        if method.uses_labels and self.recorded:
            raise UserError(f"{method.name} trains on true positions, and runs on simulated data only")
        train, scored = (
            self.recorded or simulated_samples(settings, split, self._true_map, store)
            for split in ("train", scored_split)
        )
        world = self.map if family.unified or family.alignment else None
        regions, density = (world.regions, world.density) if world else (None, None)
        rule, delays = settings.identification.chosen_rule, train.csi.absolute_delays
        untrained = Locator(
            settings.site,
            method.name,
            settings.estimation,
            delays,
            rule,
            regions if family.unified else None,
            area=self.map.regions.area if self.map else None,
        )
        if family.labels is None:
            return Plan(method, untrained, train, scored)

        hold_out = self.recorded is not None and scored_split == "validation"
        batches = self._batches(method, settings, train.csi.samples)
        selection = Selection(
            batches, hold_out, train.observations.output if self.recorded and batches > 1 else None
        )
        settings = method.in_batches(settings, batches)
        stages = self._inputs(method, settings, train, selection)
        inputs = Inputs(**{name: stage.output for name, stage in stages.items()})
        recipe = [
            method.name,
            settings.seed,
            rule,
            settings.features,
            settings.loss,
            settings.transport,
            settings.training,
        ]
        recipe += [settings.twin.label_weight] * (family.labels == "twin") + ["snapshots"] * snapshots
        folder = Output.keyed(
            store, "models", 1, recipe, selection, inputs, world and world.output, density
        ).folder
        job = Job(method, settings, folder, untrained, regions, density, selection, inputs, snapshots)
        scored_angle_delay = angle_delay_stage(store, scored, train.paths) if inputs.angle_delay else None
        return Plan(method, untrained, train, scored, scored_angle_delay, job, tuple(stages.values()))

    def _batches(self, method: Method, settings: Pipeline, samples: int) -> int:
        most, metric = settings.training.max_samples, settings.dissimilarity.metric
        if samples <= most:
            return 1
        if settings.features.kind == "angle-delay" or (
            "pairwise" in method.terms and metric not in IN_METRES
        ):
            raise UserError(
                f"{method.name}: angle-delay features and the literature's dissimilarities need the whole set at "
                f"once, but its {samples:,} samples are above training.max_samples ({most:,})"
            )
        batches = math.ceil(2 * samples / most)
        note = (
            f"{samples:,} training samples are above training.max_samples ({most:,}), so dissimilarities and OT are "
            f"computed within each of {batches} batches, which training streams"
        )
        self.notes += [note] * (note not in self.notes)
        return batches

    def _inputs(
        self, method: Method, settings: Pipeline, train: Samples, selection: Selection
    ) -> dict[str, Stage]:
        """Under the names that `Inputs` has for them."""
        stages = {"front_end": train.front_end, "paths": train.paths, "observations": train.observations}
        if "pairwise" in method.terms:
            stages["dissimilarity"] = dissimilarity_stage(self.store, train, selection, settings)
        if settings.features.kind == "angle-delay":
            stages["angle_delay"] = angle_delay_stage(self.store, train, train.paths)
        if method.uses_labels:
            stages["true_positions"] = train.truth
        if method.family.labels == "twin":
            assert self.map is not None and self._true_map is not None
            if "angle_delay" in stages:
                raise UserError(
                    f"{method.name} needs features.kind: path-set, because a twin cannot know phases"
                )
            find_llvm()
            buildings = map_buildings(settings, self._true_map, self.store)
            twin = twin_stages(settings, self.map, buildings, train, selection, self.store)
            stages |= {f"twin_{name}": stage for name, stage in vars(twin).items() if stage}
        return stages
