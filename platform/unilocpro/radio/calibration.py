"""Learn a radio's front end from its own samples, without labels.

Paths change from sample to sample and the radio does not, so what the paths leave over in the same way in every
sample is the radio. Rounds alternate between fitting paths and moving the responses. At first the fit may not use
paths that could be ghosts, or it would hide the errors that are to be learned. That doubt then shrinks.

A phase slope across the array cannot be told from a bearing, nor one across the band from a delay. Both stay as
they were at the start.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.radio.fitting.threads import each_of, one_thread
from unilocpro.radio.fitting.transform import WEAK_GAIN
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.gaps import with_zeros
from unilocpro.radio.layout import antenna_offsets, subcarrier_offsets_hz, subcarrier_places
from unilocpro.radio.omp import UNCALIBRATED_DOUBT, Estimator, misfit_db
from unilocpro.radio.scaling import unit_scale
from unilocpro.radio.seams import find_seams
from unilocpro.radio.silence import find_live
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

FEWEST_PLACES = 8
_MOST_SAMPLES, _MOST_VALUES, _LEAST_SAMPLES = 192, 2**23, 32
_MOST_TO_SURVEY = 800
_LEAST_TEACHERS, _TEACHERS, _TEACHER_VALUES, _JUDGES = 24, 48, 2**20, 8
_SAME_PLACE = 0.8
_DOUBTS = (0.4, UNCALIBRATED_DOUBT, 6e-3, 6e-4, 6e-5)
_ROUNDS_PER_DOUBT = 4
_GHOST_MARGIN = 4.0
_DISTURBED, _NEGLIGIBLE = 8.0, 1e-3
_FEWEST_TO_BEND = 6
_CLEAR_GAIN_DB, _MOST_GAIN_DB = 0.6, 3.0
_FEW_PATHS = Estimation(max_paths=4)


class _Step(NamedTuple):
    """A relative change of the responses along one axis, and the strongest ghost that it may leave."""

    change: np.ndarray
    doubt: float


def probe_rows(samples: int, site: Site) -> Ints:
    """Which of a recording's samples to learn from: evenly spread pairs of neighbours, which show a clock's jitter."""
    most = _MOST_SAMPLES if site.calibrated else _MOST_TO_SURVEY
    count = np.clip(_MOST_VALUES // np.prod(site.csi_shape), _LEAST_SAMPLES, most)
    if samples <= count:
        return np.arange(samples)
    return np.unique(np.linspace(0, samples - 2, count // 2).round().astype(int)[:, None] + (0, 1))


@one_thread()
def learn_front_end(
    csi: Complexes, site: Site, start: FrontEnd | None = None, *, adjust: bool = True
) -> FrontEnd:
    """Learn from `csi` [samples, antennas, subcarriers], such as a recording's `probe_rows`.

    Only what the samples show beyond doubt is changed, so an ideal radio comes out as exactly that.

    Args:
        start: What is known of the radio; None for nothing.
        adjust: False to trust the responses of `start`, and learn only the rest.
    """
    live = find_live(csi)
    front_end = (start or FrontEnd.ideal(site)).only(live.antennas, live.subcarriers)
    front_end = replace(front_end, seams=find_seams(csi, site, live.antennas, live.subcarriers))
    samples = clearest_samples(csi, front_end, live.clarity)
    if not samples:
        return replace(front_end, calibrated=not adjust)
    spread = samples[:: -(-len(samples) // (2 * _JUDGES))]
    # Before calibration, an antenna that is only far out of step would look disturbed.
    front_end = front_end.only(live.antennas, _undisturbed(spread, site, front_end)[1])
    teachers = list(_distinct(samples, front_end.live, site).values())
    judges = teachers[:_JUDGES]
    # A long array must bend its waves before it can be calibrated. On a short one they show only afterwards.
    front_end = learned = _with_best_waves(judges, site, front_end, _rough_misfits_db)
    if adjust and len(teachers) < FEWEST_PLACES:
        return replace(front_end, calibrated=False)
    if adjust:
        learned = _calibrated(teachers, site, front_end)
    if (bent := _with_best_waves(judges, site, learned, _misfits_db)) is not learned:
        learned = _calibrated(teachers, site, bent) if adjust else bent
    if learned is not front_end and not _has_improved(judges, site, front_end, learned):
        learned = front_end
    learned = replace(learned, calibrated=True)
    return learned.only(*_undisturbed(spread, site, learned))


def has_changed(csi: Complexes, site: Site, before: FrontEnd, now: FrontEnd) -> bool:
    """Whether `now`, which was learned from `csi`, describes it better than `before` does."""
    if not np.isfinite(csi[:, before.live & ~now.live]).all():
        return True
    judges = clearest_samples(csi, before)[:_JUDGES]
    return bool(judges) and _has_improved(judges, site, before, now)


def clearest_samples(csi: Complexes, front_end: FrontEnd, clarity: Floats | None = None) -> list[Complexes]:
    """The usable samples at unit scale, with zeros where there is no signal. Those most like one path come first."""
    clarity = find_live(csi).clarity if clarity is None else clarity
    live = front_end.live_antennas, front_end.live_subcarriers
    scaled = (unit_scale(with_zeros(csi[row], *live))[0] for row in np.argsort(-clarity, kind="stable"))
    return [values for values in scaled if values is not None]


@one_thread()
def left_over(
    samples: list[Complexes], site: Site, front_end: FrontEnd, settings: Estimation | None = None
) -> tuple[Floats, Ints]:
    """The share of each sample that its paths leave, noise included, and their number. Ghosts are allowed."""
    trusting = replace(front_end, antenna_doubt=0.0, filter_doubt=0.0)
    shares, paths = [], []
    for left, model, count in _fits(samples, site, trusting, settings):
        shares.append(_energy(left) / max(_energy(left + model), 1e-30))
        paths.append(count)
    return np.array(shares), np.array(paths)


def _misfits_db(samples: list[Complexes], site: Site, front_end: FrontEnd) -> Floats:
    share, paths = left_over(samples, site, front_end)
    # A curved path has a third more to choose.
    return misfit_db(share, paths * (1 + front_end.curved / 3))


def _rough_misfits_db(samples: list[Complexes], site: Site, front_end: FrontEnd) -> Floats:
    """Of a few paths, which the ghosts of a radio not yet calibrated cannot confuse. Only a large gain is to count."""
    return 5 * np.log10(left_over(samples, site, front_end, _FEW_PATHS)[0] + _NEGLIGIBLE)


def _has_improved(samples: list[Complexes], site: Site, before: FrontEnd, now: FrontEnd) -> bool:
    return _explains_better(_misfits_db(samples, site, now), _misfits_db(samples, site, before))


def _explains_better(own_db: Floats, rival_db: Floats) -> bool:
    gain_db = np.clip(rival_db - own_db, -_MOST_GAIN_DB, _MOST_GAIN_DB)
    clear_db = _CLEAR_GAIN_DB * (1 + 2 / len(gain_db))
    return bool(gain_db.mean() > clear_db and np.mean(gain_db < -_CLEAR_GAIN_DB) <= 0.25)


def _energy(values: Complexes) -> float:
    return float(np.vdot(values, values).real)


def _fits(
    samples: list[Complexes], site: Site, front_end: FrontEnd, settings: Estimation | None = None
) -> list[tuple[Complexes, Complexes, int]]:
    """For each sample what its paths leave over, what they explain, and their number."""
    estimator = Estimator(site, settings or Estimation(), replace(front_end, calibrated=True))
    return each_of(lambda values: estimator.split(front_end.with_image(values, site, -1)), samples)


def distinct_rows(csi: Complexes, front_end: FrontEnd, site: Site) -> Ints:
    """Rows from all over `csi` that differ from each other."""
    # Steps of the golden ratio visit all parts evenly, however early they stop.
    order = np.argsort(np.arange(len(csi)) * (np.sqrt(5) - 1) / 2 % 1)
    scaled = (unit_scale(np.where(front_end.live & np.isfinite(csi[row]), csi[row], 0))[0] for row in order)
    return order[list(_distinct(scaled, front_end.live, site))]


def _distinct(samples: Iterable[Complexes | None], live: Bools, site: Site) -> dict[int, Complexes]:
    """The first samples that differ from each other. The channel of one place would be mistaken for the radio."""
    chosen: dict[int, Complexes] = {}
    for number, values in enumerate(samples):
        if len(chosen) >= np.clip(_TEACHER_VALUES // live.size, _LEAST_TEACHERS, _TEACHERS):
            break
        if values is not None and (energy := _energy(values := values * live)):
            values /= np.float32(np.sqrt(energy))
            if all(_likeness(other, values, site) < _SAME_PLACE for other in chosen.values()):
                chosen[number] = values
    return chosen


def _likeness(one: Complexes, other: Complexes, site: Site) -> float:
    """Of two samples at unit energy. An unknown clock makes one place look like many, unless every offset is tried."""
    if site.clock == "absolute":
        return float(abs(np.vdot(one, other)) ** 2)
    band = np.zeros(8 * site.subcarrier_span, np.complex64)
    band[subcarrier_places(site)] = np.sum(one.conj() * other, axis=0)
    return float(np.abs(scipy.fft.fft(band)).max() ** 2)


def _undisturbed(samples: list[Complexes], site: Site, front_end: FrontEnd) -> tuple[Bools, Bools]:
    """The antennas and subcarriers on which no interferer rides, even now and then."""
    doubting = replace(front_end, antenna_doubt=0.0, filter_doubt=UNCALIBRATED_DOUBT)
    lives, ratios = (front_end.live_antennas, front_end.live_subcarriers), ([], [])  # type: ignore[var-annotated]
    level = np.maximum(np.abs(front_end.response(site)), WEAK_GAIN) ** 2
    for left, model, _ in _fits(samples, site, doubting):
        # Errors in the responses leave a share of the signal, and only what a line has beyond that counts.
        excess, whole = np.abs(left) ** 2 / level, np.abs(left + model) ** 2 / level
        for across, live, found in zip((1, 0), lives, ratios, strict=True):
            line, signal = excess.sum(axis=across)[live], whole.sum(axis=across)[live]
            there = signal > 0 if signal.any() else signal == 0
            allowed = np.median(line[there]) + _NEGLIGIBLE * np.median(signal[there]) / _DISTURBED
            found.append(line / max(allowed, 1e-30) * _unrelated(left, model, across)[live])
    kept = [live.copy() for live in lives]
    for live, found in zip(kept, ratios, strict=True):
        live[live] = np.quantile(found, 0.85, axis=0, method="lower") < _DISTURBED
    return kept[0], kept[1]


def _unrelated(left: Complexes, model: Complexes, across: int) -> Floats:
    """The share of each line of `left` that no change of that line's gain could explain."""
    powers = [np.sum(np.abs(part) ** 2, axis=across, dtype=float) for part in (left, model)]
    return 1 - np.abs(np.sum(left * model.conj(), axis=across)) ** 2 / np.maximum(
        powers[0] * powers[1], 1e-60
    )


def _with_best_waves(
    samples: list[Complexes],
    site: Site,
    front_end: FrontEnd,
    misfits_db: Callable[[list[Complexes], Site, FrontEnd], Floats],
) -> FrontEnd:
    """Try plane, curved and squinted waves. `front_end` itself is returned unless others explain the samples better."""
    if 4 * np.abs(antenna_offsets(site.base_station)).max() + 1 < _FEWEST_TO_BEND:
        return front_end
    few = samples[: _JUDGES // 2]
    best, best_db = front_end, misfits_db(few, site, front_end)
    for curved, squinted in ((False, False), (True, True), (True, False), (False, True)):
        rival = replace(front_end, curved=curved, squinted=squinted)
        if (curved, squinted) == (front_end.curved, front_end.squinted):
            continue
        if _explains_better(rival_db := misfits_db(few, site, rival), best_db):
            best, best_db = rival, rival_db
    return best


def _calibrated(samples: list[Complexes], site: Site, start: FrontEnd) -> FrontEnd:
    """`start` itself if the samples show nothing to correct."""
    front_end = start
    antennas, subcarriers = front_end.live_antennas, front_end.live_subcarriers
    offsets_hz = subcarrier_offsets_hz(site)
    band = np.flatnonzero(subcarriers)[np.argsort(offsets_hz[subcarriers])]
    middle_hz, width_hz = offsets_hz[band].mean(), offsets_hz[band].std()
    tilt = ((offsets_hz - middle_hz) / width_hz).astype(np.float32)
    changed = False
    for doubt in _DOUBTS:
        for _ in range(_ROUNDS_PER_DOUBT):
            doubting = replace(front_end, antenna_doubt=doubt, filter_doubt=doubt)
            sums = []
            for left, model, _ in _fits(samples, site, doubting):
                product, power = left * model.conj(), model.real**2 + model.imag**2
                gains = product.sum(axis=1)[antennas], power.sum(axis=1)[antennas]
                delays = (product.imag @ tilt)[antennas], (power @ tilt**2)[antennas]
                mirrored = front_end.mirrored(model, site)
                images = np.vecdot(mirrored, left)[antennas], np.vecdot(mirrored, mirrored).real[antennas]
                sums.append((gains, delays, (product.sum(axis=0)[band], power.sum(axis=0)[band]), images))
            gain, slope, ripple, image = (
                _step(*map(np.array, zip(*part, strict=True))) for part in zip(*sums, strict=True)
            )
            antenna_gain, delay_s = front_end.antenna_gain.copy(), front_end.antenna_delay_s.copy()
            subcarrier_gain = front_end.subcarrier_gain.copy()
            antenna_gain[antennas] *= (1 + gain.change) * np.exp(-1j * slope.change * middle_hz / width_hz)
            delay_s[antennas] -= slope.change / (2 * np.pi * width_hz)
            subcarrier_gain[band] *= 1 + ripple.change
            image_gain = (
                np.zeros_like(antenna_gain) if front_end.image_gain is None else front_end.image_gain.copy()
            )
            image_gain[antennas] += image.change
            front_end = replace(
                front_end,
                antenna_gain=antenna_gain / np.median(np.abs(antenna_gain[antennas])),
                antenna_delay_s=delay_s,
                subcarrier_gain=subcarrier_gain / np.median(np.abs(subcarrier_gain[band])),
                antenna_doubt=_GHOST_MARGIN * gain.doubt,
                filter_doubt=_GHOST_MARGIN * ripple.doubt,
                calibrated=True,
                image_gain=image_gain if image_gain.any() else None,
            )
            moved = max(np.mean(np.abs(step.change) ** 2) for step in (gain, slope, ripple, image))
            changed |= moved > 0
            if moved < doubt / 30:
                break
    return front_end if changed else start


def _step(products: np.ndarray, powers: Floats) -> _Step:
    """The weighted least-squares change from sums of shape [samples, lines], as far as it is significant.

    Significance is judged for each term of its cosine transform, by how much the samples disagree on that term.
    """
    fitted = powers.sum(axis=1) > 0
    products, powers, lines = (
        products[fitted].astype(np.result_type(products, float)),
        powers[fitted],
        powers.shape[1],
    )
    if len(powers) < FEWEST_PLACES // 2:
        return _Step(np.zeros(lines), UNCALIBRATED_DOUBT / _GHOST_MARGIN)
    energy, tiny = powers.sum(axis=1, dtype=float), 1e-30
    quality = energy / (np.sum(np.abs(products) ** 2 / (powers + tiny), axis=1) + 1e-12 * energy)
    # A few very clean samples must not decide alone.
    quality = np.minimum(quality, np.median(quality))
    weight = (quality / energy)[:, None]
    total = np.sum(weight * powers, axis=0) + tiny
    mean = np.sum(weight * products, axis=0) / total
    terms = scipy.fft.dct(mean, norm="ortho")
    freedom = max(quality.sum() ** 2 / np.sum(quality**2) - 1, 1)
    pulls = scipy.fft.dct(weight * (products - mean * powers) / total, norm="ortho")
    variance = np.sum(np.abs(pulls) ** 2, axis=0) * (freedom + 1) / freedom + 1e-12
    size = np.abs(terms) ** 2
    # By chance alone this is exponential with a mean of one, or for real values that with half the freedom.
    surprise = freedom * np.log1p(size / variance / freedom)
    real = 1 + np.isrealobj(terms)
    striking = surprise > real * (np.log(lines) + 6)
    believed = np.where(striking, size, 0)
    if not striking.all() and surprise[~striking].mean() > 1 + 5 * np.sqrt(real / np.sum(~striking)):
        believed = np.maximum(
            believed, np.median(size[~striking]) / np.log(2) * (1 - 1 / surprise[~striking].mean())
        )
    share = believed / (believed + variance)
    doubt = float(np.max(size + variance)) / lines
    return _Step(scipy.fft.idct(share * terms, norm="ortho"), doubt)
