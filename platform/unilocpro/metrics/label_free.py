"""Scores that need no true positions. None depends on a setting of the method that is scored."""

from dataclasses import asdict, dataclass

import numpy as np

from unilocpro.arrays import Bools, Metres
from unilocpro.maps.prior import Density, target_grid
from unilocpro.maps.regions import Regions, size_m
from unilocpro.maps.transport import transport_distance_m
from unilocpro.metrics.path_error import PathJudge
from unilocpro.motion.timeline import Timeline

_GRID_POINTS = 1500
_MAX_SAMPLES = 2000
# Steps are about a metre long, so the same relative fault shows as fewer metres than it does on the map.
_STEP_WEIGHT = 3.0


@dataclass(frozen=True)
class Diagnostics:
    """In metres; None where the data cannot tell.

    Attributes:
        map_mismatch_m: How far the NLoS estimates must move, on average, to be spread as the prior says.
        anchor_error_m: How far the network is from the model-based positions of LoS samples.
        step_error_m: How far steps between successive estimates are from what the anchors' speed allows.
        path_error_m: How badly the positions explain their paths, by the map's detours.
    """

    map_mismatch_m: float | None
    anchor_error_m: float | None
    step_error_m: float | None
    path_error_m: float | None = None

    @property
    def objective(self) -> float | None:
        """The sum of the parts that there are. Two objectives compare only if they have the same parts.

        The path error holds however users are spread, so it replaces the parts that rest on the prior and the network.
        """
        if self.path_error_m is not None:
            return self.path_error_m + (self.step_error_m or 0)
        weighted = (self.map_mismatch_m, 1), (self.anchor_error_m, 1), (self.step_error_m, _STEP_WEIGHT)
        parts = [weight * part for part, weight in weighted if part is not None]
        return sum(parts) if parts else None

    def as_dict(self) -> dict[str, float | None]:
        return asdict(self)


def charged_for_unplaced(error_m: float, placed_share: float, regions: Regions) -> float:
    """A sample without a position costs more than any with one, so nothing is gained by placing fewer."""
    return error_m + (1 - placed_share) * size_m(regions.area)


def diagnose(
    outputs: Metres,
    model_based: Metres,
    los: Bools,
    timeline: Timeline,
    regions: Regions,
    density: Density | None,
    positions: Metres | None = None,
    judge: PathJudge | None = None,
) -> Diagnostics:
    """Score a network's raw `outputs` [samples, 2], and the method's `positions`, for samples that all have paths."""
    if positions is None:
        positions = np.where(los[:, None], model_based, outputs)
    anchor_error = step_error = None
    if los.any():
        anchor_error = float(np.linalg.norm(outputs - model_based, axis=1)[los].mean())
    if (speeds := timeline.speeds(model_based, los)) is not None:
        pairs, seconds = timeline.steps()
        metres = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
        low, _, high = speeds[pairs[:, 0]].T
        step_error = float(np.abs(metres - np.clip(metres, low * seconds, high * seconds)).mean())
    path_error = judge.error_m(positions) if judge else None
    return Diagnostics(map_mismatch_m(outputs[~los], regions, density), anchor_error, step_error, path_error)


def map_mismatch_m(hidden: Metres, regions: Regions, density: Density | None) -> float | None:
    """The Wasserstein distance from the NLoS estimates `hidden` [samples, 2] to the prior on the NLoS region."""
    if not len(hidden) or regions.nlos.is_empty:
        return None
    targets, mass = target_grid(regions.nlos, np.sqrt(regions.nlos.area / _GRID_POINTS), density)
    stride = -(-len(hidden) // _MAX_SAMPLES)
    return transport_distance_m(hidden[::stride], targets, mass) if len(targets) else None
