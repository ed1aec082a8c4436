"""Where the next path of an array at free positions may lie: the brightest beams of what is left."""

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.compiled import inner, kernel
from unilocpro.radio.beams import LEAST_SHARE
from unilocpro.radio.fitting.refinement import Problem, power
from unilocpro.radio.fitting.responses import Optics

# A delay's energy bounds that of its beams, which ends the search at once for a clear path. Among noise this does.
_MOST_DELAYS = 3
_MOST_LOBES = 6


@kernel(fastmath=True)
def real_share(optics: Optics, place: Floats) -> float:
    """A fit may move a path beyond all real directions. This share of its power is in the nearest real one."""
    size = across = 0.0
    for axis in range(len(optics.cosine_per_bin)):
        cosine = optics.cosine_per_bin[axis] * place[axis]
        size, across = size + cosine**2, across + (cosine * optics.cosine_per_bin[axis]) ** 2
    return np.exp(-(np.pi**2) / 3 * (size - np.sqrt(size)) ** 2 / across) if size > 1 else 1.0


@inner(fastmath=True)
def brightest_beams(problem: Problem, residual: Complexes, wary: bool) -> tuple[Floats, float]:
    """A start in each lobe that could be the strongest, and the power of the first; zero if there is none.

    Args:
        wary: Pass over beams that the front end's doubt could explain.
    """
    beams, beam_bins = problem.optics.beams, problem.optics.beam_bins
    width = len(problem.window.column_bins)
    energy = np.zeros(width)
    for antenna in range(len(residual)):
        for at in range(0, residual.shape[1], width):
            for c in range(width):
                energy[c] += power(residual[antenna, at + c])
    heard, best = np.empty(len(residual), np.complex64), np.zeros(0, np.float32)
    strongest, column, tried = 0.0, 0, 0
    while tried < _MOST_DELAYS:
        c = int(energy.argmax())
        bound, energy[c] = energy[c], 0.0
        if bound <= strongest:
            break
        if wary and bound <= problem.column_ghosts[c]:
            continue
        powers, top = np.zeros(len(beams), np.float32), np.float32(0)
        for at in range(c, residual.shape[1], width):
            for antenna in range(len(residual)):
                heard[antenna] = residual[antenna, at]
            formed = np.dot(beams, heard)
            for beam in range(len(beams)):
                powers[beam] += power(formed[beam])
        for beam in range(len(beams)):
            if wary and powers[beam] <= problem.row_ghosts[beam] + problem.column_ghosts[c]:
                powers[beam] = 0
            top = max(top, powers[beam])
        tried += int(top > 0)
        if top > strongest:
            strongest, column, best = float(top), c, powers

    starts, lobes = np.empty((_MOST_LOBES, beam_bins.shape[1] + 1)), 0
    while strongest and lobes < _MOST_LOBES:
        chosen = best.argmax()
        if best[chosen] < LEAST_SHARE * strongest:
            break
        for axis in range(beam_bins.shape[1]):
            starts[lobes, axis] = beam_bins[chosen, axis]
        starts[lobes, -1], lobes = problem.window.column_bins[column], lobes + 1
        for beam in range(len(beams)):
            if best[beam] >= LEAST_SHARE * strongest:
                apart = 0.0
                for axis in range(len(problem.window.row_bins)):
                    apart = max(apart, abs(beam_bins[beam, axis] - beam_bins[chosen, axis]))
                best[beam] *= apart > 0.6
    return starts[:lobes], strongest
