"""The whole map's shift and turn against several stations. A lone station is moved against the map instead."""

from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from unilocpro.arrays import Floats
from unilocpro.belief.agreement import SURVEYED_M
from unilocpro.belief.places import Places
from unilocpro.survey.findings import Finding, compass_point, measured
from unilocpro.survey.sounding import Sounding, climbed, is_likelier

_STEP_CELLS, _SWEEPS = 2.0, 2


def placed_map(sounding: Sounding) -> tuple[Places, list[Finding]]:
    """Along x, along y and by a turn about the users' middle, each in turn. The turn is in metres at their rim."""
    places, users = sounding.places, sounding.peak[:, :2]
    middle, choosing = np.median(users, axis=0), sounding.at(~sounding.held_out)
    reach_m = max(float(np.quantile(np.linalg.norm(users - middle, axis=1), 0.9)), places.ground.cell_m)

    def moved(by_m: Floats) -> Places:
        assert places.buildings is not None
        cos, sin = np.cos(by_m[2] / reach_m), np.sin(by_m[2] / reach_m)
        matrix = np.array([[cos, -sin], [sin, cos]])
        shift_m = middle + by_m[:2] - matrix @ middle
        # Indoors the users' area is the plan's own floor.
        area = places.area and shapely.transform(places.area, lambda xy: xy @ matrix.T + shift_m)
        return replace(
            places,
            buildings=places.buildings.placed(matrix, shift_m),
            area=area if places.indoors else places.area,
        )

    def evidence(start_m: Floats, part: int, by_m: float) -> float:
        return float(choosing.evidence(moved(start_m + by_m * np.eye(3)[part])).sum())

    by_m, deviation_m = np.zeros((2, 3))
    for _ in range(_SWEEPS):
        for part in range(3):
            along = partial(evidence, by_m, part)
            step_m, deviation_m[part], _ = climbed(along, along(0), _STEP_CELLS * places.ground.cell_m)
            by_m[part] += step_m
        if not by_m.any():
            break
    deviation_m = np.hypot(deviation_m, SURVEYED_M)
    by_m *= np.abs(by_m) > 2 * deviation_m
    gain = sounding.evidence(moved(by_m)) - sounding.evidence(places)
    if not is_likelier(gain) or gain[sounding.held_out].sum() <= 0:
        return places, []
    texts = []
    if by_m[:2].any():
        shift = measured(float(np.hypot(*by_m[:2])), float(deviation_m[:2].max()), " m")
        texts.append(f"the map belongs {shift} further {compass_point(by_m)}, against the stations")
    if by_m[2]:
        turn = measured(np.degrees(by_m[2] / reach_m), np.degrees(deviation_m[2] / reach_m), "°")
        texts.append(
            f"the map belongs turned by {turn} {'anticlockwise' if by_m[2] > 0 else 'clockwise'}, against the stations"
        )
    return moved(by_m), [Finding("map", text, (middle[0], middle[1])) for text in texts]
