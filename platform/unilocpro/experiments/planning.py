"""From a pipeline and a method to the stages and the training that it needs. Nothing here starts Ray."""

import math
from dataclasses import dataclass, replace

import numpy as np

from unilocpro.dissimilarity.table import metric_named
from unilocpro.errors import UserError
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.learning.methods import Method, with_finer_twin
from unilocpro.learning.preparation import check_plan_size
from unilocpro.locating.locator import Locator
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import check_grid
from unilocpro.maps.regions import Regions
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.stations import why_no_metres
from unilocpro.raytracing.llvm import find_llvm
from unilocpro.runtime.stages import Graph
from unilocpro.settings.pipeline import Pipeline
from unilocpro.stages.graph import Samples, Wiring
from unilocpro.stages.jobs import MODELS_VERSION, Job, stored_model
from unilocpro.stages.paths import Selection, read_measured
from unilocpro.storage.columns import record_of
from unilocpro.storage.outputs import Output, outputs_in, remembered

_MOST_FOR_SIGHT = 4000


@dataclass(frozen=True)
class Plan:
    """Attributes:
    scored: The samples that the method is judged on.
    job: None for a method without a network.
    smoothed: Its estimates are joined along their trajectories.
    map_outputs: The regions and the buildings of a method without a network.
    """

    method: Method
    untrained: Locator
    train: Samples
    scored: Samples
    scored_angle_delay: Output | None = None
    job: Job | None = None
    smoothed: bool = False
    map_outputs: tuple[Output, ...] = ()

    def outputs(self, *, training: bool) -> list[Output]:
        """What scoring reads, and with `training` what the job does too."""
        scored = self.scored
        read = [scored.hearing, scored.paths, scored.observations, scored.truth, self.scored_angle_delay]
        return outputs_in([read, self.job and [self.train.paths, training and self.job.inputs]])

    def geometry(self) -> Locator:
        return self.scored.hearing.described(self.untrained)

    def model(self) -> Locator:
        """Once its stages and its job are finished."""
        if self.job:
            return stored_model(self.job.folder)
        decisive = (
            self.outputs(training=False),
            self.method.name,
            self.untrained.rule,
            self.smoothed,
            self.map_outputs,
        )
        files = remembered(
            self.scored.paths.store, "untrained-models", decisive, lambda: encode_model(self._fitted())
        )
        return decode_model(files.__getitem__, self.method.name)

    def _fitted(self) -> Locator:
        measured, observed = read_measured(self.scored.paths), self.scored.observations.read()
        flags, time_s, trajectory = (
            observed[name].to_numpy() for name in ("los_flag", "time_s", "trajectory")
        )
        rows = np.flatnonzero(measured.paths.count > 0)[:: 1 + len(measured.paths) // _MOST_FOR_SIGHT]
        locator = self.geometry().with_experience(measured)
        locator = locator.with_sight(measured.paths[rows], flags[rows], np.random.default_rng(0))
        return locator.with_law(
            measured.paths, flags, Timeline.of(time_s, trajectory) if self.smoothed else None
        )


class Planner:
    """Plans methods on one map. `map` is what they are told of it."""

    def __init__(self, pipeline: Pipeline, graph: Graph) -> None:
        if pipeline.data is None:
            find_llvm()
        self.pipeline, self.graph, wiring = pipeline, graph, Wiring(graph, pipeline)
        self.map, self.recorded = wiring.map, wiring.recorded(pipeline.data) if pipeline.data else None
        self.place = self.map.place(pipeline.site) if self.map else None
        self.notes = [note for source in (wiring.true_map, self.recorded) if source for note in source.notes]

    def usable_methods(self) -> list[Method]:
        """The pipeline's methods, or what the data allows in their place. Adds notes on what is missing."""
        methods = [Method.named(name) for name in self.pipeline.methods]
        if self.pipeline.site.readings and (learned := [one.name for one in methods if one.family.labels]):
            methods = [one for one in methods if not one.family.labels] or [Method.named("model-based")]
            self.notes.append(
                f"model-based stands in for {', '.join(learned)}, because a network needs CSI and the data holds readings"
            )
        obstacle = why_no_metres(self.pipeline.site)
        if obstacle and (left_out := [method.name for method in methods if method.needs_geometry]):
            methods = [method for method in methods if not method.needs_geometry]
            methods = [Method.named("chart")] * (not any(method.relative for method in methods)) + methods
            self.notes.append(f"a relative chart stands in for {', '.join(left_out)}, because {obstacle}")
        if self.recorded is None:
            return methods
        if not self.recorded.hearing.absolute_delays and not all(method.relative for method in methods):
            methods = [method for method in methods if method.relative] or [Method.named("chart")]
            self.notes.append(
                "the data has no absolute delays, so one array cannot range it. The result is a relative chart: "
                "near samples lie near each other, but its origin, direction and scale mean nothing"
            )
        observed = self.recorded.observations.read()
        if np.isnan(observed["time_s"]).all() and any("times" in method.needs for method in methods):
            self.notes.append("the data has no timestamps, so the losses that need them are left out")
        flagless = np.isnan(observed["los_flag"]).all() and not self.pipeline.site.joint
        if flagless and any(method.family.unified for method in methods):
            self.notes.append("the data has no LoS flags, so LoS is identified from the CSI and the map")
        return methods

    def plan(self, method: Method, scored_split: str = "test", *, snapshots: bool = False) -> Plan:
        """With `snapshots`, the job keeps the model of each checkpoint."""
        settings, regions = method.settings(self.pipeline, self.place), self.map.regions if self.map else None
        if method.family.unified and regions is None:
            raise UserError(f"{method.name} needs site.map; without a map, use model-based or chart")
        if method.needs_geometry and (obstacle := why_no_metres(settings.site)):
            raise UserError(f"{method.name} cannot give metres here: {obstacle}")
        if method.uses_labels and self.recorded:
            raise UserError(f"{method.name} trains on true positions, and runs on simulated data only")
        wiring = Wiring(self.graph, settings)
        train, scored = (self.recorded or wiring.simulated(split) for split in ("train", scored_split))
        untrained = Locator(
            settings.site,
            method=method.name,
            estimation=settings.estimation,
            absolute_delays=train.hearing.absolute_delays,
            rule=settings.identification.chosen_rule,
            regions=regions if method.family.unified or method.family.labels is None else None,
            area=regions.area if regions else None,
            relative=method.relative,
        )
        # A sweep's held-out samples have too few neighbours, and should show the network as it is.
        smoothed = settings.smoothing and scored.walked and scored_split == "test"
        if method.family.labels is None:
            mapped = (self.map.output, self.map.buildings) if self.map else ()
            untrained = replace(
                untrained, buildings=record_of(Buildings, mapped[1].read()) if mapped else None
            )
            return Plan(method, untrained, train, scored, smoothed=smoothed, map_outputs=mapped)

        selection = self._selection(
            method, settings, train, hold_out=self.recorded is not None and scored_split == "validation"
        )
        if selection.most:
            settings = with_finer_twin(settings, train.csi.samples)
            wiring = Wiring(self.graph, settings)
        if regions and "map" in method.needs:
            at_once = selection.most or train.csi.samples / selection.batches
            _check_grid(regions, settings.transport.grid_spacing_m, at_once)
        inputs, recipe = (
            wiring.inputs(method, train, selection),
            method.recipe(method.in_batches(settings, selection.batches)),
        )
        decisive = (method.name, recipe, untrained.rule, untrained.area, inputs, snapshots)
        folder = Output.keyed(self.graph.store, "models", MODELS_VERSION, *decisive).folder
        scored_angle_delay = wiring.angle_delay(scored, train) if inputs.angle_delay else None
        job = Job(method, recipe, untrained, inputs, folder, snapshots)
        return Plan(method, untrained, train, scored, scored_angle_delay, job, smoothed)

    def _selection(self, method: Method, settings: Pipeline, train: Samples, *, hold_out: bool) -> Selection:
        most, metric = settings.training.max_samples, metric_named(settings.dissimilarity.metric)
        if (samples := train.csi.samples) <= most:
            return Selection(train.paths, 1, hold_out)
        if settings.features.kind == "angle-delay" or (
            "dissimilarity" in method.needs and not metric.in_metres
        ):
            raise UserError(
                f"{method.name}: angle-delay features and the literature's dissimilarities need the whole set at "
                f"once, but its {samples:,} samples are above training.max_samples ({most:,})"
            )
        note = f"{samples:,} training samples are above training.max_samples ({most:,}), so "
        if "twin" in method.needs:
            # Once its map is corrected, a twin learns from its own users.
            selection = Selection(train.paths, 1, hold_out, train.observations, most)
            note += "the twin learns from that many taken from all over the recording, and gets more users and steps"
        else:
            batches = math.ceil(2 * samples / most)
            selection = Selection(
                train.paths, batches, hold_out, train.observations if self.recorded else None
            )
            note += f"dissimilarities and OT are computed within each of {batches} batches, which training streams"
        self.notes += [note] * (note not in self.notes)
        return selection


def _check_grid(regions: Regions, spacing_m: float, samples: float) -> None:
    """Refuse at once what training would refuse after the tracing, unless users are spread very unevenly."""
    check_grid(regions.outdoors, spacing_m, "transport.grid_spacing_m")
    hidden = samples * regions.unfixed.area / regions.outdoors.area
    check_plan_size(round(regions.unfixed.area / spacing_m**2), round(hidden), slack=2)
