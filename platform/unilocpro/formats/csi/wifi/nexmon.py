"""Nexmon CSI, as a pcap file with one UDP packet for each receive core and stream, in FFT order."""

import struct
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.wifi.packets import Log, Packet, as_file, channel_hz, framed, used_subcarriers

_MAGIC = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
}
_FILE_HEADER, _RECORD, _PAYLOAD, _VALUES, _LONGEST = 24, 16, 58, 76, 2**18
_PLAIN_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LONGEST, 1)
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
# The chip leaves junk on these.
_PILOTS = {64: (7, 21), 128: (11, 25, 53), 256: (11, 39, 75, 103)}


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
    for packet, csi in zip(whole, _decoded(path, whole, key), strict=True):
        sender, sequence, chains, channel = struct.unpack_from("<6sHHB", packet, _PAYLOAD + 4)
        # Firmwares differ in which byte holds the core and the stream.
        core, stream = (chains := chains | chains >> 8) & 7, chains >> 3 & 7
        second, ticks = struct.unpack_from(order + "II", packet)
        name, time_s = (sender, sequence, channel, len(csi)), second + ticks * tick_s
        if stream:
            continue
        if not frames or frames[-1][0] != name or core in frames[-1][2] or time_s > frames[-1][1] + _FRAME_S:
            frames.append((name, time_s, {}))
        frames[-1][2][core] = csi
    packets = []
    for (sender, _, channel, size), time_s, cores in frames:
        indices = tuple(index for index in used_subcarriers(size) if abs(index) not in _PILOTS[size])
        csi = np.array([cores[core] for core in sorted(cores)])[:, indices]
        packets.append(Packet(csi, indices, time_s, sender, channel_hz(channel) if channel else None))
    return Log(packets, cut)


def _decoded(path: Path, packets: list[bytes], key: str | None) -> list[Complexes]:
    import csiread

    kinds, decoded = defaultdict(list), dict[int, Complexes]()
    for number, packet in enumerate(packets):
        kinds[key or _CHIPS.get(struct.unpack_from("<H", packet, _VALUES - 2)[0]), _size(packet)].append(
            number
        )
    for (chip, size), numbers in kinds.items():
        if chip not in _CHIPS.values():
            raise UserError(
                f"{path}: name the chip with --key, as one of {', '.join(sorted(set(_CHIPS.values())))}"
            )
        length = _VALUES - _RECORD + 4 * size
        # csiread knows its packets by this address.
        start = struct.pack("<IIII", 0, 0, length, length) + 6 * b"\xff" + b"NEXMON"
        plain = (start + packets[number][len(start) : _RECORD + length] for number in numbers)
        with as_file([_PLAIN_HEADER, *plain]) as file:
            log = csiread.NexmonPull46(file, chip, size * 20 // 64, if_report=False, bufsize=len(numbers))
            log.read()
        decoded |= dict(zip(numbers, log.csi, strict=True))
    return [decoded[number] for number in range(len(packets))]


def _size(packet: bytes) -> int:
    """Of its FFT. Some firmwares leave a few bytes after the values."""
    return next((size for size in (64, 128, 256) if 0 <= len(packet) - _VALUES - 4 * size <= 16), 0)


def _length(order: str, header: bytes) -> int | None:
    (length,) = struct.unpack_from(order + "I", header, 8)
    return _RECORD + length if 0 < length <= _LONGEST else None
