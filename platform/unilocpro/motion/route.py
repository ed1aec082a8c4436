"""Join the modes of one walk's samples: a hidden Markov model whose states are those modes.

A state is the part of its mode that the walk so far can reach, so a wide mode does not let a user leap across it. This is
the generalised pseudo-Bayesian filter of second order (Bar-Shalom, Li and Kirubarajan, 2001).

A state may also be carried past a sample that says nothing true, so a few wrong samples do not break a walk. A step
through a wall is unlikely and a jump to anywhere more so, but neither is forbidden.
"""

import numpy as np

from unilocpro.arrays import Bools, Floats, Ints
from unilocpro.compiled import inlined, kernel
from unilocpro.maps.walls import WallGrid, crossings

CARRIED = 8
# A smoothed position leans on about this many samples, which share their errors.
STRETCH = 9
# The chances that a sample's belief misses its user, that a user turns up anywhere, and that a plan lacks a door.
WRONG, JUMP, _THROUGH_WALL = 0.05, 1e-4, 0.02


@kernel
def forward(
    step_s: Floats, modes: Floats, speed: float, area_m2: float, walls: WallGrid, height_m: float
) -> tuple[Floats, Ints, float]:
    """Filter `modes` [samples, modes, 6]. Steps are as long as `speed` makes them, as a root mean square.

    Returns:
        The states, which are the modes and then the carried ones, with their chances given the samples so far; the state
        that each carried one came from; and the log likelihood, against samples that are independent.
    """
    samples, own = modes.shape[:2]
    states, parents = np.zeros((samples, own + CARRIED, 6)), np.zeros((samples, CARRIED), np.int64)
    left, log_likelihood = np.zeros(own + CARRIED), 0.0
    moments = np.zeros(6)
    for now in range(samples):
        spread, heard, known, total = (speed * step_s[now]) ** 2 / 2, modes[now, 0, 0] > 0, 0.0, 0.0
        for state in range(len(left) if now else 0):
            left[state] = states[now - 1, state, 0]
            known += left[state]
        for mode in range(own):
            for column in range(6):
                states[now, mode, column] = modes[now, mode, column]
            if modes[now, mode, 0] > 0:
                reached = JUMP if known else 1.0
                moments[:] = 0
                _add(
                    moments, reached, 0.0, 0.0, modes[now, mode, 3], modes[now, mode, 4], modes[now, mode, 5]
                )
                for state in range(len(left) if known else 0):
                    if left[state] > 1e-3 * JUMP:
                        link = (
                            left[state]
                            * area_m2
                            * _step(
                                states[now - 1, state], modes[now, mode], spread, area_m2, walls, height_m
                            )
                        )
                        reached += link
                        if link > 1e-2 * JUMP:
                            _add_product(moments, link, states[now - 1, state], modes[now, mode], spread)
                _settle(states[now, mode], moments)
                states[now, mode, 0] *= (1 - WRONG) * reached
                total += states[now, mode, 0]
        for slot in range(CARRIED if known else 0):
            parents[now, slot] = parent = left.argmax()
            for column in range(1, 6):
                states[now, own + slot, column] = states[now - 1, parent, column] + spread * (
                    column in (3, 5)
                )
            states[now, own + slot, 0], left[parent] = left[parent] * (WRONG if heard else 1.0), 0.0
            total += states[now, own + slot, 0]
        for state in range(len(left) if total else 0):
            states[now, state, 0] /= total
        log_likelihood += np.log(total) if total else 0.0
    return states, parents, log_likelihood


@kernel
def backward(
    step_s: Floats,
    modes: Floats,
    states: Floats,
    parents: Ints,
    speed: float,
    area_m2: float,
    walls: WallGrid,
    height_m: float,
) -> tuple[Floats, Ints, Bools]:
    """From what `forward` gave.

    Returns:
        Each state's chance given all samples; a likely route through the states, with -1 before the first that was heard;
        and where that route jumps.
    """
    (samples, count), own = states.shape[:2], modes.shape[1]
    chance, route, jumps = states[:, :, 0].copy(), np.full(samples, -1), np.zeros(samples, np.bool_)
    links = np.zeros(count)
    if chance[-1].sum() > 0:
        route[-1] = chance[-1].argmax()
    for now in range(samples - 1, 0, -1):
        spread = (speed * step_s[now]) ** 2 / 2
        if chance[now - 1].sum() == 0:
            break
        chance[now - 1].fill(0)
        for mode in range(count):
            if chance[now, mode] < 1e-6 and mode != route[now]:
                continue
            total = 0.0
            for state in range(count):
                link = states[now - 1, state, 0]
                if mode >= own:
                    link = 1.0 * (state == parents[now, mode - own])
                elif link:
                    link *= JUMP + area_m2 * _step(
                        states[now - 1, state], modes[now, mode], spread, area_m2, walls, height_m
                    )
                links[state], total = link, total + link
            for state in range(count):
                chance[now - 1, state] += chance[now, mode] * links[state] / total
            if mode == route[now]:
                jumps[now] = total < 2 * JUMP
                route[now - 1] = links.argmax()
    return chance, route, jumps


@inlined
def _add_product(moments: Floats, weight: float, before: Floats, mode: Floats, spread: float) -> None:
    """Kalman's update of a state by a mode, counted from that mode."""
    dx, dy, xx, xy, yy = before[1] - mode[1], before[2] - mode[2], mode[3], mode[4], mode[5]
    sxx, sxy, syy = before[3] + xx + spread, before[4] + xy, before[5] + yy + spread
    size = sxx * syy - sxy * sxy
    a, b = (xx * syy - xy * sxy) / size, (xy * sxx - xx * sxy) / size
    c, d = (xy * syy - yy * sxy) / size, (yy * sxx - xy * sxy) / size
    _add(
        moments,
        weight,
        a * dx + b * dy,
        c * dx + d * dy,
        xx - a * xx - b * xy,
        xy - a * xy - b * yy,
        yy - c * xy - d * yy,
    )


@inlined
def _add(moments: Floats, weight: float, x: float, y: float, xx: float, xy: float, yy: float) -> None:
    for column, value in enumerate((1.0, x, y, xx + x * x, xy + x * y, yy + y * y)):
        moments[column] += weight * value


@inlined
def _settle(state: Floats, moments: Floats) -> None:
    """Move a mode to the one Gaussian with the `moments` of all ways into it."""
    x, y = moments[1] / moments[0], moments[2] / moments[0]
    state[1], state[2] = state[1] + x, state[2] + y
    state[3], state[4], state[5] = (
        moments[3] / moments[0] - x * x,
        moments[4] / moments[0] - x * y,
        moments[5] / moments[0] - y * y,
    )


@inlined
def _step(
    before: Floats, mode: Floats, spread: float, area_m2: float, walls: WallGrid, height_m: float
) -> float:
    """The density of a step between two Gaussians, under Student's t with eight degrees of freedom."""
    x, y = before[1], before[2]
    dx, dy = mode[1] - x, mode[2] - y
    xx, xy, yy = before[3] + mode[3] + spread, before[4] + mode[4], before[5] + mode[5] + spread
    size = xx * yy - xy * xy
    density = 1 / (
        2 * np.pi * np.sqrt(size) * (1 + (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (8 * size)) ** 5
    )
    if (
        density * area_m2 > JUMP
        and walls.columns
        and crossings((x, y, height_m), (x + dx, y + dy, height_m), walls, 1)
    ):
        # Modes that overlap may well be on one side.
        blur = xx + yy - 2 * spread
        density *= _THROUGH_WALL + (1 - _THROUGH_WALL) * (blur / (blur + dx * dx + dy * dy)) ** 2
    return density
