"""Packets of Wi-Fi logs, written byte by byte from the layouts in their tools' own source."""

import struct

import numpy as np

LEGACY, NARROW, WIDE = np.r_[-26:0, 1:27], np.r_[-28:0, 1:29], np.r_[-58:-1, 2:59]
GROUPED = np.r_[-28:-1:2, -1:28:2, 28]
PCAP = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)
SENDER = b"sender"


def channel(indices, antennas=2, streams=None):
    """A path and its echo, in whole numbers. Shape [antennas, subcarriers], or [antennas, streams, subcarriers]."""
    antenna, stream, tone = np.ix_(range(antennas), range(streams or 1), indices)
    csi = 80 * np.exp(1j * (antenna + 2 * stream - 0.2 * tone)) + 30 * np.exp(-1j * (antenna + 0.5 * tone))
    return np.round(csi if streams else csi[:, 0])


def bits(fields):
    """Pairs of a value and a width, packed from the lowest bit on."""
    number = at = 0
    for value, width in fields:
        number, at = number | (int(value) % 2**width) << at, at + width
    return number.to_bytes((at + 7) // 8, "little")


def intel_values(csi):
    """`csi` is [chains, streams, groups]."""
    groups = (csi[..., group].ravel() for group in range(30))
    return bits(
        field
        for group in groups
        for field in [(0, 3), *((part, 8) for z in group for part in (z.real, z.imag))]
    )


def selection(antennas):
    return sum(antenna << 2 * chain for chain, antenna in enumerate(antennas))


def intel(csi, time_us=0, antennas=(0, 1, 2), rate=0x100):
    values = intel_values(csi)
    fields = time_us, 0, *csi.shape[:2], 40, 40, 0, -90, 30, selection(antennas), len(values), rate
    body = struct.pack("<BIH2x5BbBBHH", 0xBB, *fields)
    return struct.pack(">H", len(body) + len(values)) + body + values


def atheros_values(csi):
    """`csi` is [antennas, streams, tones]. The antenna varies fastest."""
    return bits((part, 10) for z in csi.T.ravel() for part in (z.imag, z.real))


def atheros(csi, time_us=0, order="<"):
    values, frame = atheros_values(csi), bytes(40)
    fields = time_us, len(values), 2437, csi.shape[2], *csi.shape[:2], len(frame)
    return struct.pack(order + "HQHH4xBBB4xH", 25 + len(values) + len(frame), *fields) + values + frame


def nexmon(size, time_us=0, chip=0x65, cores=(0, 1)):
    packets = b""
    for core, values in zip(cores, channel(np.fft.fftfreq(size, 1 / size)), strict=True):
        if chip == 0x65:
            words = [struct.pack("<hh", int(z.real), int(z.imag)) for z in values]
        else:
            mantissa, exponent = (9, 5) if chip == 3 else (12, 6)
            # Every second value has twice the mantissa and an exponent that is one lower.
            words = [
                bits(
                    [(-(at % 2), exponent)]
                    + [
                        field
                        for part in (z.imag, z.real)
                        for field in [(abs(part) * (1 + at % 2), mantissa - 1), (part < 0, 1)]
                    ]
                ).ljust(4, b"\0")
                for at, z in enumerate(values)
            ]
        status = 28 if size == 64 else 0
        words[status : status + 3] = [b"\x12\x4f\xa7\x63"] * 3
        header = struct.pack("<HbB6sHHHH", 0x1111, -50, 8, SENDER, time_us % 999, core, 0x1006, chip)
        body = bytes(42) + header + b"".join(words)
        packets += struct.pack("<IIII", *divmod(time_us, 10**6), len(body), len(body)) + body
    return packets


def esp32_buffer(indices, size, rising):
    """One training field of `size` entries, with the imaginary part first."""
    field = np.zeros(size, complex)
    field[indices] = channel(indices, 1)[0]
    return [int(part) for z in (np.fft.fftshift(field) if rising else field) for part in (z.imag, z.real)]


def esp32_tool(numbers, time_us=0, secondary=0):
    fields = ["CSI_DATA", "STA", "AA:BB", *"0" * 13, 6, secondary, time_us, *"0" * 5, len(numbers)]
    return f"{','.join(map(str, fields))},[{' '.join(map(str, numbers))} ]\r\nI (12) wifi: noise\r\n".encode()


def esp_csi(numbers, time_us=0, secondary=None, invalid=0):
    """Without `secondary`, the 15 columns of the C5 and C6."""
    radio = [-96, 20, 30, 6, time_us] if secondary is None else [*"0" * 9, -96, 0, 6, secondary, time_us, 0]
    fields = ["CSI_DATA", 7, "AA:BB", -50, 11, *radio, 47, 0, len(numbers), invalid]
    return f'{",".join(map(str, fields))},"[{",".join(map(str, numbers))}]"\n'.encode()


def ax_values(csi):
    """`csi` is [antennas, streams, tones]."""
    return np.stack([csi.imag, csi.real], axis=-1).astype("<i2").tobytes()


def ax_header(csi, time_us, rate):
    antennas, streams, tones = csi.shape
    fields = 4 * csi.size, antennas, streams, tones, SENDER, time_us, rate
    return struct.pack("<I42xBB4xI12x6s14xII", *fields).ljust(272, b"\0")


def feitcsi(csi, time_us=0, rate=0x200):
    return ax_header(csi, time_us, rate) + ax_values(csi)


def picoscenes(device, shape, values, ticks=0, *, version=4, extra=None, **report):
    """`shape` is [antennas, streams, tones]. Version 4 of the CSI segment comes in a frame of today's form."""

    def segment(name, version, body):
        body = bytes([len(name) + 1]) + name + b"\0" + struct.pack("<H", version) + body
        return struct.pack("<I", len(body)) + body

    report = {"format": 1, "width": 20, "spacing": 312_500, "selection": 0, "offset": 0} | report
    antennas, streams, tones = shape
    band = report["format"], report["width"], 2437 * 10**6, 20 * 10**6, report["spacing"]
    body = struct.pack("<H", device) + b"\x43" * (version >= 4)
    body += struct.pack("<bHQQIH3B", *band, tones, streams, antennas, 0) + b"\1\0" * (version >= 3)
    body += bytes([report["selection"]]) + struct.pack("<h", report["offset"]) * (version >= 2)
    segments = [
        segment(b"RxSBasic", version, struct.pack("<HQ28x", device, ticks)),
        segment(b"CSI", version, body + struct.pack("<I", len(values)) + values),
        *([segment(b"MVMExtra", 1, struct.pack("<H", len(extra)) + extra)] if extra else []),
    ]
    mpdu, recent = bytes(10) + SENDER + struct.pack("<Q", ticks), version >= 4
    frame = struct.pack("<IHB", 0x20150315, 1 + recent, len(segments)) + b"\1\0" * recent + b"".join(segments)
    frame += struct.pack("<I", len(mpdu)) * recent + mpdu
    return struct.pack("<I", len(frame)) + frame
