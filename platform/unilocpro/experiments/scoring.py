"""Score finished methods. This is where true positions are read."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from unilocpro.arrays import Floats, Metres
from unilocpro.experiments.planning import Plan
from unilocpro.learning.dealing import held_out
from unilocpro.locating.following import can_follow, followed, modes_of
from unilocpro.locating.locator import Locator, Measured, Sighting
from unilocpro.locating.positions import Positions
from unilocpro.locating.radius import unsurveyed
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.identification import identify
from unilocpro.metrics.chart import chart_scores
from unilocpro.metrics.errors import error_summary
from unilocpro.metrics.label_free import Diagnostics, diagnose
from unilocpro.metrics.path_error import PathJudge
from unilocpro.motion.timeline import Timeline
from unilocpro.reporting.results import MethodResult
from unilocpro.stages.graph import Map, Samples
from unilocpro.stages.paths import read_measured
from unilocpro.storage.columns import points_of, record_of
from unilocpro.storage.outputs import remembered

_FEWEST_FOR_CHART_SCORES = 10
_OFF_MAP_M = 1.0


@dataclass(frozen=True)
class Scorer:
    """A plan's scored samples, read once.

    Attributes:
        flags_are_truth: A recording's flags stand in for its true LoS, so they cannot be scored against it.
        use_flags: For the diagnostics.
    """

    world: Map | None
    measured: Measured
    flags: Floats
    time_s: Floats
    trajectory: np.ndarray
    true: Metres
    true_los: Floats
    flags_are_truth: bool = False
    use_flags: bool = True
    smoothed: bool = False

    @classmethod
    def of(cls, plan: Plan, world: Map | None) -> "Scorer":
        observed, truth = plan.scored.observations.read(), plan.scored.truth.read()
        measured = read_measured(plan.scored.paths, plan.scored_angle_delay)
        rows = np.arange(len(truth))
        if plan.job and plan.job.inputs.selection.hold_out:
            rows = np.flatnonzero(held_out(len(truth)))
            measured = measured[rows]
        flags, time_s = (observed[name].to_numpy()[rows] for name in ("los_flag", "time_s"))
        # A gap between held-out runs is no step of the walk.
        run = np.cumsum(np.diff(rows, prepend=rows[:1]) > 1)
        trajectory = observed["trajectory"].to_numpy()[rows] * len(rows) + run
        true_los = truth["los"].to_numpy()[rows]
        circular = plan.train is plan.scored and np.array_equal(flags, true_los, equal_nan=True)
        use_flags = plan.untrained.rule != "learned"
        return cls(
            world,
            measured,
            flags,
            time_s,
            trajectory,
            points_of(truth)[rows],
            true_los,
            circular,
            use_flags,
            plan.smoothed,
        )

    def locate(self, locator: Locator, seen: Sighting | None = None) -> Positions:
        positions = locator.locate(self.measured, self.flags, seen)
        if not (self.smoothed and can_follow(locator)):
            return positions
        modes = modes_of(locator, self.measured, positions)
        return followed(locator, positions, modes, Timeline.of(self.time_s, self.trajectory))

    def diagnostics(self, locator: Locator, xy: Metres, untrained: Locator) -> Diagnostics:
        """By one rule of identification and one geometry, so that methods and trials compare.

        It uses flags only where they may. `xy` is what `locator` makes of the samples.
        """
        assert self.world is not None
        usable = np.flatnonzero(self.measured.paths.count > 0)
        paths, world = self.measured.paths[usable], self.world
        model_based, by_map, _ = replace(untrained, regions=world.regions).look(paths)
        los = identify(
            "flag-and-map", by_map, self.flags[usable] if self.use_flags else by_map * np.nan, by_map
        )
        outputs = locator.outputs(self.measured, usable) if locator.network else model_based
        timeline = Timeline.of(self.time_s[usable], self.trajectory[usable])
        if untrained.crowded:
            # No single path says anything here, and the few samples without an anchor follow no prior.
            found = diagnose(outputs, model_based, los, timeline, world.regions, world.density, xy[usable])
            return replace(found, map_mismatch_m=None)
        if untrained.site.readings:
            # The judge of paths would take their bearings for an array's cosines.
            return diagnose(outputs, model_based, los, timeline, world.regions, world.density, xy[usable])
        buildings = record_of(Buildings, world.buildings.read())
        judge = PathJudge.of(
            paths, by_map, buildings, world.regions, world.density, untrained.site, untrained.estimation
        )
        return diagnose(outputs, model_based, los, timeline, world.regions, world.density, xy[usable], judge)

    def result(self, plan: Plan, locator: Locator, record: dict[str, Any] | None) -> MethodResult:
        # A method without regions is still described by those of the map.
        regions = locator.regions or (self.world.regions if self.world else None)
        seen = (locator if locator.regions else replace(locator, regions=regions)).look(self.measured.paths)
        method, located = plan.method, self.locate(locator, seen)
        xy = located.xy
        usable = self.measured.paths.count > 0
        known = np.isfinite(xy).all(axis=1) & np.isfinite(self.true).all(axis=1)
        diagnostics: dict[str, float | None] = {}
        if self.world and not method.relative and usable.any():
            los = seen.los(locator.rule, self.flags)
            unmoved, learned = (
                seen.model_based.copy(),
                np.flatnonzero(usable & ~(los & bool(locator.regions))),
            )
            if locator.network:
                unmoved[learned] = locator.by_network(self.measured, learned)[0]
            on_map = shapely.contains_xy(self.world.regions.outdoors.buffer(_OFF_MAP_M), unmoved[usable])
            diagnostics = {"los_share": float(los[usable].mean()), "off_map_share": float(1 - on_map.mean())}
            parts = self._remembered_diagnostics(plan, locator, xy)
            # In a crowded place the objective compares networks, and geometry alone would always win.
            diagnostics |= parts.as_dict() | {"label_free_m": None if locator.crowded else parts.objective}
        comparable = known.sum() >= _FEWEST_FOR_CHART_SCORES and np.ptp(self.true[known], axis=0).any()
        return MethodResult(
            name=method.name,
            estimates=xy,
            uses_labels=method.uses_labels,
            relative=method.relative,
            errors=error_summary(xy, self.true, self.true_los)
            if known.any() and not method.relative
            else None,
            chart=chart_scores(self.true[known], xy[known]) if comparable else None,
            diagnostics=diagnostics,
            curves=curves_of(record),
            training_s=record["seconds"] if record else 0.0,
            radius_m=located.radius_m,
            located=located,
            reliability=self._reliability(locator, located, seen),
        )

    def _remembered_diagnostics(self, plan: Plan, locator: Locator, xy: Metres) -> Diagnostics:
        """They take longer than all else in a run whose stages are cached."""
        assert self.world is not None
        given = plan.outputs(training=False), self.world.output, self.world.buildings, self.world.density
        weights = locator.network.layers if locator.network else None
        decisive = given, plan.untrained.area, weights, xy, self.use_flags
        return Diagnostics(
            **remembered(
                plan.scored.paths.store,
                "diagnostics",
                decisive,
                lambda: vars(self.diagnostics(locator, xy, plan.geometry())),
            )
        )

    def _reliability(self, locator: Locator, located: Positions, seen: Sighting) -> dict[str, float]:
        scores, paths = {}, self.measured.paths
        judged = (paths.count > 0) & np.isfinite(self.true_los)
        if locator.regions and locator.network and judged.any():
            for name, flags in (
                ("los_accuracy", self.flags),
                ("los_accuracy_without_flags", self.flags * np.nan),
            ):
                if name != "los_accuracy" or not self.flags_are_truth:
                    scores[name] = float(np.mean((seen.los(locator.rule, flags) == self.true_los)[judged]))
        excess_m = np.linalg.norm(located.xy - self.true, axis=1) - located.radius_m
        if np.isfinite(excess_m).any():
            scores["radius_coverage"] = float(np.mean(excess_m[np.isfinite(excess_m)] <= 0))
        return scores


def model_of(plan: Plan) -> Locator:
    """`plan.model()`, except that readings have no front end whose fit a model could remember."""
    return replace(plan.geometry(), radius=unsurveyed()) if plan.untrained.site.readings else plan.model()


def curves_of(record: dict[str, Any] | None) -> dict[str, list[float]]:
    stored = record["curves"] if record else {}
    return {name: np.array(curve, float).tolist() for name, curve in stored.items()}


def status_counts(samples: Samples) -> dict[str, int]:
    return dict(Counter(samples.paths.read()["status"].to_pylist()))
