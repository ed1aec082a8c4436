"""What a radio does to the channel that it measures."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from unilocpro.arrays import Bools, Complexes, Floats
from unilocpro.radio.layout import antenna_places, subcarrier_offsets_hz, subcarrier_places
from unilocpro.settings.site import Site


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """The measured CSI is the channel times `response`. A gain of zero marks what carries no signal.

    Attributes:
        antenna_gain, antenna_delay_s: Shape [antennas].
        subcarrier_gain: Shape [subcarriers].
        antenna_doubt, filter_doubt: What is still wrong in these makes ghosts of each path, at its delay and at
            its angle. This is the power of the strongest such ghost, as a share of the path's.
        curved: Wavefronts bend across the array.
        squinted: A path's phase across the array follows each subcarrier's own wavelength.
        calibrated: False if the responses are only assumed, which makes the estimator cautious.
        seams: The places in the band at which a subband begins whose phase is its own in each sample.
        image_gain: Each antenna adds this much of the conjugate of its mirrored band, as an I/Q imbalance does.
    """

    antenna_gain: Complexes
    antenna_delay_s: Floats
    subcarrier_gain: Complexes
    antenna_doubt: float = 0.0
    filter_doubt: float = 0.0
    curved: bool = False
    squinted: bool = False
    calibrated: bool = True
    seams: tuple[int, ...] = ()
    image_gain: Complexes | None = None

    @classmethod
    def ideal(cls, site: Site) -> Self:
        antennas, subcarriers = site.csi_shape
        return cls(np.ones(antennas, complex), np.zeros(antennas), np.ones(subcarriers, complex))

    @property
    def live_antennas(self) -> Bools:
        return self.antenna_gain != 0

    @property
    def live_subcarriers(self) -> Bools:
        return self.subcarrier_gain != 0

    @property
    def live(self) -> Bools:
        """Shape [antennas, subcarriers]."""
        return np.outer(self.live_antennas, self.live_subcarriers)

    def only(self, antennas: Bools, subcarriers: Bools) -> Self:
        """With all other antennas and subcarriers marked as carrying no signal."""
        return replace(
            self,
            antenna_gain=self.antenna_gain * antennas,
            subcarrier_gain=self.subcarrier_gain * subcarriers,
        )

    def response(self, site: Site) -> Complexes:
        """Shape [antennas, subcarriers]."""
        response = np.outer(self.antenna_gain, self.subcarrier_gain)
        if self.antenna_delay_s.any():
            response *= np.exp(-2j * np.pi * np.outer(self.antenna_delay_s, subcarrier_offsets_hz(site)))
        return response

    def with_image(self, csi: Complexes, site: Site, sign: int = 1) -> Complexes:
        """Of `csi` [..., antennas, subcarriers]. A `sign` of -1 takes the image off, up to a factor near one."""
        if self.image_gain is None:
            return csi
        return csi + (sign * self.image_gain[:, None]).astype(csi.dtype) * self.mirrored(csi, site)

    def mirrored(self, csi: Complexes, site: Site) -> Complexes:
        """The conjugate of each value's mirror about the carrier, or zero where either of the two is missing."""
        steps = np.round(subcarrier_offsets_hz(site) / site.subcarrier_spacing_hz)
        order = np.argsort(steps)
        mirror = order[np.searchsorted(steps[order], -steps).clip(max=len(steps) - 1)]
        there = np.isfinite(csi) & (csi != 0) & self.live
        return np.where(there & there[..., mirror] & (steps[mirror] == -steps), csi[..., mirror].conj(), 0)

    def bias_doubt(self, site: Site) -> Floats:
        """How far all paths' cosines, and then their lengths, may be off: the slopes that phases like these can hide."""
        station = site.base_station
        antennas, band = (
            phase_spread_deg(gain[gain != 0]) / 360 for gain in (self.antenna_gain, self.subcarrier_gain)
        )
        by_chance = np.sqrt(12 / self.live_antennas.sum()) / np.array(station.apertures)
        # The antennas' errors are independent, and a filter's are not.
        return np.array([*(2 * antennas * by_chance), np.sqrt(12) * band * site.delay_bin_m])

    def evened(self, csi: Complexes, site: Site) -> Complexes:
        """The first polarisation as an ideal radio would give it, with zeros where nothing is known.

        Returns:
            Shape [samples, antennas row after row, subcarriers from the lowest to the highest].
        """
        station, response = site.base_station, self.response(site)
        count = math.prod(station.shape)
        rows = np.ravel_multi_index(tuple(antenna_places(station).T), station.shape, order="F")
        known = np.where(self.live, self.with_image(csi, site, -1), 0) / np.where(
            self.live, response, 1
        ).astype(csi.dtype)
        evened = np.zeros((len(csi), count, site.subcarrier_span), csi.dtype)
        evened[:, rows[:, None], subcarrier_places(site)] = known[:, :count]
        return evened


def phase_spread_deg(gain: Complexes) -> float:
    """The root mean square of the phases around their mean."""
    turn = np.exp(1j * np.angle(gain))
    return float(np.degrees(np.sqrt(np.mean(np.angle(turn * turn.sum().conj()) ** 2))))
