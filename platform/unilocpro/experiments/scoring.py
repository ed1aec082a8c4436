"""Score finished methods. This is where true positions are read."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Floats, Metres
from unilocpro.belief.inference import Inference
from unilocpro.experiments.planning import Plan
from unilocpro.formats.models.model_files import DESCRIPTION, encode_model, pack_arrays, unpack_arrays
from unilocpro.learning.dealing import held_out, kept_back
from unilocpro.locating.blocks import Block, blocks_of, in_order, positions_in_order
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import assess, conclude
from unilocpro.locating.positions import Positions
from unilocpro.locating.receiver import Measured
from unilocpro.metrics.chart import chart_scores
from unilocpro.metrics.errors import error_summary
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.stations import can_fix
from unilocpro.reporting.results import MethodResult
from unilocpro.stages.graph import Samples
from unilocpro.stages.paths import read_measured
from unilocpro.storage.columns import points_of
from unilocpro.storage.outputs import remembered

_FEWEST_FOR_CHART_SCORES = 10


class Located(NamedTuple):
    """With each sample's evidence, and whether it is taken for LoS."""

    positions: Positions
    evidence: Floats
    los: Bools


@dataclass(frozen=True)
class Scorer:
    """A plan's scored samples, read once.

    Attributes:
        flags_are_truth: A recording's flags stand in for its true LoS, so they cannot be scored against it.
        use_flags: For the evidence.
        trained_on: The methods learned from these very samples.
    """

    measured: Measured
    flags: Floats
    time_s: Floats
    trajectory: np.ndarray
    true: Metres
    true_los: Floats
    flags_are_truth: bool = False
    use_flags: bool = True
    smoothed: bool = False
    trained_on: bool = False

    @classmethod
    def of(cls, plan: Plan) -> "Scorer":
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
        return cls(
            measured,
            flags,
            time_s,
            trajectory,
            points_of(truth)[rows],
            true_los,
            circular,
            True,
            plan.smoothed,
            plan.train is plan.scored and len(rows) == len(truth),
        )

    def locate(self, locator: Locator) -> Located:
        inference = locator.inference(self.measured.paths)
        blocks = blocks_of(
            len(self.flags), Timeline.of(self.time_s, self.trajectory) if self.smoothed else None
        )
        positions, *others = zip(*(self._located(locator, inference, block) for block in blocks), strict=True)
        return Located(positions_in_order(blocks, positions), *(in_order(blocks, parts) for parts in others))

    def _located(self, locator: Locator, inference: Inference, block: Block) -> Located:
        measured, flags = self.measured[block.rows], self.flags[block.rows]
        assessed = assess(locator, inference, measured, flags)
        found = conclude(locator, inference, assessed, block.timeline)
        evidence, observed = assessed.belief.evidence, assessed.observed
        # Flags that differ from trial to trial must not enter a score that compares them.
        if not self.use_flags or (locator.network_alone and not locator.relative):
            evidence = inference.search(
                observed._replace(flag=np.where(self.use_flags, observed.flag, np.nan))
            )[1]
        los = (
            can_fix(found.direct, locator.site)
            if locator.site.joint
            else locator.identify(measured.paths, flags)
        )
        return Located(found.positions, evidence, los)

    def result(self, plan: Plan, locator: Locator, record: dict[str, Any] | None) -> MethodResult:
        method, (located, evidence, los) = plan.method, self._remembered(plan, locator)
        xy, usable = located.xy, self.measured.paths.count > 0
        known = np.isfinite(xy).all(axis=1) & np.isfinite(self.true).all(axis=1)
        diagnostics: dict[str, float | None] = {}
        if usable.any() and not method.relative:
            # A recording is scored on the samples whose positions taught no network.
            rows = kept_back(usable.sum()) if self.trained_on else slice(None)
            diagnostics = {
                "held_out_evidence": float(evidence[usable][rows].mean()),
                "network_weight": locator.network.weight
                if locator.network and not locator.network_alone
                else None,
                "los_share": float(los[usable].mean()),
                "ok_share": float(np.mean(located.reason == "")),
            }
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
            reliability=self._reliability(locator, located, los),
        )

    def _remembered(self, plan: Plan, locator: Locator) -> Located:
        """Locating takes longer than all else in a run whose stages are cached."""

        def columns() -> dict[str, bytes]:
            positions, evidence, los = self.locate(locator)
            arrays = {name: values for name, values in vars(positions).items() if values is not None}
            return {
                "positions": pack_arrays(arrays),
                "scores": pack_arrays({"evidence": evidence, "los": los}),
            }

        model = encode_model(locator)[DESCRIPTION].decode()
        decisive = plan.outputs(training=False), model, len(self.flags), self.use_flags, self.smoothed
        found = remembered(plan.scored.paths.store, "positions", decisive, columns)
        return Located(Positions(**unpack_arrays(found["positions"])), **unpack_arrays(found["scores"]))

    def _reliability(self, locator: Locator, located: Positions, los: Bools) -> dict[str, float]:
        scores, paths = {}, self.measured.paths
        judged = (paths.count > 0) & np.isfinite(self.true_los)
        if locator.regions and locator.network and judged.any():
            unflagged = los if locator.site.joint else locator.identify(paths, self.flags * np.nan)
            for name, found in (("los_accuracy", los), ("los_accuracy_without_flags", unflagged)):
                if name != "los_accuracy" or not self.flags_are_truth:
                    scores[name] = float(np.mean((found == self.true_los)[judged]))
        excess_m = np.linalg.norm(located.xy - self.true, axis=1) - located.radius_m
        if np.isfinite(excess_m).any():
            scores["radius_coverage"] = float(np.mean(excess_m[np.isfinite(excess_m)] <= 0))
        return scores


def curves_of(record: dict[str, Any] | None) -> dict[str, list[float]]:
    stored = record["curves"] if record else {}
    return {name: np.array(curve, float).tolist() for name, curve in stored.items()}


def status_counts(samples: Samples) -> dict[str, int]:
    return dict(Counter(samples.paths.read()["status"].to_pylist()))
