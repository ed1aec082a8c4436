"""A Kalman smoother for a user whose velocity drifts, in the form of de Jong (1989), which leaves each sample out."""

import numpy as np

from unilocpro.arrays import Bools, Floats
from unilocpro.compiled import kernel, leaf

_UNKNOWN = 1e6
# Of Student's t: stops and turns are rare and large, and so are wrong estimates.
FREEDOM = 4.0


@kernel
def kalman_smooth(
    step_s: Floats, seen: Floats, agility: Floats, restarts: Bools, backward: bool
) -> tuple[Floats, Floats, float]:
    """All arguments have one entry for each sample.

    Args:
        step_s: Since the sample before.
        seen: The x, y and covariance (xx, xy, yy) of each estimate, shape [samples, 5].
        agility: How fast the variance of the velocity grew since the sample before, in m²/s³.
        restarts: Where the past says nothing. The first sample is one.
        backward: False computes the surprise alone.

    Returns:
        What all other samples say of each, laid out as `seen`; the squared change of velocity before each; and how
        surprising the samples were: their negative log likelihood, with the tails of Student's t.
    """
    samples = len(step_s)
    # The state is x, y and their velocities.
    state, spread = np.zeros(4), np.zeros((4, 4))
    gains, weighted, inverse = np.zeros((samples, 4, 2)), np.zeros((samples, 2)), np.zeros((samples, 2, 2))
    work, surprise = np.zeros((4, 4)), 0.0
    for now in range(samples):
        dt, q = step_s[now], agility[now]
        if restarts[now]:
            spread.fill(0)
            for axis in range(2):
                state[axis], state[axis + 2] = seen[now, axis], 0
                spread[axis, axis], spread[axis + 2, axis + 2] = _UNKNOWN, _UNKNOWN / 1e3
        else:
            _shear(spread, 0, 2, dt)
            for axis in range(2):
                state[axis] += dt * state[axis + 2]
                spread[axis, axis] += q * dt**3 / 3
                spread[axis, axis + 2] += q * dt**2 / 2
                spread[axis + 2, axis] += q * dt**2 / 2
                spread[axis + 2, axis + 2] += q * dt
        xx, xy, yy = spread[0, 0] + seen[now, 2], spread[0, 1] + seen[now, 3], spread[1, 1] + seen[now, 4]
        size, dx, dy = xx * yy - xy * xy, seen[now, 0] - state[0], seen[now, 1] - state[1]
        own = inverse[now]
        own[0, 0], own[0, 1], own[1, 0], own[1, 1] = yy / size, -xy / size, -xy / size, xx / size
        weighted[now, 0], weighted[now, 1] = own[0, 0] * dx + own[0, 1] * dy, own[1, 0] * dx + own[1, 1] * dy
        surprise += np.log(size) / 2 + (FREEDOM + 2) / 2 * np.log1p(
            (weighted[now, 0] * dx + weighted[now, 1] * dy) / FREEDOM
        )
        for row in range(4):
            for axis in range(2):
                gains[now, row, axis] = spread[row, 0] * own[0, axis] + spread[row, 1] * own[1, axis]
                work[axis, row] = spread[axis, row]
            state[row] += gains[now, row, 0] * dx + gains[now, row, 1] * dy
        for row in range(4):
            for column in range(row + 1):
                spread[row, column] -= (
                    gains[now, row, 0] * work[0, column] + gains[now, row, 1] * work[1, column]
                )
                spread[column, row] = spread[row, column]

    others, turned = np.zeros((samples, 5)), np.zeros(samples)
    # What the later samples add to the slope and to the curvature of the state's log likelihood.
    slope, curvature, own = np.zeros(4), np.zeros((4, 4)), np.zeros((2, 3))
    for now in range(samples - 1, -1 if backward else samples, -1):
        gain = gains[now]
        for axis in range(2):
            own[axis, 2] = weighted[now, axis]
            for row in range(4):
                own[axis, 2] -= gain[row, axis] * slope[row]
                work[row, axis] = 0
                for column in range(4):
                    work[row, axis] += curvature[row, column] * gain[column, axis]
            for other in range(2):
                own[other, axis] = inverse[now, other, axis]
                for row in range(4):
                    own[other, axis] += gain[row, other] * work[row, axis]
        xx, xy, yy = own[0, 0], own[0, 1], own[1, 1]
        size = xx * yy - xy * xy
        others[now, 0] = seen[now, 0] - (yy * own[0, 2] - xy * own[1, 2]) / size
        others[now, 1] = seen[now, 1] - (xx * own[1, 2] - xy * own[0, 2]) / size
        others[now, 2], others[now, 3], others[now, 4] = (
            yy / size - seen[now, 2],
            -xy / size - seen[now, 3],
            xx / size - seen[now, 4],
        )
        for axis in range(2):
            slope[axis] += own[axis, 2]
            for row in range(4):
                curvature[row, axis] -= work[row, axis]
                curvature[axis, row] -= work[row, axis]
            for other in range(2):
                curvature[axis, other] += own[axis, other]
        dt = step_s[now]
        if restarts[now]:
            slope.fill(0)
            curvature.fill(0)
        for axis in range(2):
            turned[now] += (agility[now] * dt * (slope[axis + 2] + dt / 2 * slope[axis])) ** 2
            slope[axis + 2] += dt * slope[axis]
        _shear(curvature, 2, 0, dt)
        # Rounding errors that are not symmetric would grow at each step.
        for row in range(4):
            for column in range(row):
                curvature[row, column] = curvature[column, row] = (
                    curvature[row, column] + curvature[column, row]
                ) / 2
    return others, turned, surprise


@leaf
def _shear(matrix: Floats, to: int, source: int, dt: float) -> None:
    """Add `dt` times one pair of rows to the other pair, and the same for the columns."""
    for axis in range(2):
        for other in range(4):
            matrix[to + axis, other] += dt * matrix[source + axis, other]
    for axis in range(2):
        for other in range(4):
            matrix[other, to + axis] += dt * matrix[other, source + axis]
