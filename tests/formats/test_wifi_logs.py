"""Logs are written here byte by byte from their tools' layouts, and the measured ones are held against csiread."""

import struct
from contextlib import suppress

import csiread
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from unilocpro import UserError
from unilocpro.cli.main import main
from unilocpro.formats.csi.opening import completed, format_of, open_csi
from unilocpro.formats.csi.stand_in_site import stand_in_site
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

OPTIONS = ImportOptions()
NARROW, WIDE = np.r_[-28:0, 1:29], np.r_[-58:-1, 2:59]
GROUPED = np.r_[-28:-1:2, -1:28:2, 28]
WRAPPING_US = (2**32 - 1500 + 1000 * np.arange(5)) % 2**32


def channel(indices, antennas=2):
    return np.round(90 * np.exp(-0.2j * np.asarray(indices) + 1j * np.arange(antennas)[:, None]))


def bits(fields):
    """Pairs of a value and a width, packed from the lowest bit on."""
    number = at = 0
    for value, width in fields:
        number, at = number | (int(value) % 2**width) << at, at + width
    return number.to_bytes((at + 7) // 8, "little")


def intel(time_us, odd):
    csi = channel(GROUPED, 3 if odd else 2)
    values = bits(
        field for tone in csi.T for field in [(0, 3), *((part, 8) for z in tone for part in (z.real, z.imag))]
    )
    body = struct.pack(
        "<BIH2x5BbBBHH", 0xBB, time_us, 0, len(csi), 1, 40, 40, 0, -90, 30, 0b100100, len(values), 0x100
    )
    return struct.pack(">H", len(body) + len(values)) + body + values


def ten_bits(csi):
    return bits((part, 10) for z in csi.T.ravel() for part in (z.imag, z.real))


def atheros(time_us, odd, order="<"):
    csi, frame = channel(WIDE if odd else NARROW), bytes(40)
    values = ten_bits(csi)
    fields = time_us, len(values), 2437, csi.shape[1], 2, 1, len(frame)
    return struct.pack(order + "HQHH4xBBB4xH", 25 + len(values) + len(frame), *fields) + values + frame


def nexmon(time_us, odd):
    size, packets = 128 if odd else 64, b""
    for core, values in enumerate(channel(np.fft.fftfreq(size, 1 / size))):
        body = bytes(42) + struct.pack(
            "<HbB6sHHHH", 0x1111, -50, 8, b"sender", time_us % 999, core, 0x1006, 0x65
        )
        body += np.column_stack([values.real, values.imag]).astype("<i2").tobytes()
        packets += struct.pack("<IIII", *divmod((time_us + 1500) % 2**32, 10**6), len(body), len(body)) + body
    return packets


def esp32(time_us, odd):
    tones = np.fft.fftfreq(64, 1 / 64)
    (values,) = channel(tones, 1) * (np.abs(tones) <= 26)
    # Beside a secondary channel the band is in rising order, and further training fields follow.
    values = np.tile(np.fft.fftshift(values), 3) if odd else values
    fields = ["CSI_DATA", "STA", "AA:BB", *"0" * 13, "6", "0", str(time_us), *"0" * 6]
    numbers = " ".join(str(int(part)) for z in values for part in (z.imag, z.real))
    return f"{','.join(fields)},[{numbers} ]\r\nI (12) wifi: noise\r\n".encode()


def picoscenes(time_us, odd):
    def segment(name, body):
        body = bytes([len(name) + 1]) + name + b"\0" + struct.pack("<H", 1) + body
        return struct.pack("<I", len(body)) + body

    csi = channel(WIDE if odd else NARROW)
    values = ten_bits(csi)
    band = (
        0x9300,
        1,
        40 if odd else 20,
        2437 * 10**6,
        20 * 10**6,
        312_500,
        csi.shape[1],
        1,
        2,
        0,
        0,
        len(values),
    )
    body = struct.pack("<IHB", 0x20150315, 1, 2) + segment(
        b"RxSBasic", struct.pack("<HQ16x", 0x9300, time_us)
    )
    body += segment(b"CSI", struct.pack("<HbHQQIH4BI", *band) + values) + bytes(30)
    return struct.pack("<I", len(body)) + body


LOGS = {
    "intel": (intel, b"", GROUPED, 2),
    "atheros": (atheros, b"", NARROW, 2),
    "atheros from a router": (lambda *packet: atheros(*packet, ">"), b"\xff", NARROW, 2),
    "nexmon": (
        nexmon,
        struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1),
        np.setdiff1d(NARROW, [-21, -7, 7, 21]),
        2,
    ),
    "esp32": (esp32, b"\xfe\x00boot\n", np.r_[-26:0, 1:27], 1),
    "picoscenes": (picoscenes, b"", NARROW, 2),
}


def written(name, folder):
    """The third packet is of another size, and the fifth is cut."""
    packet, start, *_ = LOGS[name]
    packets = [packet(int(time_us), number == 2) for number, time_us in enumerate(WRAPPING_US)]
    (folder / "log").write_bytes(start + b"".join(packets[:4]) + packets[4][:90])
    return folder / "log"


def read(path, site=None):
    with open_csi(path, site or stand_in_site(path, OPTIONS), OPTIONS) as source:
        return source.read(0, len(source)), source


@pytest.mark.parametrize("name", LOGS)
def test_a_log_with_mixed_sizes_and_a_cut_end_opens_without_a_site(name, tmp_path):
    path, (*_, indices, antennas) = written(name, tmp_path), LOGS[name]
    assert format_of(path, OPTIONS) == name.split()[0]
    assert_array_equal(stand_in_site(path, OPTIONS).subcarrier_indices, indices)
    (csi, source), sent = read(path), channel(indices, antennas)
    for row in (0, 1, 3) if name != "esp32" else range(4):
        assert_allclose(csi[row] * sent[0, 0] / csi[row, 0, 0], sent, atol=1e-3)
    assert len(csi) == 4 and csi[2].any() == (name == "esp32") and "cut short" in source.notes[0]
    assert_allclose(np.diff(source.side.time_s), 1e-3, atol=1e-6)


@pytest.mark.parametrize("name", LOGS)
def test_damage_is_refused_or_read_and_never_crashes(name, tmp_path):
    content, rng = np.frombuffer(written(name, tmp_path).read_bytes(), np.uint8), np.random.default_rng(0)
    for trial in range(40):
        damaged = content.copy()
        damaged[rng.integers(0, 100 if trial % 2 else len(content), 3)] = rng.integers(0, 256, 3)
        (path := tmp_path / str(trial)).write_bytes(damaged.tobytes())
        with suppress(UserError):
            assert 0 < len(read(path)[0]) <= 8


def test_a_site_may_leave_the_band_to_the_log_but_not_contradict_it(tmp_path):
    path = written("atheros", tmp_path)
    station = {"base_station": {"position": (0, 0, 2), "antennas": 2, "axis": (1, 0, 0), "facing": (0, 1, 0)}}
    site = Site.parse(completed(station, path, OPTIONS), "test")
    assert site.carrier_hz == 2.437e9 and len(read(path, site)[0]) == 4
    with pytest.raises(UserError, match="subcarriers are not where"):
        read(path, site.model_copy(update={"subcarrier_indices": None}))


def test_the_quarter_turn_of_a_wide_band_is_undone(tmp_path):
    values = ten_bits(channel(WIDE) * np.where(WIDE > 0, 1j, 1))
    (tmp_path / "log").write_bytes(atheros(0, True)[:27] + values + bytes(40))
    assert_allclose(read(tmp_path / "log")[0][0], channel(WIDE), atol=1e-3)


def test_measured_logs(outside_data, capsys):
    folder = outside_data("wifi")
    theirs = csiread.Atheros(str(folder / "atheros.dat"), if_report=False)
    theirs.read()
    assert_array_equal(read(folder / "atheros.dat")[0], theirs.csi[..., 0].swapaxes(1, 2))
    theirs = csiread.Intel(str(folder / "intel-5300.dat"), if_report=False)
    theirs.read()
    assert_allclose(
        read(folder / "intel-5300.dat")[0], theirs.get_scaled_csi_sm()[..., 0].swapaxes(1, 2), rtol=1e-5
    )
    assert main(["inspect", str(folder / "nexmon.pcap")]) == 0
    assert "2 antennas by 234 subcarriers" in capsys.readouterr().out
