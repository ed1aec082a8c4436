"""What the readers of Wi-Fi logs share."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.errors import UserError

SPACING_HZ = 312_500.0
# The lowest and the highest subcarrier in use above the carrier, for each size of FFT.
_USED = {64: (1, 28), 128: (2, 58), 256: (2, 122)}


class Packet(NamedTuple):
    """Attributes:
    csi: Of the first transmit antenna, shape [receive antennas, subcarriers].
    indices: Each subcarrier's distance from the carrier, in units of the spacing.
    sender: Its address, where the log has one.
    """

    csi: Complexes
    indices: tuple[int, ...]
    time_s: float
    sender: bytes = b""
    carrier_hz: float | None = None
    spacing_hz: float = SPACING_HZ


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


@contextmanager
def as_file(parts: Iterable[bytes]) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "packets").write_bytes(b"".join(parts))
        yield str(path)


def used_subcarriers(fft_size: int) -> tuple[int, ...]:
    low, high = _USED[fft_size]
    return (*range(-high, 1 - low), *range(low, high + 1))


def channel_hz(channel: int) -> float:
    return 1e6 * (2484 if channel == 14 else 2407 + 5 * channel if channel < 14 else 5000 + 5 * channel)


def seconds(microseconds: Ints) -> Floats:
    """From a counter of 32 bits, which wraps every 72 minutes."""
    return np.unwrap(np.asarray(microseconds, float), period=2**32) / 1e6
