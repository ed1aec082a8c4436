"""The Linux 802.11n CSI Tool, for the Intel 5300: 30 groups of subcarriers."""

from pathlib import Path

import numpy as np

from unilocpro.formats.csi.wifi.packets import Log, Packet, as_file, framed, seconds

_CSI, _FRAME, _HEADER, _WIDE = 0xBB, 0xC1, 23, 0x800


def recognises(head: bytes) -> bool:
    if head[2:3] == bytes([_FRAME]):
        head = head[2 + int.from_bytes(head[:2], "big") :]
    return len(head) >= _HEADER and head[2] == _CSI and _length(head) is not None


def read(path: Path, key: str | None) -> Log:
    import csiread

    whole, cut = framed(path, path.read_bytes(), 0, _HEADER, _length)
    if not (whole := [packet for packet in whole if packet[2] == _CSI]):
        return Log([], cut)
    with as_file(whole) as file:
        log = csiread.Intel(file, nrxnum=3, ntxnum=3, if_report=False, bufsize=len(whole))
        log.read()
    # This scales by the received power, and undoes the mixing of streams onto the transmit antennas.
    csi, times = np.nan_to_num(log.get_scaled_csi_sm(inplace=True)[..., 0]), seconds(log.timestamp_low)
    narrow, wide = (tuple(csiread.scidx(*width).tolist()) for width in ((20, 2), (40, 4)))
    packets = [
        Packet(own.T[np.sort(order[:antennas])], wide if rate & _WIDE else narrow, time_s)
        for own, order, antennas, rate, time_s in zip(csi, log.perm, log.Nrx, log.rate, times, strict=True)
    ]
    return Log(packets, cut)


def _length(header: bytes) -> int | None:
    length, receivers, senders = int.from_bytes(header[:2], "big") + 2, header[11], header[12]
    if header[2] != _CSI:
        return length if length > 2 else None
    values = (30 * (16 * receivers * senders + 3) + 7) // 8
    order = [header[18] >> 2 * chain & 3 for chain in range(receivers)]
    sound = 1 <= receivers <= 3 and 1 <= senders <= 3 and max(order) < 3
    return (
        length
        if sound and length == _HEADER + values == _HEADER + int.from_bytes(header[19:21], "little")
        else None
    )
