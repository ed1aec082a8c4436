"""The Linux 802.11n CSI Tool, for the Intel 5300: 30 groups of subcarriers."""

import struct
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.formats.csi.wifi.packets import Log, Packet, framed, signed_fields, with_times

# By the bandwidth in MHz.
SUBCARRIERS = {20: (*range(-28, -1, 2), *range(-1, 28, 2), 28), 40: tuple(range(-58, 59, 4))}
_CSI, _FRAME, _HEADER, _WIDE, _GROUPS = 0xBB, 0xC1, 23, 0x800, 30
_FIELDS = struct.Struct("<3xI4x5BbBB2xH")
# The phase, in turns, with which each stream leaves the first transmit antenna, by the bandwidth and the streams.
_MAPPING_TURNS = {
    20: {1: (0,), 2: (0, 0), 3: (-1 / 16, -33 / 80, 3 / 80)},
    40: {1: (0,), 2: (0, 1 / 4), 3: (-1 / 16, -13 / 80, 23 / 80)},
}
# The tool's own calibration: the power that a sender divides among its streams, and the offset of RSSI from dBm.
_SPLIT_GAIN, _RSSI_OFFSET_DB = {1: 1.0, 2: 2.0, 3: 10**0.45}, 44
_UNKNOWN_NOISE, _USUAL_NOISE_DBM = -127, -92


def recognises(head: bytes) -> bool:
    if head[2:3] == bytes([_FRAME]):
        head = head[2 + int.from_bytes(head[:2], "big") :]
    return len(head) >= _HEADER and head[2] == _CSI and _length(head) is not None


def read(path: Path, key: str | None) -> Log:
    whole, cut = framed(path, path.read_bytes(), 0, _HEADER, _length)
    whole = [packet for packet in whole if packet[2] == _CSI]
    microseconds = [_FIELDS.unpack_from(packet)[0] for packet in whole]
    return Log(with_times([_packet(packet) for packet in whole], microseconds), cut)


def by_antenna(values: bytes, chains: int, streams: int, selection: int) -> tuple[Complexes, tuple[int, ...]]:
    """The CSI [antennas, streams, groups], and which antennas those are.

    The card gives its chains to the antennas by their strength, anew for each packet. `selection` has two bits for
    each chain's antenna.
    """
    antennas = [selection >> 2 * chain & 3 for chain in range(chains)]
    within = np.arange(chains * streams).reshape(chains, streams, 1)[np.argsort(antennas)]
    # Each group begins with three unused bits.
    first_bits = 3 + 16 * within + (3 + 16 * chains * streams) * np.arange(_GROUPS)
    return signed_fields(values, first_bits[..., None] + (0, 8), 8) @ (1, 1j), tuple(sorted(antennas))


def _packet(packet: bytes) -> Packet:
    """Scaled to the root of the SNR, and with the mixing of streams onto the transmit antennas undone."""
    _, chains, streams, *rssi_db, noise_dbm, gain_db, selection, rate = _FIELDS.unpack_from(packet)
    csi, antennas = by_antenna(packet[_HEADER:], chains, streams, selection)
    received_mw = sum(10 ** ((own - _RSSI_OFFSET_DB - gain_db) / 10) for own in rssi_db if own)
    unit_mw = received_mw * _GROUPS / max(np.vdot(csi, csi).real, 1)
    thermal_mw = 10 ** ((_USUAL_NOISE_DBM if noise_dbm == _UNKNOWN_NOISE else noise_dbm) / 10)
    # Rounding adds one unit of noise to each value.
    scale = _SPLIT_GAIN[streams] * unit_mw / (thermal_mw + unit_mw * chains * streams)
    width = 40 if rate & _WIDE else 20
    weights = np.exp(-2j * np.pi * np.array(_MAPPING_TURNS[width][streams])) * np.sqrt(scale / streams)
    return Packet(weights @ csi, SUBCARRIERS[width], antennas=antennas)


def _length(header: bytes) -> int | None:
    length, receivers, senders = int.from_bytes(header[:2], "big") + 2, header[11], header[12]
    if header[2] != _CSI:
        return length if length > 2 else None
    values = (_GROUPS * (16 * receivers * senders + 3) + 7) // 8
    order = [header[18] >> 2 * chain & 3 for chain in range(receivers)]
    sound = 1 <= receivers <= 3 and 1 <= senders <= 3 and max(order) < 3
    return (
        length
        if sound and length == _HEADER + values == _HEADER + int.from_bytes(header[19:21], "little")
        else None
    )
