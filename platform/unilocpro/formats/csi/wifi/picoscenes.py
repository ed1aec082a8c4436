"""PicoScenes' .csi files, whose frames name their own carrier and subcarriers."""

import struct
from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.csi.wifi.packets import Log, Packet, as_file, framed, seconds

_MAGIC, _HEADER, _MAC_HEADER = 0x20150315, 11, 24
_WANTED = (b"RxSBasic", b"CSI")


def recognises(head: bytes) -> bool:
    return len(head) >= _HEADER and _length(head) is not None


def read(path: Path, key: str | None) -> Log:
    import csiread

    whole, cut = framed(path, path.read_bytes(), 0, _HEADER, _length)
    if not whole:
        return Log([], cut)
    with as_file(_essentials(path, frame, number) for number, frame in enumerate(whole)) as file:
        # The first pass only finds how much room the values need.
        room = [0, 0, 0]
        for _ in range(2):
            log = csiread.Picoscenes(file, {"CSI": room}, if_report=False)
            log.read()
            about = log.raw["CSI"]["Info"]
            room = [
                int(size.max())
                for size in (about["NumTones"], about["NumRx"], about["NumTx"] + about["NumESS"])
            ]
    if not all(room):
        raise UserError(f"{path}: csiread knows none of its frames, which may be of a newer PicoScenes")
    packets = []
    for frame, own, time_s in zip(log.raw, about, seconds(log.raw["RxSBasic"]["Timestamp"]), strict=True):
        tones, sender = own["NumTones"], frame["StandardHeader"]["Addr2"].tobytes()
        csi, indices = (
            np.array(frame["CSI"]["CSI"][:tones, : own["NumRx"], 0].T),
            frame["CSI"]["SubcarrierIndex"][:tones],
        )
        band = float(own["CarrierFreq"]), float(own["SubcarrierBandwidth"])
        packets.append(Packet(csi, tuple(indices.tolist()), time_s, sender, *band))
    return Log(packets, cut)


def _essentials(path: Path, frame: bytes, number: int) -> bytes:
    """The frame with only the segments that are read, once their lengths are known to fit."""
    start, kept = _HEADER, []
    for _ in range(frame[_HEADER - 1]):
        end = start + 4 + int.from_bytes(frame[start : start + 4], "little")
        if not start + 7 <= end <= len(frame):
            raise UserError(f"{path} is damaged in frame {number:,}")
        kept += [frame[start:end]] * (
            frame[start + 5 : start + 5 + frame[start + 4]].rstrip(b"\0") in _WANTED
        )
        start = end
    body = (
        frame[4 : _HEADER - 1]
        + bytes([len(kept)])
        + b"".join(kept)
        + frame[start:][:_MAC_HEADER].ljust(2 * _MAC_HEADER, b"\0")
    )
    return struct.pack("<I", len(body)) + body


def _length(header: bytes) -> int | None:
    length, magic = struct.unpack_from("<II", header)
    return length + 4 if magic == _MAGIC and length >= _HEADER else None
