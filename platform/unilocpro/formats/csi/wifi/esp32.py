"""The CSI_DATA lines of the ESP32 CSI Tool and of Espressif's esp-csi, among whatever else the serial port printed."""

import csv
import re
from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.wifi.esp32_buffers import from_classic, from_newer, has_twelve_bits
from unilocpro.formats.csi.wifi.packets import EMPTY, Log, Packet, channel_hz, with_times
from unilocpro.formats.text import read_text

_MARK = "CSI_DATA"
_LINE = re.compile(rf'{_MARK}"?(([,;\t])[^\[\]]*)\[([-\d\s,]*)\]')
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# The columns of esp-csi on the C5 and C6, and on the other chips. The last three are the buffer's length, whether its
# first word is invalid, and the buffer. The ESP32 CSI Tool and older releases have only the length.
_NEWER_COLUMNS, _CLASSIC_COLUMNS = 15, 25
_SENDER, _NEWER_CHANNEL, _NEWER_TIME, _CHANNEL, _SECONDARY, _TIME = 2, 8, 9, 16, 17, 18
# The first is the legacy field alone, which the ESP32 CSI Tool prints whatever the buffer's length.
_CLASSIC_LENGTHS = (128, 256, 376, 380, 384, 612)


def recognises(head: bytes) -> bool:
    return bool(re.search(_MARK.encode() + rb'"?[,;\t]', head.replace(b"\0", b"")))


def read(path: Path, key: str | None) -> Log:
    # A row of names also has the mark, as the name of its last column.
    lines = [line for line in _text(path).split("\n") if _MARK in line and "timestamp" not in line.lower()]
    packets, microseconds, twelve_bits = [], [], False
    for line in lines:
        found = _LINE.search(_COLOUR.sub("", line))
        fields = next(csv.reader([found[1]], delimiter=found[2], skipinitialspace=True)) if found else []
        numbers = list(map(int, re.findall(r"-?\d+", found[3]))) if found else []
        unread = len(fields) == _NEWER_COLUMNS and has_twelve_bits(numbers)
        packet, time_us = (EMPTY, np.nan) if unread else _packet(fields, numbers)
        twelve_bits |= unread
        packets.append(packet)
        microseconds.append(time_us)
    if twelve_bits and not any(packet.indices for packet in packets):
        raise UserError(
            f"{path} holds the ESP32-C5's legacy field in 12 bits, whose layout is not known; "
            "record the HT or HE field, or set lltf_bit_mode to 8 bits"
        )
    cut = bool(lines) and not _LINE.search(_COLOUR.sub("", lines[-1]))
    return Log(with_times(packets, microseconds)[: len(packets) - cut], cut)


def _packet(fields: list[str], numbers: list[int]) -> tuple[Packet, float]:
    """With its time in microseconds. A serial line that lost bytes is empty, since its values would be out of place."""
    whole = [int(float(field)) if re.fullmatch(r"-?\d+(\.0)? *", field) else None for field in fields]
    has_flag = len(fields) in (_NEWER_COLUMNS, _CLASSIC_COLUMNS) and whole[-2] in (0, 1)
    invalid = not has_flag or whole[-2] == 1
    if len(fields) == _NEWER_COLUMNS and whole[-3] == len(numbers):
        channel, time_us = whole[_NEWER_CHANNEL], whole[_NEWER_TIME]
        packet = from_newer(numbers, first_word_invalid=invalid)
    elif len(fields) > _TIME and len(numbers) in _CLASSIC_LENGTHS and whole[_SECONDARY] in (0, 1, 2):
        channel, time_us = whole[_CHANNEL], whole[_TIME]
        packet = from_classic(numbers, has_secondary=whole[_SECONDARY] != 0, first_word_invalid=invalid)
    else:
        return EMPTY, np.nan
    if channel is None or time_us is None:
        return EMPTY, np.nan
    return packet._replace(sender=fields[_SENDER].encode(), carrier_hz=channel_hz(channel)), time_us


def _text(path: Path) -> str:
    """A board prints stray bytes as it starts."""
    content = path.read_bytes()
    return content.decode("latin-1").replace("\r", "\n") if _MARK.encode() in content else read_text(path)
