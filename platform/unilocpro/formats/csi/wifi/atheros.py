"""The Atheros CSI Tool, whose byte order is that of the machine that recorded."""

import struct
from functools import partial
from pathlib import Path

from unilocpro.formats.csi.wifi.packets import Log, Packet, as_file, framed, seconds, used_subcarriers

_HEADER, _FIELDS = 27, "HQHH4xBBB4xH"
_FFT_SIZES = {56: 64, 114: 128}
_SENDER, _LONGEST = slice(10, 16), 4096


def recognises(head: bytes) -> bool:
    return _start(head) is not None


def read(path: Path, key: str | None) -> Log:
    import csiread

    content = path.read_bytes()
    start, order = _start(content) or (0, "<")
    whole, cut = framed(path, content, start, _HEADER, partial(_length, order))
    kept, senders = [], []
    for packet in whole:
        if values := struct.unpack_from(order + _FIELDS, packet)[2]:
            # Without the frame itself, which may be longer than csiread's buffer.
            kept.append(
                struct.pack(order + "H", _HEADER - 2 + values)
                + packet[2 : _HEADER - 2]
                + b"\0\0"
                + packet[_HEADER:][:values]
            )
            senders.append(packet[_HEADER + values :][_SENDER])
    if not kept:
        return Log([], cut)
    with as_file(kept) as file:
        log = csiread.Atheros(file, nrxnum=3, ntxnum=3, tones=114, if_report=False, bufsize=len(kept))
        log.read("little" if order == "<" else "big")
    indices = {tones: used_subcarriers(size) for tones, size in _FFT_SIZES.items()}
    each = zip(log.csi, log.num_tones, log.nr, seconds(log.timestamp), senders, log.tx_channel, strict=True)
    packets = [
        Packet(csi[:tones, :antennas, 0].T.copy(), indices[tones], time_s, sender, 1e6 * float(megahertz))
        for csi, tones, antennas, time_s, sender, megahertz in each
    ]
    return Log(packets, cut)


def _start(content: bytes) -> tuple[int, str] | None:
    """Where the first packet begins, and the byte order. One version of the tool marks that with a first byte."""
    choices = ((start, order) for start in (0, 1) for order in "<>" if len(content) >= start + _HEADER)
    return next((choice for choice in choices if _length(choice[1], content[choice[0] :][:_HEADER])), None)


def _length(order: str, header: bytes) -> int | None:
    length, _, values, _, tones, receivers, senders, frame = struct.unpack(order + _FIELDS, header)
    sound = tones in _FFT_SIZES and 1 <= receivers <= 3 and 1 <= senders <= 3
    sound = not values or (sound and 20 * tones * receivers * senders <= 8 * values < 8 * _LONGEST)
    return length + 2 if sound and length == _HEADER - 2 + values + frame else None
