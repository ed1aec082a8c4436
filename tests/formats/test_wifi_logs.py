"""Expected values come from each tool's own source or from physics, and never from another reader."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wifi_packets as write
from unilocpro import UserError
from unilocpro.cli.main import main
from unilocpro.formats.csi.opening import completed, format_of, open_csi
from unilocpro.formats.csi.stand_in_site import stand_in_site
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site
from wifi_packets import GROUPED, LEGACY, NARROW, PCAP, WIDE, channel

OPTIONS = ImportOptions()
NARROW_DATA = np.setdiff1d(NARROW, [-21, -7, 7, 21])
HE_20 = np.r_[-122:-1, 2:123]
WRAPPING_US = (2**32 - 1500 + 1000 * np.arange(5)) % 2**32
# Rounding to whole numbers leaves this much error in a subcarrier that is predicted from its neighbours.
PREDICTED = 2.5


def two_streams(odd):
    return channel(WIDE if odd else NARROW, 2, 2)


def through_picoscenes(time_us, odd, version):
    csi = two_streams(odd)
    return write.picoscenes(0x9300, csi.shape, write.atheros_values(csi), time_us, version=version)


def esp32(time_us, odd):
    """Beside a secondary channel the band is in rising order, and further training fields follow."""
    return write.esp32_tool(write.esp32_buffer(LEGACY, 64, odd) * (1 + 2 * odd), time_us, int(odd))


LOGS = {
    "intel": (lambda time_us, odd: write.intel(channel(GROUPED, 2 + odd, 1), time_us), b"", GROUPED, 2),
    "atheros": (lambda time_us, odd: write.atheros(two_streams(odd), time_us), b"", NARROW, 2),
    "atheros from a router": (
        lambda time_us, odd: write.atheros(two_streams(odd), time_us, ">"),
        b"\xff",
        NARROW,
        2,
    ),
    "nexmon": (lambda time_us, odd: write.nexmon(64 << odd, (time_us + 1500) % 2**32), PCAP, NARROW_DATA, 2),
    "esp32": (esp32, b"\xfe\x00boot\n", LEGACY, 1),
    "feitcsi": (lambda time_us, odd: write.feitcsi(two_streams(odd), time_us), b"", NARROW_DATA, 2),
} | {
    f"picoscenes {version}": (
        lambda *packet, version=version: through_picoscenes(*packet, version),
        b"",
        NARROW,
        2,
    )
    for version in (1, 2, 3, 4)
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


@pytest.fixture
def log(tmp_path):
    """Writes packets to a file, and gives its CSI, its source and the keys of a site that it knows."""

    def opened(*packets):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csi").write_bytes(b"".join(packets))
        return *read(path), completed({}, path, OPTIONS)

    return opened


def assert_proportional(csi, sent, atol=1e-3):
    assert_allclose(csi * sent[0, 0] / csi[0, 0], sent, atol=atol)


@pytest.mark.parametrize("name", LOGS)
def test_a_log_with_mixed_sizes_and_a_cut_end_opens_without_a_site(name, tmp_path):
    path, (*_, indices, antennas) = written(name, tmp_path), LOGS[name]
    assert format_of(path, OPTIONS) == name.split()[0]
    assert_array_equal(stand_in_site(path, OPTIONS).subcarrier_indices, indices)
    csi, source = read(path)
    for row in (0, 1, 3) if name != "esp32" else range(4):
        assert_proportional(
            csi[row], channel(indices, antennas), PREDICTED if name in ("esp32", "nexmon") else 1e-3
        )
    assert len(csi) == 4 and csi[2].any() == (name != "intel") and "cut short" in source.notes[0]
    assert_allclose(np.diff(source.side.time_s), 1e-3, atol=1e-6)
    assert not source.side.trajectory.any()


@pytest.mark.parametrize("name", LOGS)
def test_damage_is_refused_or_read_and_never_crashes(name, tmp_path):
    content, rng = np.frombuffer(written(name, tmp_path).read_bytes(), np.uint8), np.random.default_rng(0)
    for trial in range(40):
        damaged = content.copy()
        damaged[rng.integers(0, 100 if trial % 2 else len(content), 3)] = rng.integers(0, 256, 3)
        (path := tmp_path / str(trial)).write_bytes(damaged.tobytes())
        with suppress(UserError):
            assert 0 < len(read(path)[0]) <= 8


@pytest.mark.parametrize("usual", [NARROW, WIDE])
def test_a_packet_of_another_width_gives_the_subcarriers_that_it_shares(log, usual):
    odd = WIDE if usual is NARROW else NARROW
    csi, source, _ = log(*(write.atheros(channel(own, 2, 2), 1000) for own in (usual, usual, odd)))
    assert_proportional(csi[2][:, np.isin(usual, odd)], channel(np.intersect1d(usual, odd)))
    assert (
        not csi[2][:, ~np.isin(usual, odd)].any() and "1 of 3 packets have another width" in source.notes[0]
    )


def test_a_site_may_leave_the_band_to_the_log_but_not_contradict_it(tmp_path):
    path = written("atheros", tmp_path)
    station = {"base_station": {"position": (0, 0, 2), "antennas": 2, "axis": (1, 0, 0), "facing": (0, 1, 0)}}
    site = Site.parse(completed(station, path, OPTIONS), "test")
    assert site.carrier_hz == 2.437e9 and len(read(path, site)[0]) == 4
    with pytest.raises(UserError, match="subcarriers are not where"):
        read(path, site.model_copy(update={"subcarrier_indices": None}))


def test_the_quarter_turn_of_a_wide_band_is_undone(log):
    csi, *_ = log(write.atheros(channel(WIDE, 3, 2) * np.where(WIDE > 0, 1j, 1)))
    assert_allclose(csi[0], channel(WIDE, 3), atol=1e-3)


def test_a_counter_of_64_bits_does_not_wrap_in_a_long_pause(log):
    _, source, _ = log(*(through_picoscenes(2**33 + time_us, False, 4) for time_us in (0, 3600 * 10**6)))
    assert_allclose(np.diff(source.side.time_s), 3600)


@pytest.mark.parametrize(
    ("rate", "mapping"), [(0x100, [[1, 1], [1, -1]]), (0x900, [[1, 1j], [1j, 1]])], ids=["20 MHz", "40 MHz"]
)
def test_an_intel_5300s_streams_are_unmixed(log, rate, mapping):
    sent = np.round(channel(GROUPED, 3, 2) / 2)
    csi, *_ = log(write.intel(np.einsum("atk,ts->ask", sent, mapping), rate=rate))
    assert_proportional(csi[0], sent[:, 0])


def through_an_intel_5300(tool, antennas):
    csi = channel(GROUPED, 3, 1)[list(antennas)]
    if tool == "intel":
        return write.intel(csi, antennas=antennas)
    return write.picoscenes(0x5300, csi.shape, write.intel_values(csi), selection=write.selection(antennas))


@pytest.mark.parametrize("tool", ["intel", "picoscenes"])
def test_an_intel_5300s_antennas_keep_their_places(log, tool):
    csi, *_ = log(
        *(through_an_intel_5300(tool, order) for order in [(0, 1, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)])
    )
    for sample in csi:
        assert_proportional(sample, channel(GROUPED, 3))


@pytest.mark.parametrize("tool", ["intel", "picoscenes"])
def test_another_pair_of_three_antennas_is_not_taken_for_the_usual_pair(log, tool):
    csi, source, _ = log(*(through_an_intel_5300(tool, pair) for pair in [(0, 2), (1, 0), (2, 0)]))
    assert_proportional(csi[2], channel(GROUPED, 3)[[0, 2]])
    assert not csi[1].any() and "1 of 3 packets were heard by other antennas" in source.notes[0]


@pytest.mark.parametrize("chip", [0x65, 3, 0x6A], ids=["43455c0", "4358", "4366c0"])
@pytest.mark.parametrize(("size", "status"), [(64, 28), (128, 2), (256, 2)])
def test_nexmons_status_word_is_no_subcarrier(log, chip, size, status):
    csi, source, known = log(PCAP, write.nexmon(size, chip=chip))
    indices = np.array(known["subcarrier_indices"])
    assert_proportional(csi[0], channel(indices), PREDICTED)
    assert_proportional(csi[0][:, indices != status], channel(indices[indices != status]))
    assert f"subcarrier +{status}" in source.notes[0]


@pytest.mark.parametrize("line", [write.esp32_tool, lambda *line: write.esp_csi(*line, invalid=1)])
@pytest.mark.parametrize("secondary", [0, 1, 2])
def test_an_esp32s_first_word_is_no_csi_and_does_not_swap_the_halves(log, line, secondary):
    numbers = write.esp32_buffer(LEGACY, 64, secondary > 0)
    csi, *_ = log(line([101, -48, 120, 97, *numbers[4:]], 0, secondary))
    assert_allclose(csi[0], channel(LEGACY, 1), atol=1e-3 if secondary else PREDICTED)


def test_an_esp32s_first_word_is_kept_where_the_log_calls_it_valid(log):
    csi, source, _ = log(write.esp_csi(write.esp32_buffer(LEGACY, 64, False), secondary=0))
    assert_array_equal(csi[0], channel(LEGACY, 1))
    assert not source.notes


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize(
    ("sent", "size", "fields"),
    [
        (LEGACY, 53, 1),
        (NARROW, 57, 1),
        (NARROW, 57, 2),
        (WIDE, 117, 1),
        (WIDE, 117, 2),
        (HE_20, 245, 1),
        (LEGACY, 64, 1),
        (NARROW, 64, 1),
        (NARROW, 64, 2),
        (WIDE, 128, 1),
        (WIDE, 128, 2),
        (HE_20, 256, 1),
    ],
)
def test_the_buffers_of_the_esp32_c5_and_c6(log, sent, size, fields, rising):
    numbers = write.esp32_buffer(sent, size, rising) * fields
    csi, source, known = log(write.esp_csi(numbers, 1000), write.esp_csi(numbers, 3000))
    indices = LEGACY if sent is NARROW else sent
    assert_array_equal(known["subcarrier_indices"], indices)
    assert_array_equal(csi[1], channel(indices, 1))
    assert (known["carrier_hz"], known["subcarrier_spacing_hz"]) == (
        2437e6,
        78_125 if sent is HE_20 else 312_500,
    )
    assert_allclose(source.side.time_s, [0.001, 0.003])


def test_an_esp32_c5s_first_word_spoils_the_two_lowest_subcarriers(log):
    csi, *_ = log(write.esp_csi([101, -48, 120, 97, *write.esp32_buffer(LEGACY, 53, True)[4:]], invalid=1))
    assert_allclose(csi[0], channel(LEGACY, 1), atol=PREDICTED)


def test_an_esp32_c5s_twelve_bits_are_refused_and_not_read_as_eight(log):
    words = np.array(write.esp32_buffer(LEGACY, 53, True)[:53]) % 2**12
    with pytest.raises(UserError, match="lltf_bit_mode"):
        log(write.esp_csi(words.astype("<u2").view("i1").tolist()))


def test_a_serial_line_that_lost_values_keeps_its_place_and_a_row_of_names_has_none(log):
    numbers = write.esp32_buffer(LEGACY, 64, True) * 3
    lines = [write.esp32_tool(own, 0, 1) for own in (numbers, numbers[:20] + numbers[30:], numbers)]
    csi, *_ = log(b"type,role,mac,local_timestamp,len,CSI_DATA\n", *lines)
    assert csi.any(axis=(1, 2)).tolist() == [True, False, True]


def mirrored(*parts):
    return np.r_[-np.concatenate(parts)[::-1], *parts]


# The subcarriers, and the places among them of the lower half's pilots, as FeitCSI's Csi.h lists them.
AX_PACKETS = {
    "legacy": (0, 20, LEGACY, [5, 19]),
    "HT 20": (1, 20, NARROW, [7, 21]),
    "HT 40": (1, 40, WIDE, [5, 33, 47]),
    "VHT 80": (2, 80, HE_20, [19, 47, 83, 111]),
    "VHT 160": (2, 160, mirrored(np.r_[6:127, 130:251]), [19, 47, 83, 111, 130, 158, 194, 222]),
    "HE 20": (3, 20, HE_20, [6, 32, 74, 100]),
    "HE 40": (3, 40, mirrored(np.r_[3:245]), [6, 32, 74, 100, 140, 166, 208, 234]),
    "HE 80": (3, 80, mirrored(np.r_[3:501]), [32, 100, 166, 234, 274, 342, 408, 476]),
    "HE 160": (
        3,
        160,
        mirrored(np.r_[12:510, 515:1013]),
        [32, 100, 166, 234, 274, 342, 408, 476, 519, 587, 653, 721, 761, 829, 895, 963],
    ),
}


@pytest.mark.parametrize("tool", ["picoscenes", "feitcsi"])
@pytest.mark.parametrize("name", AX_PACKETS)
def test_an_ax200s_packets_of_every_width(log, tool, name):
    kind, width, indices, pilots = AX_PACKETS[name]
    data, spacing_hz = indices[~np.isin(np.abs(indices), -indices[pilots])], 78_125 if kind == 3 else 312_500
    sent = channel(indices, 2, 2) * np.isin(indices, data)
    if width == 160:
        sent = np.insert(sent, [len(indices) // 2] * (28 if kind == 3 else 14), 999, axis=2)

    def packet(time_us):
        if tool == "feitcsi":
            return write.feitcsi(sent, time_us, (kind + 1) << 8)
        # The card's time is only in its own header.
        report = {
            "format": kind,
            "width": width,
            "spacing": spacing_hz,
            "extra": write.ax_header(sent, time_us, 0),
        }
        return write.picoscenes(0x2000, sent.shape, write.ax_values(sent), **report)

    csi, source, known = log(packet(1000), packet(3000))
    assert_array_equal(known["subcarrier_indices"], data)
    assert_array_equal(csi[1], channel(data))
    assert known["subcarrier_spacing_hz"] == spacing_hz
    assert_allclose(source.side.time_s, [0.001, 0.003])


def test_a_narrow_packet_in_a_wide_channel_has_its_own_carrier(log):
    csi = channel(NARROW, 2, 1)
    *_, known = log(write.picoscenes(0x9300, csi.shape, write.atheros_values(csi), offset=-32))
    assert known["carrier_hz"] == 2427e6 and known["subcarrier_indices"] == tuple(NARROW)


@pytest.mark.parametrize(("mark", "size", "number"), [(b"BBv1", "I", "<c16"), (b"BBv2", "Q", "<c8")])
def test_a_usrp_through_picoscenes_counts_nanoseconds(log, mark, size, number):
    sent = channel(NARROW, 3, 2).astype(number)
    kind = b"CD\x40C" if number == "<c16" else b"CF\x20C"
    values = struct.pack(f"<56h4sB4{size}4s", *NARROW, mark, 4, 56, 2, 3, 1, kind) + sent.tobytes()
    csi, source, _ = log(
        *(write.picoscenes(0x1234, sent.shape, values, ticks) for ticks in (10**9, 4 * 10**9))
    )
    assert_array_equal(csi[1], sent[:, 0])
    assert_allclose(source.side.time_s, [1, 4])


@pytest.mark.parametrize(("device", "version", "cause"), [(0x2000, 9, "version 9"), (0x7000, 4, "0x7000")])
def test_what_picoscenes_may_add_is_not_called_damage(log, device, version, cause):
    with pytest.raises(UserError, match=cause):
        log(write.picoscenes(device, (1, 1, 56), bytes(224), version=version))


def delay_ns(csi, indices):
    """Of each sample, from the turn between neighbouring subcarriers."""
    steps = np.diff(indices)
    turn = (csi[..., 1:] * csi[..., :-1].conj())[..., steps == np.median(steps)].sum(axis=(1, 2))
    return -1e9 * np.angle(turn) / (2 * np.pi * 312_500 * np.median(steps))


def test_the_measured_atheros_log_has_the_values_that_its_tool_gives(outside_data):
    csi, _ = read(outside_data("wifi") / "atheros.dat")
    assert csi.shape == (401, 3, 56)
    assert_array_equal(csi[0, :, 0], [-177 + 84j, -33 + 103j, 41 - 21j])


def test_the_measured_intel_logs_antennas_are_as_strong_as_its_rssi_says(outside_data):
    path = outside_data("wifi") / "intel-5300.dat"
    content, (csi, _) = path.read_bytes(), read(path)
    assert csi.shape == (540, 3, 30)
    assert_array_equal(np.linalg.norm(csi[0], axis=1).argsort(), np.argsort(list(content[13:16])))


def test_the_measured_nexmon_log_is_smooth_across_its_band(outside_data, capsys):
    path = outside_data("wifi") / "nexmon.pcap"
    (csi,), _ = read(path)
    assert np.median(np.abs(np.diff(csi) / csi[:, 1:])) < 0.5
    assert main(["inspect", str(path)]) == 0
    assert "2 antennas by 234 subcarriers" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "samples", "span_s"), [("ax200.csi", 885, 4.95), ("feitcsi.csi", 48, 2.345)]
)
def test_the_measured_ax200_logs_have_rising_times_and_positive_delays(outside_data, name, samples, span_s):
    """A receiver starts its FFT within the guard interval of 800 ns, ahead of the first path."""
    csi, source = read(outside_data("wifi-recent") / name)
    assert csi.shape == (samples, 2, 52) and np.all(np.diff(source.side.time_s) > 0)
    assert np.ptp(source.side.time_s) == pytest.approx(span_s, abs=0.001)
    delays = delay_ns(csi[csi.any(axis=(1, 2))], NARROW_DATA)
    assert 0 < delays.min() < delays.max() < 800
    assert name != "ax200.csi" or csi[0, 0, 0] == 39 - 112j


def test_the_measured_esp32_log_is_smooth_across_its_carrier(outside_data):
    csi, _ = read(outside_data("wifi-recent") / "esp32.csv")
    steps = np.abs(np.diff(csi[:, 0]))
    assert csi.shape == (60, 1, 52) and np.median(steps[:, LEGACY[:-1] == 1]) < 2 * np.median(steps)
