"""The whole graph: which stage reads which, and which of a pipeline's settings each is given.

    map -> users -> channels --+-> front-end -> paths -> survey --+-> dissimilarities ------------------------+-> models
                recorded CSI --+                           ^      +-> twin-survey -> twin-correction -> paths +
    map -> buildings --------------------------------------+

Nothing here starts Ray.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from unilocpro.dissimilarity.metric import Reading
from unilocpro.dissimilarity.table import metric_named
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import files_of
from unilocpro.formats.inputs import recording_files
from unilocpro.formats.maps.map_files import files_of_map, is_drawn
from unilocpro.formats.models.front_ends import measured_front_ends
from unilocpro.formats.tables.side_table import read_density
from unilocpro.learning.methods import Method
from unilocpro.maps.aliases import has_aliases
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import Density
from unilocpro.maps.regions import Regions
from unilocpro.maps.site_scale import SiteScale
from unilocpro.radio.impairments import simulated_front_end
from unilocpro.radio.stations import check_clock
from unilocpro.raytracing.llvm import find_llvm
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.runtime.session import joins_a_cluster
from unilocpro.runtime.stages import Graph
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.pipeline import Data, Pipeline
from unilocpro.settings.simulation import MapError
from unilocpro.settings.site import Site
from unilocpro.stages import history, maps, recording, simulation, survey, twin
from unilocpro.stages.csi import Recording
from unilocpro.stages.dissimilarities import DISSIMILARITY
from unilocpro.stages.front_end import FRONT_END, Hearing
from unilocpro.stages.jobs import Inputs, TwinInputs
from unilocpro.stages.paths import ANGLE_DELAY, DELAY_WINDOW, PATHS, Selection
from unilocpro.storage.columns import record_of
from unilocpro.storage.outputs import Content, Output


@dataclass(frozen=True)
class Map:
    """`scene` holds a Sionna scene's files, if there is a scene. `buildings` are as the methods are told."""

    output: Output
    regions: Regions
    density: Density | None
    buildings: Output
    scene: Output | None = None
    notes: tuple[str, ...] = ()

    def place(self, site: Site) -> SiteScale:
        return SiteScale.of(self.regions, record_of(Buildings, self.buildings.read()).plan, site)


@dataclass(frozen=True)
class Samples:
    """Attributes:
    observations: What a label-free method may see beside the CSI: time_s, trajectory and los_flag.
    truth: x, y and los, NaN where unknown. Only scoring and supervised methods are given it.
    walked: They have times and trajectories of their own, along which estimates can be smoothed.
    """

    csi: Recording
    hearing: Hearing
    paths: Output
    observations: Output
    truth: Output
    walked: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Wiring:
    """Adds a pipeline's stages to `graph`. `true_map` makes simulated data, and `map` is what methods are told."""

    def __init__(self, graph: Graph, pipeline: Pipeline) -> None:
        self.graph, self.pipeline = graph, pipeline
        self.true_map = self.map = self._true_map()
        if (world := self.true_map) and pipeline.map_error != MapError():
            output = graph.add(maps.ROUGH_MAP, world.buildings, world.output, pipeline.site)
            self.map = Map(output, maps.regions_of(output), world.density, world.buildings)

    def _true_map(self) -> Map | None:
        pipeline, site, scene = self.pipeline, self.pipeline.site, None
        if site.map is None:
            return None
        if is_drawn(site.map):
            content = Content.of(Path(site.map), files_of_map(Path(site.map)))
            output = self.graph.add(maps.DRAWN_MAP, content, site, pipeline.area_m)
        else:
            files = scene_files(site.map)
            scene = self.graph.add(maps.SCENE, Content.of(next(iter(files.values())), files.values()))
            output = self.graph.add(maps.SCENE_MAP, scene, site, pipeline.area_m, pipeline.data is None)
        density = Density(*read_density(Path(pipeline.density))) if pipeline.density else None
        regions, notes = maps.regions_of(output), tuple(output.read()["notes"][0].as_py())
        buildings = self.graph.add(maps.BUILDINGS, output, scene, site, pipeline.map_error, pipeline.seed)
        simulated = scene is None and pipeline.data is None
        if simulated and site.storeys:
            raise UserError(f"{site.map} has several storeys, and only one can be simulated; set data.file")
        if simulated and (site.ground or record_of(Buildings, buildings.read()).plan.indoors):
            exact = self.graph.add(maps.BUILDINGS, output, None, site, MapError(), pipeline.seed)
            scene = self.graph.add(maps.PLAN_SCENE, exact, output, site, pipeline.seed)
        return Map(output, regions, density, buildings, scene, notes)

    def recorded(self, data: Data) -> Samples:
        site, path, graph = self.pipeline.site, Path(data.file), self.graph
        options = ImportOptions(**data.model_dump(exclude={"file"}))
        source = recording.opened(
            path, site, options, Content.of(path, recording_files(path, site, options)).key
        )
        in_file = recording.FileCsi(
            len(source),
            Content.of(path, files_of(path, options)),
            site,
            options.model_copy(update={"table": None}),
        )
        csi: Recording = in_file
        if joins_a_cluster():
            csi = recording.ClusterCsi(
                in_file, recording.glimpse_of(in_file), graph.add(recording.COPY, in_file)
            )
        check_clock(site, source.absolute_delays)
        absolute_delays = source.absolute_delays or site.joint
        observed, true = recording.side_columns(source)
        observations, truth = graph.add(recording.OBSERVATIONS, observed), graph.add(recording.TRUTH, true)
        walked = source.side.timeline() is not None
        csi = self._without_turns(csi, absolute_delays, observations if walked else None)
        hearing = self._hearing(csi, absolute_delays)
        paths = graph.add(PATHS, csi, hearing)
        samples = Samples(csi, hearing, paths, observations, truth, walked, source.notes, source.warnings)
        samples = self._without_steps(samples)
        return self._surveyed(samples, samples)

    def _without_turns(self, csi: Recording, absolute_delays: bool, walks: Output | None) -> Recording:
        site, mapped = self.pipeline.site, (self.map.output, self.map.buildings) if self.map else None
        if site.readings:
            return csi
        known = site, measured_front_ends(site), absolute_delays
        return history.Mended(csi, self.graph.add(history.TURNS, csi, *known, walks, mapped), site)

    def _without_steps(self, samples: Samples) -> Samples:
        site, mapped = self.pipeline.site, (self.map.output, self.map.buildings) if self.map else None
        if site.readings or not samples.walked:
            return samples
        steps = self.graph.add(history.STEPS, samples.paths, samples.hearing, samples.observations, mapped)
        csi = history.Mended(samples.csi, steps, site)
        paths = self.graph.add(history.STEPPED_PATHS, csi, samples.hearing, samples.paths)
        return replace(samples, csi=csi, paths=paths)

    def simulated(self, split: str) -> Samples:
        """A simulation's site is right, unless `map_error` makes its map wrong."""
        samples = self._simulated(split)
        return samples if self.map is self.true_map else self._surveyed(samples, self._simulated("train"))

    def _surveyed(self, samples: Samples, train: Samples) -> Samples:
        site, world = self.pipeline.site, self.map
        if not (self.pipeline.survey and train.hearing.absolute_delays and (world or len(site.stations) > 1)):
            return samples
        walks, mapped = (
            train.observations if train.walked else None,
            (world.output, world.buildings) if world else (None, None),
        )
        found = self.graph.add(survey.SURVEY, train.hearing, train.paths, walks, *mapped)
        paths = self.graph.add(survey.PATHS, samples.paths, found, site)
        return replace(samples, hearing=replace(samples.hearing, survey=found), paths=paths)

    def _told(self, train: Samples) -> Map | None:
        """The map that methods train on. Its `regions` are still the stated ones, since the survey is yet to be made."""
        if not (world := self.map) or not (found := train.hearing.survey):
            return world
        regions = self.graph.add(survey.REGIONS, found, world.output, world.buildings)
        return replace(
            world, output=regions, buildings=self.graph.add(survey.BUILDINGS, found, world.buildings)
        )

    def _simulated(self, split: str) -> Samples:
        """Every split is heard by one radio, whose front end is learned from the training users."""
        pipeline, graph = self.pipeline, self.graph
        training = self._simulated_csi("train", None)[1]
        users, csi = self._simulated_csi(split, training.channels)
        radio, walked = pipeline.channel.radio, pipeline.users.placement == "walks"
        rule = pipeline.identification.chosen_rule
        # `learned` stands for a site without an identifier. A conservative model still has its diagnostics' flags.
        flagless = rule == "learned" or (rule == "conservative" and split == "train")
        speeds = pipeline.users.speed_m_per_s, pipeline.users.speed_spread_m_per_s
        accuracy = None if flagless else pipeline.identification.accuracy
        observations = graph.add(simulation.OBSERVATIONS, users, csi.channels, *speeds, accuracy, csi.seed)
        truth = graph.add(simulation.TRUTH, users, csi.channels)
        # The search for changes is left out where the radio makes none, to save its time.
        heard: Recording = csi
        if radio.restarts or radio.turning_share:
            heard = self._without_turns(csi, True, observations if walked else None)
        hearing = self._hearing(heard, True) if split == "train" else self._simulated("train").hearing
        samples = Samples(heard, hearing, graph.add(PATHS, heard, hearing), observations, truth, walked)
        return self._without_steps(samples) if radio.timing_advance_m or radio.restarts else samples

    def _simulated_csi(self, split: str, training: Output | None) -> tuple[Output, simulation.SimulatedCsi]:
        """A split's users and their CSI. The `training` channels set a fixed noise floor."""
        pipeline, world, site, channel = (
            self.pipeline,
            self.true_map,
            self.pipeline.site,
            self.pipeline.channel,
        )
        if world is None or world.scene is None:
            raise UserError(
                "simulation needs a Sionna scene or a floor plan in site.map, or buildings on a terrain; "
                "to use recorded CSI, set data.file"
            )
        users, seed = pipeline.users, (pipeline.seed, simulation.SPLITS.index(split))
        grid_m = users.grid_spacing_m if split == "train" and users.placement == "grid" else None
        placing = world.output, world.density, getattr(users, split)
        if users.placement == "walks":
            speeds = users.speed_m_per_s, users.speed_spread_m_per_s
            walkers = simulation.Walkers(users.walk_samples, users.walk_interval_s, *speeds, users.crowding)
            placed = self.graph.add(simulation.WALKERS, *placing, walkers, seed)
        else:
            placed = self.graph.add(simulation.USERS, *placing, grid_m, users.crowding, seed)
        count = len(placed.read())
        channels = self.graph.add(simulation.CHANNELS, count, placed, world.scene, site, pipeline.tracing)
        rng = np.random.default_rng((pipeline.seed, simulation.RADIO_STREAM))
        radios = [simulated_front_end(channel.radio, own, rng) for own in site.stations]
        reference = training if channel.noise_floor == "fixed" else None
        return placed, simulation.SimulatedCsi(count, channels, site, channel, radios, seed, reference)

    def _hearing(self, csi: Recording, absolute_delays: bool) -> Hearing:
        site = self.pipeline.site
        area = self.map.regions.area if self.map else None
        front_end = self.graph.add(
            FRONT_END, csi, site, measured_front_ends(site), None if site.calibrated else area
        )
        area = area if has_aliases(site) else None
        return Hearing(front_end, site, self.pipeline.estimation, absolute_delays, area)

    def angle_delay(self, samples: Samples, train: Samples) -> Output:
        """The paper's features, cut to the delays that the training samples cover."""
        if self.pipeline.site.joint:
            raise UserError(
                "angle-delay features, the -published methods and the literature's dissimilarities need one array "
                "with absolute delays"
            )
        window = self.graph.add(DELAY_WINDOW, train.paths, self.pipeline.site)
        return self.graph.add(ANGLE_DELAY, samples.csi, samples.hearing, window)

    def dissimilarity(self, name: str, train: Samples, selection: Selection) -> Output:
        metric = metric_named(name)
        sources: dict[Reading, Output] = {"seconds": train.observations} if "seconds" in metric.reads else {}
        if "responses" in metric.reads:
            sources["responses"] = self.angle_delay(train, train)
        built_on = [self.dissimilarity(other, train, selection) for other in metric.built_on]
        settings = [getattr(self.pipeline.dissimilarity, key) for key in metric.settings]
        stage = replace(DISSIMILARITY, name=name)
        return self.graph.add(stage, selection, name, self.pipeline.site, sources, built_on, settings)

    def twin(self, train: Samples, selection: Selection) -> TwinInputs:
        find_llvm()
        pipeline, graph, settings, world = self.pipeline, self.graph, self.pipeline.twin, self._told(train)
        if world is None or self.map is None or record_of(Buildings, self.map.buildings.read()).empty:
            raise UserError(
                "unilocpro-twin needs building footprints or a room in site.map, and it has none near the users"
            )
        worlds = twin.StoredWorlds(
            pipeline.site,
            world.buildings,
            world.output,
            (settings.wall_m, settings.height_m),
            pipeline.seed,
            None if pipeline.site.calibrated else train.hearing.front_end,
            survey=train.hearing.survey,
        )
        for done in range(settings.corrections):
            atlas = graph.add(twin.SURVEY, settings.survey_users, worlds, world.density, pipeline.tracing)
            correction = graph.add(twin.CORRECTION, worlds, atlas, selection, train.hearing)
            worlds = replace(worlds, round=done + 1, correction=correction)
        channels = graph.add(twin.CHANNELS, settings.users, worlds, world.density, pipeline.tracing)
        csi = twin.TwinCsi(settings.users, channels, worlds, train.hearing, train.paths)
        # The twin's stations add no offsets.
        site = train.hearing.site.with_each_station(range_offset_m=0.0)
        paths = graph.add(PATHS, csi, replace(train.hearing, site=site))
        if train.hearing.survey and site.base_stations:
            paths = graph.add(survey.PATHS, paths, train.hearing.survey, None)
        return TwinInputs(channels, paths, graph.add(twin.REGIONS, worlds), worlds.correction)

    def inputs(self, method: Method, train: Samples, selection: Selection) -> Inputs:
        """What `method` needs, and nothing else."""
        if self.pipeline.site.readings:
            raise UserError(f"{method.name} trains a network, which needs CSI, and the data holds readings")
        needs, metric = method.needs, self.pipeline.dissimilarity.metric
        world, papers_features = (
            self._told(train) if "map" in needs else None,
            self.pipeline.features.kind == "angle-delay",
        )
        if "twin" in needs and papers_features:
            raise UserError(f"{method.name} needs features.kind: path-set, because a twin cannot know phases")
        return Inputs(
            train.hearing,
            selection,
            train.observations,
            regions=world.output if world else None,
            density=world.density if world else None,
            dissimilarity=self.dissimilarity(metric, train, selection) if "dissimilarity" in needs else None,
            in_metres="dissimilarity" not in needs or metric_named(metric).in_metres,
            angle_delay=self.angle_delay(train, train) if papers_features else None,
            true_positions=train.truth if "truth" in needs else None,
            twin=self.twin(train, selection) if "twin" in needs else None,
            buildings=world.buildings if world and method.family.unified else None,
        )
