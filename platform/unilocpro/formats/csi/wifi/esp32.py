"""The CSI_DATA lines of the ESP32 CSI Tool and of Espressif's esp-csi, among whatever else the serial port printed.

csiread's reader takes only lines of one length, so these few fields are read here. Of each packet only the legacy
training field is used, because all kinds of packet have it.
"""

import csv
import re
from pathlib import Path

import numpy as np

from unilocpro.formats.csi.wifi.packets import Log, Packet, channel_hz, seconds
from unilocpro.formats.text import read_text

_MARK = "CSI_DATA"
_LINE = re.compile(rf'{_MARK}"?(([,;\t])[^\[\]]*)\[([-\d\s,]*)\]')
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_SENDER, _CHANNEL, _TIME, _TONES = 2, 16, 18, 64
_INDICES = (*range(-26, 0), *range(1, 27))


def recognises(head: bytes) -> bool:
    return bool(re.search(_MARK.encode() + rb'"?[,;\t]', head.replace(b"\0", b"")))


def read(path: Path, key: str | None) -> Log:
    lines = [line for line in _text(path).split("\n") if _MARK in line]
    packets, microseconds, whole = [], [], True
    for line in lines:
        found = _LINE.search(_COLOUR.sub("", line))
        fields = next(csv.reader([found[1]], delimiter=found[2], skipinitialspace=True)) if found else []
        values = re.findall(r"-?\d+", found[3])[: 2 * _TONES] if found else []
        whole = len(values) == 2 * _TONES and len(fields) > _TIME
        whole = whole and all(re.fullmatch(r"-?\d+(\.0)? *", fields[at]) for at in (_CHANNEL, _TIME))
        if not whole:
            # A serial line that lost bytes keeps its place.
            packets.append(Packet(np.zeros((0, 0), complex), (), np.nan))
            continue
        band = np.array(values, float).reshape(-1, 2) @ (1j, 1)
        # The band starts at the carrier, unless the channel has a secondary one. Its guards tell which.
        edges, middle = (np.abs(np.roll(band, shift)[:8]).sum() for shift in (6, _TONES // 2 + 4))
        band = band if middle <= edges else np.fft.ifftshift(band)
        carrier_hz = channel_hz(int(float(fields[_CHANNEL])))
        packets.append(Packet(band[None, _INDICES], _INDICES, 0.0, fields[_SENDER].encode(), carrier_hz))
        microseconds.append(float(fields[_TIME]))
    times = iter(seconds(np.array(microseconds)))
    packets = [packet._replace(time_s=next(times)) if packet.indices else packet for packet in packets]
    return Log(packets if whole else packets[:-1], not whole)


def _text(path: Path) -> str:
    """A board prints stray bytes as it starts."""
    content = path.read_bytes()
    return content.decode("latin-1").replace("\r", "\n") if _MARK.encode() in content else read_text(path)
