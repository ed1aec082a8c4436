"""A simulated radio: its faults, and the noisy CSI that it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import chunks, subcarrier_places
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import delayed
from unilocpro.settings.simulation import Radio
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_RIPPLES_IN_BAND = (2.0, 9.0)


def simulated_front_end(radio: Radio, site: Site, rng: np.random.Generator) -> FrontEnd:
    """Draw one radio with the faults that `radio` describes."""
    antennas, span, places = site.base_station.antenna_count, site.subcarrier_span, subcarrier_places(site)
    gain_db, phase, delay_ns = rng.normal(size=(3, antennas)) * [
        [radio.gain_error_db],
        [np.radians(radio.phase_error_deg)],
        [radio.delay_error_ns],
    ]
    band = 2 * places / (span - 1) - 1
    ripple = np.sin(np.pi * rng.uniform(*_RIPPLES_IN_BAND) * band + rng.uniform(0, 2 * np.pi))
    filter_db = radio.ripple_db * ripple - radio.droop_db * band**4
    centre = span // 2 - radio.dc_subcarriers // 2
    used = (np.minimum(places, span - 1 - places) >= radio.guard_subcarriers) & (
        (places < centre) | (places >= centre + radio.dc_subcarriers)
    )
    alive = rng.permutation(antennas) >= radio.dead_antennas
    delay_ns += radio.cable_delay_ns and rng.normal(0, radio.cable_delay_ns)
    if used.sum() < 4 or alive.sum() < min(2, antennas):
        raise UserError(
            f"channel.radio leaves {alive.sum()} antennas and {used.sum()} subcarriers, and 2 and 4 are needed"
        )
    return FrontEnd(
        10 ** (gain_db / 20) * np.exp(1j * phase) * alive,
        1e-9 * delay_ns,
        (10 ** (filter_db / 20) * used).astype(complex),
        curved=radio.near_field,
        squinted=radio.near_field,
        image_gain=None
        if radio.image_db is None
        else np.full(antennas, 10 ** (radio.image_db / 20) * np.exp(2j * np.pi * rng.random())),
    )


def heard_csi(
    paths: PathSets, site: Site, front_end: FrontEnd, snr_db: Floats, rng: np.random.Generator
) -> Iterator[Complexes]:
    """The CSI of `paths`, a few samples at a time, each at its own `snr_db`. Dead antennas hold the noise."""
    over_all_db = snr_db + 10 * np.log10(front_end.live.mean())
    for start, stop in chunks(0, len(paths), site):
        csi = front_end.with_image(synthesise_csi(paths[start:stop], site, front_end), site)
        for row in np.flatnonzero(np.isfinite(snr_db[start:stop])):
            csi[row] = add_noise(csi[row], over_all_db[start + row], rng)
        csi[..., ~front_end.live_subcarriers] = 0
        yield csi


def heard_at_stations(
    parts: Sequence[PathSets],
    site: Site,
    front_ends: Sequence[FrontEnd],
    snr_db: Sequence[Floats],
    rng: np.random.Generator,
) -> Iterator[Complexes]:
    """`heard_csi` of each station's paths, one station's antennas after another's."""
    for start, stop in chunks(0, len(parts[0]), site):
        each = zip(parts, site.stations, front_ends, snr_db, strict=True)
        heard = [
            next(heard_csi(part[start:stop], own, front_end, own_db[start:stop], rng))
            for part, own, front_end, own_db in each
        ]
        yield heard[0] if len(heard) == 1 else np.concatenate(heard, axis=1)


def with_clock_offsets(
    paths: PathSets, deviation_ns: float, rng: np.random.Generator, stations: int = 1
) -> PathSets:
    """With `stations`, each of them has an offset of its own."""
    offset_ns = np.take_along_axis(
        rng.normal(0, deviation_ns, (len(paths), stations)), paths.heard_by % stations, axis=1
    )
    return replace(paths, length_m=paths.length_m + offset_ns * 1e-9 * SPEED_OF_LIGHT)


def as_timed(parts: Sequence[PathSets], radio: Radio) -> list[PathSets]:
    """Each station's paths, after a timing advance or with the first at a fixed delay."""
    first_m = np.array([np.where(part.present, part.length_m, np.inf).min(axis=1) for part in parts])
    by_m = np.zeros(first_m.shape)
    if radio.first_path_ns is not None:
        by_m = radio.first_path_ns * 1e-9 * SPEED_OF_LIGHT - first_m
    elif radio.timing_advance_m:
        by_m -= radio.timing_advance_m * np.maximum(
            np.floor(first_m.min(axis=0) / radio.timing_advance_m) - 1, 0
        )
    return [delayed(part, own_m) for part, own_m in zip(parts, by_m, strict=True)]


def simulated_turns(radio: Radio, rows: Ints, samples: int, antennas: int, seed: tuple[int, ...]) -> Floats:
    """What is added to each antenna's phase in some `rows`, in cycles. It does not depend on which others are asked for."""

    def drawn(share: float, *key: int) -> Floats:
        rng = np.random.default_rng((*seed, *key))
        turn, parts = rng.random(antennas) * (rng.random() < share), 360 // (radio.turn_deg or 360)
        return np.floor(turn * parts) / parts if radio.turn_deg else turn

    sessions = (rows * (radio.restarts + 1) // samples).tolist()
    lasting = {session: drawn(session > 0, 0, session) for session in set(sessions)}
    turn = np.array([lasting[session] for session in sessions])
    return (
        turn + [drawn(radio.turning_share, 1, row) for row in rows.tolist()] if radio.turning_share else turn
    )


def simulated_snr_db(paths: PathSets, snr_db: float | None, median_db: float | None) -> Floats:
    """`snr_db` for each sample, or with `median_db` for a sample of that power and a noise floor that all share."""
    if snr_db is None or median_db is None:
        return np.full(len(paths), np.inf if snr_db is None else snr_db)
    return snr_db + (power_db(paths) - median_db)


def median_power_db(parts: Sequence[PathSets]) -> float:
    powers = np.concatenate([power_db(paths)[paths.count > 0] for paths in parts])
    return float(np.median(powers)) if len(powers) else 0.0


def power_db(paths: PathSets) -> Floats:
    """Of each sample, whatever the phases of its paths; -inf without any."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.sum(np.abs(paths.gain) ** 2, axis=1))
