"""Notice CSI whose antennas or subcarriers are not in the order that its site says.

Only in the right order is a sample the sum of a few waves, so each other order is tried on a few samples.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unilocpro.arrays import Complexes, Floats
from unilocpro.errors import UserError
from unilocpro.radio.calibration import clearest_samples, left_over
from unilocpro.radio.front_end import FrontEnd, phase_spread_deg
from unilocpro.radio.layout import subcarrier_places
from unilocpro.radio.wavefronts import Beams, strongest_waves
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

_SAMPLES, _ONE_PATH, _FEW_PATHS = 6, Estimation(max_paths=1), Estimation(max_paths=3)
_BETTER, _NEGLIGIBLE = 0.6, 0.01
_WILD_PHASES_DEG, _WAVES = 50.0, 48


def order_fault(csi: Complexes, site: Site, front_end: FrontEnd, known: FrontEnd | None = None) -> str | None:
    """What is wrong with the order of `csi` [samples, antennas, subcarriers], if anything.

    Args:
        front_end: As it was learned from these samples.
        known: What it was learned from, if that was not an ideal radio.
    """
    samples = clearest_samples(csi, front_end)[:_SAMPLES]
    if not samples:
        return None
    known = known or FrontEnd.ideal(site)
    plain = replace(known.only(front_end.live_antennas, front_end.live_subcarriers), curved=front_end.curved)

    def left(other: Site, radio: FrontEnd, paths: Estimation = _FEW_PATHS) -> Floats:
        return left_over(samples, other, radio, paths)[0] + _NEGLIGIBLE

    as_given = left(site, front_end)
    if np.median(as_given) > _NEGLIGIBLE / _BETTER:
        ratios = {}
        for cause, other in _other_orders(site):
            if other.base_station.polarisations > site.base_station.polarisations and not _has_halves(
                csi, site, other, front_end
            ):
                continue
            try:
                ratios[cause] = float(np.median(left(other, plain) / as_given))
            except UserError:
                continue
        if ratios and min(ratios.values()) < _BETTER:
            # Two polarisations have more freedom, and come last.
            return next(
                cause
                for cause, ratio in ratios.items()
                if ratio <= min(min(ratios.values()) / _BETTER, _BETTER)
            )
    # Three paths can mimic a seam in the band, and the antennas' errors hide it. So one path is tried too, and
    # through the learned antennas, which no order of the subcarriers changes.
    evened = replace(front_end, subcarrier_gain=plain.subcarrier_gain, seams=())
    cause, swapped = next(_other_orders(site))
    for paths in (_ONE_PATH, _FEW_PATHS):
        if np.median(left(swapped, evened, paths) / left(site, evened, paths)) < _BETTER:
            return cause
    live = front_end.live_antennas
    turned = (front_end.antenna_gain * known.antenna_gain.conj()).reshape(site.base_station.polarisations, -1)
    spread_deg = max(phase_spread_deg(gain[gain != 0]) for gain in turned if gain.any()) if live.any() else 0
    if spread_deg > _WILD_PHASES_DEG:
        return (
            f"the antennas' phases are {spread_deg:.0f}° apart, so every bearing may be wrong. Check the antenna "
            "order, give the measured phases in the site's front_end table, or set its calibrated to false"
        )
    return None


def _has_halves(csi: Complexes, site: Site, halved: Site, front_end: FrontEnd) -> bool:
    """Whether the strongest waves break between the halves of the antennas.

    Two polarisations have twice the gains, and so fit any channel with many echoes better. But echoes bend a wave
    everywhere alike, and leave each free phase the same misfit.
    """
    whole, halves = (Beams(own.base_station, front_end.live_antennas) for own in (site, halved))
    if halves.spare < 1 or not whole.can_fit():
        return True
    waves = strongest_waves(csi[:: 1 + len(csi) // _WAVES], site, front_end)[:, 0]
    ratio = halves.fit(waves).misfit / halves.spare / (whole.fit(waves).misfit / whole.spare + 1e-9)
    return bool(np.sum(ratio < _BETTER**2) > np.isfinite(ratio).sum() / 2)


def _other_orders(site: Site) -> Iterator[tuple[str, Site]]:
    station = site.base_station
    shifted = np.roll(subcarrier_places(site), -(site.subcarriers // 2))
    yield (
        "the subcarriers fit better with the halves of the band swapped: they are in FFT order, so set fft_order, "
        "or unset it if it is set",
        site.model_copy(update={"subcarrier_indices": tuple(shifted.tolist())}),
    )
    if len(station.shape) == 2 and station.shape[0] != station.shape[1]:
        if station.antenna_order == "rows":
            cause = "down each column, as Sionna's PlanarArray numbers them: set base_station.antenna_order to sionna"
            cause += ", or swap the two counts and the two axes"
            cause += ", and the two spacings" if len(set(station.spacings)) > 1 else ""
        else:
            cause = "along each row: remove base_station.antenna_order"
        other = "sionna" if station.antenna_order == "rows" else "rows"
        yield f"the antenna order fits better {cause}", site.with_station(antenna_order=other)
    for axis, count in enumerate(station.shape if station.polarisations == 1 and not station.frame else ()):
        halved = [*station.shape[:axis], count // 2, *station.shape[axis + 1 :]]
        if count % 2 == 0 and count >= 4:
            antennas = halved[0] if len(halved) == 1 else tuple(halved)
            yield (
                "the antennas fit better as two polarisations, one after the other: set base_station.polarisations "
                f"to 2 and antennas to {halved[0] if len(halved) == 1 else halved}"
                + f", or to {[count // 2, 2]} alone if they are the two rows of a panel"
                * (len(halved) == 1),
                site.with_station(antennas=antennas, polarisations=2),
            )
