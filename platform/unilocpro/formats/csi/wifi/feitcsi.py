"""FeitCSI, for Intel's AX200 and AX210: the firmware's header and then its values, for each packet."""

import struct
from pathlib import Path

from unilocpro.formats.csi.wifi import intel_ax
from unilocpro.formats.csi.wifi.packets import EMPTY, Log, Packet, framed, with_times

_FIELDS = struct.Struct("<I42xBB4xI12x6s18xI")
_HOST_TIME = slice(12, 20)
# The modulations in bits 8 to 10 of the rate: legacy OFDM, 802.11n, ac and ax.
_KNOWN, _HIGH_EFFICIENCY, _MOST_CHAINS = (1, 2, 3, 4), 4, 4


def recognises(head: bytes) -> bool:
    return len(head) >= intel_ax.HEADER and _length(head) is not None


def read(path: Path, key: str | None) -> Log:
    whole, cut = framed(path, path.read_bytes(), 0, intel_ax.HEADER, _length)
    microseconds = [intel_ax.clock_us(record) for record in whole]
    # The host's time is only a last resort, because some releases leave other bytes in its place.
    if not any(microseconds):
        microseconds = [int.from_bytes(record[_HOST_TIME], "little") for record in whole]
    return Log(with_times([_packet(record) for record in whole], microseconds), cut)


def _packet(record: bytes) -> Packet:
    _, antennas, streams, tones, sender, rate = _FIELDS.unpack_from(record)
    if (modulation := rate >> 8 & 7) not in _KNOWN:
        return EMPTY
    packet = intel_ax.first_stream(
        record[intel_ax.HEADER :], tones, antennas, streams, high_efficiency=modulation == _HIGH_EFFICIENCY
    )
    return packet._replace(sender=sender)


def _length(header: bytes) -> int | None:
    size, antennas, streams, tones, *_ = _FIELDS.unpack_from(header)
    sound = 0 < size == 4 * antennas * streams * tones and max(antennas, streams) <= _MOST_CHAINS
    return intel_ax.HEADER + size if sound else None
