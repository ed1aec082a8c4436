"""From a pipeline and a method to the stages and the training that it needs. Nothing here starts Ray."""

from dataclasses import dataclass, replace

import numpy as np

from unilocpro.errors import UserError
from unilocpro.learning.locator import Locator
from unilocpro.learning.methods import Method
from unilocpro.raytracing.llvm import find_llvm
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.cluster import joins_a_cluster
from unilocpro.stages.dissimilarities import dissimilarity_stage
from unilocpro.stages.execution import Stage
from unilocpro.stages.jobs import Job
from unilocpro.stages.mapping import Map, build_map
from unilocpro.stages.recording import recorded_samples
from unilocpro.stages.samples import Samples, Selection, angle_delay_stage
from unilocpro.stages.simulation import simulated_samples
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
        scored = [self.scored.paths, self.scored.observations, self.scored.truth, self.scored_angle_delay]
        trained = [self.train.paths, *(self.job_inputs if training else ())] if self.job else []
        return [stage for stage in (*scored, *trained) if stage]


class Planner:
    """Plans methods on one map."""

    def __init__(self, pipeline: Pipeline, store: Folder) -> None:
        if pipeline.data is None:
            find_llvm()
        self.pipeline, self.store = pipeline, store
        self.map: Map | None = build_map(pipeline, store)
        self.recorded: Samples | None = None
        self.notes = list(self.map.notes) if self.map else []
        if pipeline.data:
            self.recorded = recorded_samples(pipeline, pipeline.data, store, copy_csi=joins_a_cluster())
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
            self.notes.append("the data has no LoS flags, so the map alone decides (the conservative rule)")
        return methods

    def plan(self, method: Method, scored_split: str = "test") -> Plan:
        settings, family, store = method.settings(self.pipeline), method.family, self.store
        if family.unified and self.map is None:
            raise UserError(f"{method.name} needs site.map; without a map, use model-based or chart")
        if method.uses_labels and self.recorded:
            raise UserError(f"{method.name} trains on true positions, and runs on simulated data only")
        train, scored = (
            self.recorded or simulated_samples(settings, split, self.map, store)
            for split in ("train", scored_split)
        )
        world = self.map if family.unified else None
        rule = settings.identification.rule
        regions = world.regions if world else None
        untrained = Locator(
            settings.site, method.name, settings.estimation, train.csi.absolute_delays, rule, regions
        )
        plan = Plan(method, untrained, train, scored)
        if family.labels is None:
            return plan

        hold_out = self.recorded is not None and scored_split == "validation"
        selection = Selection(settings.training.max_samples, hold_out)
        dissimilarity = (
            dissimilarity_stage(store, train.paths, selection, settings)
            if "pairwise" in method.terms
            else None
        )
        angle_delay = None
        if settings.features.kind == "angle-delay":
            angle_delay = angle_delay_stage(store, train.csi, train.paths)
            plan = replace(plan, scored_angle_delay=angle_delay_stage(store, scored.csi, train.paths))
        optional = (dissimilarity, angle_delay, train.truth if method.uses_labels else None)
        inputs = (
            train.paths.output,
            train.observations.output,
            *(stage and stage.output for stage in optional),
        )
        density = world.density if world else None
        recipe = (
            method.name,
            settings.seed,
            rule,
            settings.features,
            settings.loss,
            settings.transport,
            settings.training,
        )
        folder = Output.keyed(
            store, "models", 1, recipe, selection, inputs, world and world.output, density
        ).folder
        job = Job(method, settings, folder, untrained, density, selection, *inputs)  # type: ignore[arg-type]
        return replace(
            plan, job=job, job_inputs=(train.observations, *(stage for stage in optional if stage))
        )
