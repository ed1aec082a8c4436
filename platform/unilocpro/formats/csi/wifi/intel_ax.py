"""What the firmware of Intel's AX200 and AX210 reports, which PicoScenes and FeitCSI both store unchanged."""

import numpy as np

from unilocpro.formats.csi.wifi.packets import EMPTY, Packet
from unilocpro.formats.csi.wifi.tones import HE, HT, LEGACY

HEADER = 272
_CLOCK = slice(88, 92)
# By whether the packet is of 802.11ax, and by how many values it has for each stream.
_PLANS = {(False, len(plan.used)): plan for plan in (LEGACY, *HT.values())} | {
    (True, len(plan.used)): plan for plan in HE.values()
}
# At 160 MHz some firmware pads the lower half to a power of two: the values with that padding, and without.
_PADDED = {498: 484, 2020: 1992}


def clock_us(header: bytes) -> int:
    """The card's own counter of 32 bits, which is set for every kind of packet."""
    return int.from_bytes(header[_CLOCK], "little")


def first_stream(values: bytes, tones: int, antennas: int, streams: int, *, high_efficiency: bool) -> Packet:
    """Without the pilots, which hold no CSI. The tone varies fastest, then the stream."""
    plan = _PLANS.get((high_efficiency, _PADDED.get(tones, tones)))
    if plan is None or not values:
        return EMPTY
    # The imaginary part is first. FeitCSI itself takes the reverse, which makes all delays negative.
    csi = np.frombuffer(values, "<i2").reshape(antennas, streams, tones, 2)[:, 0] @ (1j, 1)
    half = len(plan.used) // 2
    csi = np.concatenate([csi[:, :half], csi[:, -half:]], axis=1)
    return Packet(csi[:, np.searchsorted(plan.used, plan.data)], plan.data, spacing_hz=plan.spacing_hz)
