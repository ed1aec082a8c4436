"""Nexmon CSI, as a pcap file with one UDP packet for each receive core and stream, in FFT order."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.wifi.packets import Log, Packet, channel_hz, framed
from unilocpro.formats.csi.wifi.tones import HT

_MAGIC = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
}
_FILE_HEADER, _RECORD, _PAYLOAD, _VALUES, _LONGEST = 24, 16, 58, 76, 2**18
_CHIPS = {
    1: "4339",
    3: "4358",
    0xDEAD: "4358",
    0x65: "43455c0",
    0xA6DC: "43455c0",
    0x6A: "4366c0",
    0xE834: "4366c0",
}
_FRAME_S = 0.01
# The bits of each signed mantissa and of their shared exponent, for the chips that do not give plain integers.
_FLOATS = {"4358": (9, 5), "4366c0": (12, 6)}
# The scale that the tool gives a 4358's values when it does not rescale each packet.
_SCALE_BITS = 26
# By the size of the FFT. The chip leaves junk on the pilots.
_SUBCARRIERS = {64: HT[20].data, 128: HT[40].data, 256: HT[80].data}
# The firmware writes status words over three entries, of which this one is a subcarrier in use.
_STATUS = {64: (28,), 128: (2,), 256: (2,)}


def recognises(head: bytes) -> bool:
    return head[:4] in _MAGIC


def read(path: Path, key: str | None) -> Log:
    """`key` names the chip, for a log that does not."""
    content = path.read_bytes()
    if not recognises(content):
        raise UserError(f"{path} is no pcap file; convert a pcapng file with `editcap -F pcap`")
    order, tick_s = _MAGIC[content[:4]]
    whole, cut = framed(path, content, _FILE_HEADER, _RECORD, partial(_length, order))
    whole = [packet for packet in whole if packet[_PAYLOAD : _PAYLOAD + 2] == b"\x11\x11" and _size(packet)]
    frames: list[tuple[tuple, float, dict[int, Complexes]]] = []
    for packet in whole:
        sender, sequence, chains, channel = struct.unpack_from("<6sHHB", packet, _PAYLOAD + 4)
        # Firmwares differ in which byte holds the core and the stream.
        core, stream = (chains := chains | chains >> 8) & 7, chains >> 3 & 7
        second, ticks = struct.unpack_from(order + "II", packet)
        name, time_s = (sender, sequence, channel, _size(packet)), second + ticks * tick_s
        if stream:
            continue
        if not frames or frames[-1][0] != name or core in frames[-1][2] or time_s > frames[-1][1] + _FRAME_S:
            frames.append((name, time_s, {}))
        frames[-1][2][core] = _decoded(path, packet, key)
    packets = []
    for (sender, _, channel, size), time_s, cores in frames:
        indices, antennas = _SUBCARRIERS[size], tuple(sorted(cores))
        csi = np.array([cores[core] for core in antennas])[:, indices]
        carrier_hz = channel_hz(channel) if channel else None
        packets.append(
            Packet(csi, indices, time_s, sender, carrier_hz, antennas=antennas, spoiled=_STATUS[size])
        )
    return Log(packets, cut)


def _decoded(path: Path, packet: bytes, key: str | None) -> Complexes:
    chip = key or _CHIPS.get(struct.unpack_from("<H", packet, _VALUES - 2)[0])
    if chip not in _CHIPS.values():
        raise UserError(
            f"{path}: name the chip with --key, as one of {', '.join(sorted(set(_CHIPS.values())))}"
        )
    values = packet[_VALUES : _VALUES + 4 * _size(packet)]
    if chip not in _FLOATS:
        return np.frombuffer(values, "<i2").reshape(-1, 2) @ (1, 1j)
    # From the top: the real part's sign and magnitude, the imaginary part's, and the exponent.
    words, (mantissa, exponent) = np.frombuffer(values, "<u4").astype(np.int64), _FLOATS[chip]
    parts, sign = words[:, None] >> (exponent + mantissa, exponent), 1 << mantissa - 1
    parts = np.where(parts & sign, -1, 1) * (parts & sign - 1)
    bias = 1 << exponent - 1
    return parts @ (1, 1j) * 2.0 ** (((words & 2 * bias - 1) ^ bias) - bias + _SCALE_BITS)


def _size(packet: bytes) -> int:
    """Of its FFT. Some firmwares leave a few bytes after the values."""
    return next((size for size in (64, 128, 256) if 0 <= len(packet) - _VALUES - 4 * size <= 16), 0)


def _length(order: str, header: bytes) -> int | None:
    (length,) = struct.unpack_from(order + "I", header, 8)
    return _RECORD + length if 0 < length <= _LONGEST else None
