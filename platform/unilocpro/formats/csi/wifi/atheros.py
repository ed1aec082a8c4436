"""The Atheros CSI Tool, whose byte order is that of the machine that recorded."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.formats.csi.wifi.packets import Log, Packet, framed, signed_fields, with_times
from unilocpro.formats.csi.wifi.tones import HT

SUBCARRIERS = {56: HT[20].used, 114: HT[40].used}
VALUE_BITS = 20
_HEADER, _FIELDS = 27, "HQHH4xBBB4xH"
_SENDER, _LONGEST = slice(10, 16), 4096


def recognises(head: bytes) -> bool:
    return _start(head) is not None


def read(path: Path, key: str | None) -> Log:
    content = path.read_bytes()
    start, order = _start(content) or (0, "<")
    whole, cut = framed(path, content, start, _HEADER, partial(_length, order))
    packets, microseconds = [], []
    for packet in whole:
        _, time_us, size, megahertz, tones, antennas, streams, _ = struct.unpack_from(order + _FIELDS, packet)
        if size:
            csi = first_stream(packet[_HEADER:][:size], tones, antennas, streams)
            sender = packet[_HEADER + size :][_SENDER]
            packets.append(Packet(csi, SUBCARRIERS[tones], sender=sender, carrier_hz=1e6 * megahertz))
            microseconds.append(time_us)
    return Log(with_times(packets, microseconds), cut)


def first_stream(values: bytes, tones: int, antennas: int, streams: int) -> Complexes:
    """Shape [antennas, tones]. The receive antenna varies fastest, then the stream, and the imaginary part is first."""
    first_bits = VALUE_BITS * (np.arange(antennas)[:, None] + antennas * streams * np.arange(tones))
    return signed_fields(values, first_bits[..., None] + (0, VALUE_BITS // 2), VALUE_BITS // 2) @ (1j, 1)


def _start(content: bytes) -> tuple[int, str] | None:
    """Where the first packet begins, and the byte order. One version of the tool marks that with a first byte."""
    choices = ((start, order) for start in (0, 1) for order in "<>" if len(content) >= start + _HEADER)
    return next((choice for choice in choices if _length(choice[1], content[choice[0] :][:_HEADER])), None)


def _length(order: str, header: bytes) -> int | None:
    length, _, values, _, tones, receivers, senders, frame = struct.unpack(order + _FIELDS, header)
    sound = tones in SUBCARRIERS and 1 <= receivers <= 3 and 1 <= senders <= 3
    sound = not values or (sound and VALUE_BITS * tones * receivers * senders <= 8 * values < 8 * _LONGEST)
    return length + 2 if sound and length == _HEADER - 2 + values + frame else None
