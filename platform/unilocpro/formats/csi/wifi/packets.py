"""What the readers of Wi-Fi logs share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.csi.wifi.tones import SPACING_HZ

_COUNTER = 2**32


class Packet(NamedTuple):
    """Attributes:
    csi: Of the first transmit antenna, shape [receive antennas, subcarriers].
    indices: Each subcarrier's distance from the carrier, in units of the spacing.
    sender: Its address, where the log has one.
    antennas: Which of the card's antennas the rows are, where that can change.
    spoiled: The subcarriers whose values are no CSI.
    """

    csi: Complexes
    indices: tuple[int, ...]
    time_s: float = np.nan
    sender: bytes = b""
    carrier_hz: float | None = None
    spacing_hz: float = SPACING_HZ
    antennas: tuple[int, ...] = ()
    spoiled: tuple[int, ...] = ()


# Keeps the place of a packet that holds no CSI.
EMPTY = Packet(np.zeros((0, 0), complex), ())


class Log(NamedTuple):
    packets: list[Packet]
    cut: bool


def framed(
    path: Path, content: bytes, start: int, header: int, length: Callable[[bytes], int | None]
) -> tuple[list[bytes], bool]:
    """The whole packets, and whether the last was cut. `length` reads a packet's size from its header, or None."""
    packets: list[bytes] = []
    while start + header <= len(content):
        size = length(content[start : start + header])
        if size is None and not content[start:].strip(b"\0"):
            break
        if size is None:
            raise UserError(f"{path} is damaged at byte {start:,}, after {len(packets):,} packets")
        if start + size > len(content):
            break
        packets.append(content[start : start + size])
        start += size
    return packets, start < len(content)


def signed_fields(content: bytes, first_bits: Ints, width: int) -> Ints:
    """Numbers in two's complement, packed from the lowest bit on. Each must lie within two bytes."""
    octets, at = np.frombuffer(content + b"\0", np.uint8).astype(np.int64), first_bits >> 3
    sign = 1 << width - 1
    return (((octets[at] | octets[at + 1] << 8) >> (first_bits & 7) & 2 * sign - 1) ^ sign) - sign


def channel_hz(channel: int) -> float:
    return 1e6 * (2484 if channel == 14 else 2407 + 5 * channel if channel < 14 else 5000 + 5 * channel)


def with_times(packets: list[Packet], microseconds: Sequence[float]) -> list[Packet]:
    """The packets with the times of a card's counter, which is NaN for a packet that has none."""
    counts: Floats = np.array(microseconds, float)
    known = ~np.isnan(counts)
    # A counter of 32 bits wraps every 72 minutes.
    if np.all(counts[known] < _COUNTER):
        counts[known] = np.unwrap(counts[known], period=_COUNTER)
    return [packet._replace(time_s=count / 1e6) for packet, count in zip(packets, counts, strict=True)]
