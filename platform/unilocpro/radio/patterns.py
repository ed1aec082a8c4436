"""Which patterns of phases a radio puts on its antennas, and when. One array sees a pattern only up to a slope.

A pattern is the radio's if it turns the waves of many samples alike, whichever direction they come from.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.radio.calibration import FEWEST_PLACES
from unilocpro.radio.wavefronts import Beams, unit

# The misfit of phases that are 8° off, as a calibrated array's are. Less than that is not told from none.
USUAL_MISFIT = 0.02
CHANCE = 0.01
_GUESSES, _ROUNDS, _MOST_PATTERNS = 12, 4, 12
_SWITCH = -np.log(CHANCE)
# In standard errors, and as the factor by which a pattern must lessen the misfit of a typical sample.
_SURE, _LEAST_GAIN = 3.0, np.log(1.25)
_INLIER_RAD = np.radians(6.0)


def scores(waves: Complexes, pattern: Complexes, beams: Beams) -> Floats:
    """The log likelihood of each wave, for one degree of freedom and an unknown level of errors. NaN if not heard."""
    return -np.log(beams.fit(waves * pattern.conj()).misfit + USUAL_MISFIT)


def found_patterns(waves: Complexes, beams: Beams, distinct: Callable[[Ints], Ints]) -> Complexes:
    """Of `strongest_waves` in order of time. The first is the radio as it is known, whether any sample has it or not.

    Args:
        distinct: Gives those of some rows that come from different places.
    """
    patterns = [beams.live.astype(complex)]
    table = scores(waves, patterns[0], beams)[None]
    while len(patterns) < _MOST_PATTERNS:
        state = likeliest_states(np.nansum(table, axis=2).T)
        now = table[state, np.arange(len(waves))]
        bent = np.flatnonzero(now[:, 0] < -np.log(2 * USUAL_MISFIT))
        trials = [_trial(waves, row, now, beams) for row in bent[:: 1 + len(bent) // _GUESSES]]
        for total, rows, pattern in sorted(trials, key=lambda trial: -trial[0])[: _GUESSES // 4]:
            if total < 2 * _SWITCH:
                continue
            pattern = refined(waves[rows], pattern, beams)
            own, before = scores(waves, pattern, beams), patterns[np.bincount(state[rows]).argmax()]
            if _is_the_radios(own - now, rows, distinct, pattern * before.conj(), beams):
                patterns, table = [*patterns, pattern], np.concatenate([table, own[None]])
                break
        else:
            break
    state = likeliest_states(np.nansum(table, axis=2).T)
    return np.array(
        [patterns[0]] + [refined(waves[state == at], patterns[at], beams) for at in np.unique(state) if at]
    )


def refined(waves: Complexes, pattern: Complexes, beams: Beams) -> Complexes:
    for _ in range(_ROUNDS):
        plane = beams.fit(waves * pattern.conj())
        weight = np.nan_to_num(1 / (plane.misfit + USUAL_MISFIT))
        pattern = unit((pattern + (pattern == 0)) * np.einsum("sw,swm->m", weight, plane.left))
    return pattern


def likeliest_states(table: Floats) -> Ints:
    """Viterbi's path through log likelihoods [rows, states], where each change has the odds `CHANCE`."""
    if table.shape[1] == 1:
        return np.zeros(len(table), int)
    best = np.empty(table.shape, np.float32)
    reached = np.zeros(table.shape[1])
    for row, own in enumerate(table):
        reached = np.maximum(reached, -_SWITCH) + own
        best[row] = reached = reached - reached.max()
    states, state = np.empty(len(table), int), best[-1].argmax()
    for row in range(len(table) - 1, -1, -1):
        states[row] = state = state if best[row, state] > -_SWITCH else best[row].argmax()
    return states


def whole_turns(change: Complexes, beams: Beams) -> Floats | None:
    """Each antenna's turn in cycles, if a `change` of pattern is made of quarters beyond chance.

    An oscillator that is made by dividing a faster one starts at a half or a quarter of its cycle.
    """
    if not (beams.on_grid and beams.can_fit(4)):
        return None
    turn, misfit = beams.rounded(change, 4)
    return turn if misfit < 2 * USUAL_MISFIT and beams.chance(misfit, 4) < CHANCE else None


def mostly_unchanged(change: Complexes, beams: Beams) -> tuple[Complexes, float] | None:
    """`change` with the slope under which half of the antennas or more keep their phases, and the misfit of those."""
    live, least = (
        np.flatnonzero(change),
        beams.axes + beams.station.polarisations + (2 if beams.on_grid else 4),
    )
    apart = np.linalg.norm(beams.offsets[live[:: 1 + len(live) // 32], None] - beams.offsets, axis=2)
    # Each antenna's neighbours propose a slope, which those that agree with it then refine.
    weight = 1.0 * (np.argsort(np.argsort(apart, axis=1), axis=1) < max(least - 1, len(live) // 4))
    for _ in range(_ROUNDS):
        slope = beams.fit(change * weight).slope
        level = (change * np.exp(-2j * np.pi * slope @ beams.offsets.T)).reshape(
            len(slope), beams.station.polarisations, -1
        )
        common = np.sum(level * weight.reshape(level.shape), axis=2, keepdims=True)
        level = (level * unit(common + 1e-9).conj()).reshape(weight.shape)
        weight = 1.0 * (np.abs(np.angle(level)) < _INLIER_RAD) * (change != 0)
    best = weight.sum(axis=1).argmax()
    if weight[best].sum() < max(len(live) / 2, least):
        return None
    return level[best], float(np.average(np.angle(level[best]) ** 2, weights=weight[best]))


def turns_by_packet(earlier: Complexes, later: Complexes, beams: Beams) -> int | None:
    """The parts of a cycle by which antennas turn between neighbouring samples' phases [pairs, antennas], if they do.

    Whatever stays the same cancels in a pair. Thirds and fifths, which no radio turns by, show what chance gives.
    """
    change = later * earlier.conj()
    misfit = beams.fit(change).misfit
    bent = misfit > 2 * USUAL_MISFIT
    if not bent.any() or not beams.can_fit(5):
        return None
    left = {parts: beams.rounded(change[bent], parts)[1] for parts in (2, 3, 4, 5)}
    # Finer turns fit anything better, by their square.
    fits = {
        parts: own * parts**2 < np.minimum(misfit[bent], 16 * USUAL_MISFIT) for parts, own in left.items()
    }
    real, control = fits[2] | fits[4], fits[3] | fits[5]
    more, fewer = np.sum(real & ~control), np.sum(control & ~real)
    if not more or bdtrc(more - 1, more + fewer, 0.5) >= CHANCE / 10:
        return None
    return 4 if np.mean(left[4][real] < left[2][real] / 2) > 0.1 else 2


def _trial(waves: Complexes, row: int, now: Floats, beams: Beams) -> tuple[float, Ints, Complexes]:
    """One sample's phases as the pattern: what the run of rows that it suits best gains, and those rows."""
    pattern = waves[row, 0]
    gain = np.nansum(scores(waves, pattern, beams) - now, axis=1) - _LEAST_GAIN
    gain[row] = 0
    total = np.append(0, np.cumsum(gain))
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    start = int(total[: stop + 1].argmin())
    return total[stop] - total[start], np.arange(start, stop), pattern


def _is_the_radios(
    gain: Floats, rows: Ints, distinct: Callable[[Ints], Ints], change: Complexes, beams: Beams
) -> bool:
    """Echoes that merge with a wave bend it too, but differently at each place and in each direction."""
    if np.abs(np.angle(beams.fit(change).left)).max() < np.pi / 8:
        return False
    if np.any(np.nansum(gain[rows] - _LEAST_GAIN, axis=0) < 0):
        return False
    if len(places := distinct(rows)) < FEWEST_PLACES:
        # The channel of a few places could be anything, but hardly whole turns that two directions share.
        second = gain[rows, 1][np.isfinite(gain[rows, 1])]
        return (
            len(second) > len(rows) / 2
            and second.mean() > np.log(2)
            and whole_turns(change, beams) is not None
        )
    first, second = (own[np.isfinite(own)] for own in gain[places].T)
    return _is_positive(first - _LEAST_GAIN) and (
        len(second) < FEWEST_PLACES / 2 or _is_positive(second - _LEAST_GAIN)
    )


def _is_positive(gain: Floats) -> bool:
    return len(gain) > 1 and bool(gain.sum() > max(_SWITCH, _SURE * gain.std(ddof=1) * np.sqrt(len(gain))))
