"""A simulated radio: its faults, and the noisy CSI that it gives."""

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.errors import UserError
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import subcarrier_places
from unilocpro.radio.paths import PathSets
from unilocpro.settings.simulation import Radio
from unilocpro.settings.site import Site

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
    if used.sum() < 4 or alive.sum() < 2:
        raise UserError(
            f"channel.radio leaves {alive.sum()} antennas and {used.sum()} subcarriers, and 2 and 4 are needed"
        )
    return FrontEnd(
        10 ** (gain_db / 20) * np.exp(1j * phase) * alive,
        1e-9 * delay_ns,
        (10 ** (filter_db / 20) * used).astype(complex),
        curved=radio.near_field,
        squinted=radio.near_field,
    )


def heard_csi(
    paths: PathSets, site: Site, front_end: FrontEnd, snr_db: Floats, rng: np.random.Generator
) -> Complexes:
    """The CSI of `paths`, each sample at its own `snr_db` where there is signal. Dead antennas hold the noise."""
    csi, over_all_db = synthesise_csi(paths, site, front_end), 10 * np.log10(front_end.live.mean())
    for row in np.flatnonzero(np.isfinite(snr_db)):
        csi[row] = add_noise(csi[row], snr_db[row] + over_all_db, rng)
    csi[..., ~front_end.live_subcarriers] = 0
    return csi


def power_db(paths: PathSets) -> Floats:
    """Of each sample, whatever the phases of its paths; -inf without any."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.sum(np.abs(paths.gain) ** 2, axis=1))
