import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import write_dataset
from unilocpro.formats.csi.opening import files_of, open_csi
from unilocpro.radio.geometry import model_based_positions
from unilocpro.radio.omp import estimate_paths
from unilocpro.settings.importing import ImportOptions
from unilocpro.storage.outputs import Content

LIGHT = 299_792_458
STATION = np.array([0, -9, 20.0])
USERS = np.array([[10, 30, 1.5], [0, 5, 1.5], [-20, 40, 1.5]])
# The first user is reached directly and by a wall at x = 25, the second not at all, the third by the wall.
IMAGES = np.array([[USERS[0], [40, 30, 1.5]], np.full((2, 3), np.nan), [[70, 40, 1.5], [np.nan] * 3]])
LENGTH = np.linalg.norm(IMAGES - STATION, axis=-1)
DIRECTION = (IMAGES - STATION) / LENGTH[..., None]
AZIMUTH = np.degrees(np.arctan2(DIRECTION[..., 1], DIRECTION[..., 0]))
ZENITH = np.degrees(np.arccos(DIRECTION[..., 2]))
POWER_DBW, PHASE = -60 - 20 * np.log10(LENGTH), LENGTH * 7 % 360


def expected_csi():
    gain = 1e-3 / LENGTH * np.exp(1j * np.radians(PHASE))
    across = np.exp(1j * np.pi * DIRECTION[..., 0, None, None] * np.arange(6)[:, None])
    along = np.exp(-2j * np.pi * 960e3 * LENGTH[..., None, None] / LIGHT * np.arange(9))
    return np.nansum(gain[..., None, None] * across * along, axis=1)


def check(path, site, **options):
    with open_csi(path, site, ImportOptions(**options)) as source:
        assert_allclose(source.read(0, 3), expected_csi(), atol=1e-10)
        assert_array_equal(source.read(1, 2), np.zeros((1, 6, 9)))
        assert_array_equal(source.side.true_los, [1, np.nan, 0])
        assert source.side.los is None
        assert_allclose(source.side.position, USERS[:, :2])
        assert source.absolute_delays
        return source.notes


def write_deepmimo(folder, pair="t001_tx000_r000", suffix="npz", station=STATION, tilt=ZENITH, tracer=""):
    inter = np.array([[0, 1], [np.nan, np.nan], [1, np.nan]])
    quantities = {"power": POWER_DBW, "phase": PHASE, "delay": LENGTH / LIGHT, "inter": inter}
    quantities |= {"aod_az": AZIMUTH, "aod_el": tilt, "rx_pos": USERS, "tx_pos": station}
    for key, values in quantities.items():
        if suffix == "npz":
            np.savez_compressed(folder / f"{key}_{pair}.npz", **{key: values})
        else:
            scipy.io.savemat(folder / f"{key}_{pair}.mat", {key: values})
    (folder / "params.json").write_text(
        json.dumps({"rt_params": {"frequency": 10e9, "raytracer_name": tracer}})
    )


def write_insite(folder, ending="", encoding="utf-8"):
    unused = np.zeros_like(PHASE)
    table = np.stack([PHASE, LENGTH / LIGHT, POWER_DBW + 30, unused, unused, AZIMUTH, 90 - ZENITH], axis=-1)
    users = ["".join(" ".join(map(str, row)) + "\n" for row in rows if row[1] > 0) for rows in table]
    (folder / "paths.txt").write_text("<ue>\n".join(users) + ending, encoding)
    np.savetxt(folder / "UE_pos.txt", USERS, header="UE positions (x y z)", comments="")
    np.savetxt(folder / "AP_pos.txt", [STATION], header="AP positions (x y z)", comments="")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_deepmimo_by_its_folder_or_any_of_its_files(tmp_path, site, suffix):
    write_deepmimo(tmp_path, suffix=suffix)
    for name in ("", "params.json", f"delay_t001_tx000_r000.{suffix}"):
        assert check(tmp_path / name, site) == ()


def test_deepmimo_chooses_the_transmitter_at_the_site(tmp_path, site, make_site):
    write_deepmimo(tmp_path)
    write_deepmimo(tmp_path, "t001_tx000_r001")
    write_deepmimo(tmp_path, "t002_tx000_r000", station=STATION + 50)
    assert check(tmp_path, site) == ()
    elsewhere = make_site(position=(1, 1, 1), carrier_hz=28e9)
    with pytest.raises(UserError, match=r"--key.*t002_tx000_r000"):
        check(tmp_path, elsewhere)
    carrier, station = check(tmp_path, elsewhere, key="t002_tx000_r000")
    assert "1e+10 Hz" in carrier
    assert "(50.0, 41.0, 70.0)" in station


@pytest.mark.parametrize("tilt", [ZENITH, 90 - ZENITH])
@pytest.mark.parametrize("tracer", ["Aerial Omniverse Digital Twin", "Sionna Ray Tracing"])
def test_deepmimo_angles_from_the_zenith_or_the_horizontal(tmp_path, site, load, tilt, tracer):
    write_deepmimo(tmp_path, tilt=tilt, tracer=tracer)
    assert check(tmp_path, site) == ()
    (tmp_path / "inter_t001_tx000_r000.npz").unlink()
    upright = site.model_copy(
        update={"base_station": site.base_station.model_copy(update={"axis": (0, 0, 1)})}
    )
    vertical = load(tmp_path, upright)[2, :, 0]
    assert np.angle(vertical[1] / vertical[0]) == pytest.approx(np.pi * DIRECTION[2, 0, 2], abs=1e-5)


def write_users_above(folder, *, from_horizontal, reflected, without=()):
    """Paths that all rise, so that their angles fit both conventions. There is no `inter` and no `params.json`."""
    users = np.random.default_rng(0).uniform((-20, 10, 25), (20, 60, 50), (30, 3))
    toward = (users * (-1, 1, 1) + (50, 0, 0) if reflected else users) - STATION
    length = np.linalg.norm(toward, axis=1, keepdims=True)
    rise = np.degrees(np.arcsin(toward[:, 2:] / length))
    quantities = {"power": 0 * length, "phase": 0 * length, "delay": length / LIGHT}
    quantities |= {"aod_az": np.degrees(np.arctan2(toward[:, 1:2], toward[:, :1]))}
    quantities |= {"aod_el": rise if from_horizontal else 90 - rise, "rx_pos": users, "tx_pos": STATION}
    for key in quantities.keys() - without:
        np.savez(folder / f"{key}_t001_tx000_r000.npz", **{key: quantities[key].astype(np.float32)})
    return toward / length


@pytest.mark.parametrize("from_horizontal", [True, False])
@pytest.mark.parametrize("reflected", [False, True])
def test_deepmimos_positions_and_delays_settle_its_elevations(tmp_path, site, from_horizontal, reflected):
    directions = write_users_above(tmp_path, from_horizontal=from_horizontal, reflected=reflected)
    with open_csi(tmp_path, site, ImportOptions()) as source:
        csi = source.read(0, len(source))
        assert not source.warnings
    assert_allclose(np.angle(csi[:, 1, 0] / csi[:, 0, 0]), np.pi * directions[:, 0], atol=1e-4)


def test_deepmimo_says_when_nothing_settles_its_elevations(tmp_path, site):
    directions = write_users_above(tmp_path, from_horizontal=True, reflected=False, without=["rx_pos"])
    with open_csi(tmp_path, site, ImportOptions()) as source:
        assert "the zenith was taken" in source.warnings[0]
    (tmp_path / "params.json").write_text(
        '{"rt_params": {"raytracer_name": "Aerial Omniverse Digital Twin"}}'
    )
    with open_csi(tmp_path, site, ImportOptions()) as source:
        csi = source.read(0, len(source))
        assert not source.warnings
    assert_allclose(np.angle(csi[:, 1, 0] / csi[:, 0, 0]), np.pi * directions[:, 0], atol=1e-4)


def test_deepmimo_users_at_another_height_are_pointed_out(tmp_path, make_site):
    write_deepmimo(tmp_path)
    (note,) = check(tmp_path, make_site(user_height_m=2))
    assert "user_height_m is 2" in note and "set it to 1.5" in note


def test_deepmimo_names_a_missing_file(tmp_path, load):
    write_deepmimo(tmp_path)
    (tmp_path / "phase_t001_tx000_r000.npz").unlink()
    with pytest.raises(UserError, match=r"phase_t001_tx000_r000.*missing"):
        load(tmp_path)


@pytest.mark.parametrize(("ending", "encoding"), [("", "utf-8"), ("<ue>\n", "utf-8-sig"), ("", "utf-16")])
def test_insite_by_its_folder_or_its_list(tmp_path, site, ending, encoding):
    write_insite(tmp_path, ending, encoding)
    assert check(tmp_path, site) == check(tmp_path / "paths.txt", site) == ()


@pytest.mark.parametrize("cut", [lambda text: text[:-40], lambda text: text.partition("<ue>")[0]])
def test_a_truncated_insite_list_is_refused(tmp_path, load, cut):
    write_insite(tmp_path)
    (tmp_path / "paths.txt").write_text(cut((tmp_path / "paths.txt").read_text()))
    with pytest.raises(UserError, match=r"paths\.txt.*truncated"):
        load(tmp_path)


def test_a_table_replaces_only_the_columns_that_it_has(tmp_path, site):
    write_insite(tmp_path)
    (tmp_path / "t.csv").write_text("t,los,snr\n1,0,9\n2,0,9\n3,1,9\n")
    with open_csi(tmp_path, site, ImportOptions(table=str(tmp_path / "t.csv"), key="H")) as source:
        assert (source.side.time_s.tolist(), source.side.los.tolist()) == ([1, 2, 3], [0, 0, 1])
        assert_allclose(source.side.position, USERS[:, :2])
        assert source.notes == (
            "t.csv: ignored the columns snr",
            "t.csv: times read as seconds",
            "--key has no effect on the format insite",
        )


def test_wisecom_streets_direct_paths_point_at_its_users(outside_data, make_site):
    station = np.array([120, -21.0034, 5])
    site = make_site(64, 400, tuple(station), user_height_m=1.6)
    with open_csi(outside_data("wisecom-street"), site, ImportOptions()) as source:
        assert (len(source), source.side.true_los.sum(), source.notes) == (760, 569, ())
        users = np.flatnonzero(source.side.true_los)[::20]
        spectra = np.abs(np.fft.fft2([source.read(user, user + 1)[0] for user in users]))
        offsets = np.column_stack([source.side.position[users], np.full(len(users), 1.6)]) - station
    angle_bin, delay_bin = np.unravel_index(spectra.reshape(len(users), -1).argmax(axis=1), (64, 400))
    distance = np.linalg.norm(offsets, axis=1)
    assert np.median(np.abs((400 - delay_bin) * site.delay_bin_m - distance)) < site.delay_bin_m / 2
    assert np.median(np.abs(2 * np.fft.fftfreq(64)[angle_bin] - offsets[:, 0] / distance)) < 1 / 64


@pytest.mark.parametrize("write", [write_insite, write_deepmimo])
def test_the_true_los_is_a_flag_only_on_request_and_stays_truth_in_a_dataset(tmp_path, site, write):
    (source := tmp_path / "source").mkdir()
    write(source)
    with open_csi(source, site, ImportOptions()) as opened:
        write_dataset(opened, site, tmp_path / "dataset")
    check(tmp_path / "dataset", site)
    with open_csi(tmp_path / "dataset", site, ImportOptions(true_los_as_flag=True)) as opened:
        assert_array_equal(opened.side.los, [1, np.nan, 0])


@pytest.mark.parametrize(
    ("write", "named", "changed"),
    [(write_insite, "paths.txt", "UE_pos.txt"), (write_deepmimo, "params.json", "delay_t001_tx000_r000.npz")],
)
def test_the_key_covers_the_neighbours_that_are_read_and_no_others(tmp_path, write, named, changed):
    write(tmp_path)

    def key():
        return Content.of(tmp_path / named, files_of(tmp_path / named, ImportOptions())).key

    before = key()
    (tmp_path / "notes.md").write_text("mine")
    assert key() == before
    (tmp_path / changed).write_bytes((tmp_path / changed).read_bytes() + b"\n")
    assert key() != before


def test_insite_users_at_another_height_are_noted_whatever_the_line_ends(tmp_path, make_site):
    write_insite(tmp_path)
    (tmp_path / "paths.txt").write_bytes((tmp_path / "paths.txt").read_bytes().replace(b"\n", b"\r"))
    (note,) = check(tmp_path, make_site(user_height_m=2))
    assert "height of 1.5 m" in note


P2M = """# Receiver Set: walk
2
1 1
-60.0 0.1E-06 0
1 0 -60.0 {phase} {delay} 60 270 120 90
Tx-Rx
0 -9 20
12 21 1.5
2 0
"""


@pytest.mark.parametrize("phase", ["", "90"])
def test_a_p2m_file_with_or_without_phases(tmp_path, make_site, phase):
    site, text = (
        make_site(16, 64),
        P2M.format(phase=phase, delay=np.linalg.norm([12, 30, 18.5]) / 299_792_458),
    )
    (path := tmp_path / "street.paths.t001_01.r002.p2m").write_text(text)
    with open_csi(tmp_path, site, ImportOptions(format="insite")) as source:
        csi, side = source.read(0, 2), source.side
    assert model_based_positions(estimate_paths(csi, site), site)[0] == pytest.approx((12, 21), abs=0.01)
    assert not csi[1].any() and side.true_los[0] == 1 and side.position[0].tolist() == [12, 21]
    assert not phase or np.angle(csi[0, 0, 0]) == pytest.approx(np.pi / 2)
    for damaged, message in ((text[:-15], "truncated"), (text.replace("0 -9 20", "0 -9"), "line 7")):
        path.write_text(damaged)
        with pytest.raises(UserError, match=message):
            open_csi(path, site, ImportOptions())
