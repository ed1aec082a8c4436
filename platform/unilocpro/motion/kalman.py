"""A Kalman smoother for a user whose velocity drifts. Both axes share one covariance."""

import numba
import numpy as np

from unilocpro.arrays import Bools, Floats, Metres

_UNKNOWN = 1e8
# Of Student's t: stops and turns are rare and large, and so are wrong estimates.
FREEDOM = 4.0


@numba.njit(cache=True)
def kalman_smooth(
    step_s: Floats, xy: Metres, variance: Floats, agility: Floats, restarts: Bools
) -> tuple[Floats, Floats, float]:
    """Filter forward, and smooth backward by Rauch, Tung and Striebel. All arguments have one entry for each sample.

    Args:
        step_s: Since the sample before.
        variance: Of `xy` along one axis; infinite for a sample without a position.
        agility: How fast the variance of the velocity grew since the sample before, in m²/s³.
        restarts: Where the past says nothing. The first sample is one.

    Returns:
        Positions and velocities [samples, 2 axes, 2], the positions' variances, and how surprising the samples
        were: their negative log likelihood, with the tails of Student's t.
    """
    samples = len(step_s)
    state, ahead = np.zeros((samples, 2, 2)), np.zeros((samples, 2, 2))
    # Each covariance is kept as that of position, of both and of velocity.
    spread, spread_ahead, surprise = np.zeros((samples, 3)), np.zeros((samples, 3)), 0.0
    for now in range(samples):
        dt, q = step_s[now], agility[now]
        if restarts[now]:
            pp, pv, vv = _UNKNOWN, 0.0, _UNKNOWN / 1e4
        else:
            pp, pv, vv = spread[now - 1, 0], spread[now - 1, 1], spread[now - 1, 2]
            pp, pv, vv = (
                pp + dt * (2 * pv + dt * vv) + q * dt**3 / 3,
                pv + dt * vv + q * dt**2 / 2,
                vv + q * dt,
            )
        spread_ahead[now, 0], spread_ahead[now, 1], spread_ahead[now, 2] = pp, pv, vv
        total, missed = pp + variance[now], 0.0
        for axis in range(2):
            velocity = 0.0 if restarts[now] else state[now - 1, axis, 1]
            position = xy[now, axis] if restarts[now] else state[now - 1, axis, 0] + dt * velocity
            ahead[now, axis, 0], ahead[now, axis, 1] = position, velocity
            miss = xy[now, axis] - position
            state[now, axis, 0], state[now, axis, 1] = (
                position + pp / total * miss,
                velocity + pv / total * miss,
            )
            missed += miss * miss
        left = 1.0
        if np.isfinite(total):
            left = variance[now] / total
            surprise += np.log(total) + (FREEDOM + 2) / 2 * np.log1p(missed / total / FREEDOM)
        spread[now, 0], spread[now, 1], spread[now, 2] = pp * left, pv * left, vv - pv * pv / total
    for now in range(samples - 2, -1, -1):
        if restarts[now + 1]:
            continue
        dt, pp, pv, vv = step_s[now + 1], spread[now, 0], spread[now, 1], spread[now, 2]
        app, apv, avv = spread_ahead[now + 1, 0], spread_ahead[now + 1, 1], spread_ahead[now + 1, 2]
        size = max(app * avv - apv * apv, 1e-300)
        a, b = ((pp + dt * pv) * avv - pv * apv) / size, (pv * app - (pp + dt * pv) * apv) / size
        c, d = ((pv + dt * vv) * avv - vv * apv) / size, (vv * app - (pv + dt * vv) * apv) / size
        for axis in range(2):
            moved, sped = (
                state[now + 1, axis, 0] - ahead[now + 1, axis, 0],
                state[now + 1, axis, 1] - ahead[now + 1, axis, 1],
            )
            state[now, axis, 0] += a * moved + b * sped
            state[now, axis, 1] += c * moved + d * sped
        pp, pv, vv = spread[now + 1, 0] - app, spread[now + 1, 1] - apv, spread[now + 1, 2] - avv
        spread[now, 0] += a * a * pp + 2 * a * b * pv + b * b * vv
        spread[now, 1] += a * c * pp + (a * d + b * c) * pv + b * d * vv
        spread[now, 2] += c * c * pp + 2 * c * d * pv + d * d * vv
    return state, spread[:, 0].copy(), surprise
