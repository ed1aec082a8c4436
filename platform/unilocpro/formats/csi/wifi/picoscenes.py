"""PicoScenes' .csi files. A frame is a list of named segments, of which `CSI` holds what the card itself reported."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.wifi import atheros, intel, intel_ax
from unilocpro.formats.csi.wifi.packets import EMPTY, Log, Packet, framed, with_times

_MAGIC, _HEADER, _SENDER = 0x20150315, 11, slice(10, 16)
_QCA9300, _IWL5300, _AX200, _AX210, _USRP = 0x9300, 0x5300, 0x2000, 0x2100, 0x1234
_FIRST_HE_FORMAT, _LAST_HE_FORMAT = 3, 4
# The fields of `_Report` in each version of the CSI segment. The first has no offset.
_REPORTS = {1: "<HbHQQIHBBBBI", 2: "<HbHQQIHBBBBhI", 3: "<HbHQQIHBBB2xBhI", 4: "<HxbHQQIHBBB2xBhI"}


class _Report(NamedTuple):
    """Attributes:
    offset: The subcarriers from the middle of the channel to the middle of a narrower packet.
    """

    device: int
    packet_format: int
    width_mhz: int
    carrier_hz: int
    sampling_hz: int
    spacing_hz: int
    tones: int
    streams: int
    antennas: int
    extra_streams: int
    selection: int
    offset: int = 0


class _Segment(NamedTuple):
    version: int
    body: bytes


def recognises(head: bytes) -> bool:
    return len(head) >= _HEADER and _length(head) is not None


def read(path: Path, key: str | None) -> Log:
    whole, cut = framed(path, path.read_bytes(), 0, _HEADER, _length)
    packets, microseconds = [], []
    for number, frame in enumerate(whole):
        try:
            segments, sender = _parts(frame)
            packet = _packet(path, segments[b"CSI"]) if b"CSI" in segments else EMPTY
            microseconds.append(_time_us(segments))
        except UserError:
            raise
        except (struct.error, ValueError, IndexError, ZeroDivisionError):
            raise UserError(f"{path} is damaged in frame {number:,}") from None
        packets.append(packet._replace(sender=sender))
    return Log(with_times(packets, microseconds), cut)


def _parts(frame: bytes) -> tuple[dict[bytes, _Segment], bytes]:
    """The segments by their names, and the sender's address from the MAC header that follows them."""
    version, count = struct.unpack_from("<HB", frame, 8)
    # Since version 2 a frame counts its MPDUs in two bytes, and gives each one's length in four.
    start, before_mpdu = (_HEADER, 0) if version < 2 else (_HEADER + 2, 4)
    segments = {}
    for _ in range(count):
        size, letters = struct.unpack_from("<IB", frame, start)
        name, own_version, body = struct.unpack_from(f"<{letters}sH{size - letters - 3}s", frame, start + 5)
        segments[name.rstrip(b"\0")] = _Segment(own_version, body)
        start += 4 + size
    return segments, frame[start + before_mpdu :][_SENDER]


def _time_us(segments: dict[bytes, _Segment]) -> float:
    """Every version of `RxSBasic` begins alike, but an AX200 leaves its timestamp 0 for most packets."""
    if b"MVMExtra" in segments and (clock_us := intel_ax.clock_us(segments[b"MVMExtra"].body[2:])):
        return clock_us
    if b"RxSBasic" not in segments:
        return np.nan
    device, ticks = struct.unpack_from("<HQ", segments[b"RxSBasic"].body)
    return float(ticks / 1000 if device == _USRP else ticks)


def _packet(path: Path, segment: _Segment) -> Packet:
    if (layout := _REPORTS.get(segment.version)) is None:
        raise UserError(
            f"{path} has CSI segments of version {segment.version}, and only 1 to {max(_REPORTS)} are known; "
            "save the CSI as an array with PicoScenes' own toolbox"
        )
    *fields, size = struct.unpack_from(layout, segment.body)
    (values,) = struct.unpack_from(f"{size}s", segment.body, struct.calcsize(layout))
    report = _Report(*fields)
    if not report.spacing_hz:
        raise ValueError("no spacing")
    # A USRP lists its subcarriers itself, with any offset in them.
    carrier_hz = float(report.carrier_hz + report.offset * report.spacing_hz * (report.device != _USRP))
    return _decoded(path, report, values)._replace(carrier_hz=carrier_hz, spacing_hz=float(report.spacing_hz))


def _decoded(path: Path, report: _Report, values: bytes) -> Packet:
    """The older cards' streams are counted from the values' size, which includes those sent only for sounding."""
    tones, antennas = report.tones, report.antennas
    if report.device in (_AX200, _AX210):
        if report.packet_format > _LAST_HE_FORMAT:
            return EMPTY
        is_he = report.packet_format >= _FIRST_HE_FORMAT
        return intel_ax.first_stream(values, tones, antennas, report.streams, high_efficiency=is_he)
    if report.device == _QCA9300:
        streams = 8 * len(values) // (atheros.VALUE_BITS * tones * antennas)
        if not streams or tones not in atheros.SUBCARRIERS:
            return EMPTY
        return Packet(atheros.first_stream(values, tones, antennas, streams), atheros.SUBCARRIERS[tones])
    if report.device == _IWL5300:
        streams = len(values) // (2 * tones * antennas)
        if not streams or report.width_mhz not in intel.SUBCARRIERS:
            return EMPTY
        csi, which = intel.by_antenna(values, antennas, streams, report.selection)
        return Packet(csi[:, 0], intel.SUBCARRIERS[report.width_mhz], antennas=which)
    if report.device == _USRP:
        return _from_radio(values, tones, report.streams + report.extra_streams, antennas)
    raise UserError(
        f"{path} is from a device of type {report.device:#x}; only the QCA9300, IWL5300, AX200, AX210 and USRP are known"
    )


def _from_radio(values: bytes, tones: int, streams: int, antennas: int) -> Packet:
    """The subcarriers' indices, and then a matrix [tones, streams, antennas, repeats] that describes itself."""
    indices, matrix = struct.unpack_from(f"<{tones}h", values), values[2 * tones :]
    mark, dimensions = struct.unpack_from("<4sB", matrix)
    start = 5 + dimensions * (4 if mark == b"BBv1" else 8)
    bits, order = struct.unpack_from("<2xBc", matrix, start)
    numbers = np.frombuffer(matrix[start + 4 :], "<c8" if bits == 32 else "<c16")
    csi = numbers.reshape((tones, streams, antennas, -1), order="C" if order == b"R" else "F")
    return Packet(csi[:, 0, :, 0].T, indices)


def _length(header: bytes) -> int | None:
    length, magic = struct.unpack_from("<II", header)
    return length + 4 if magic == _MAGIC and length >= _HEADER else None
