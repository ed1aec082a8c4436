import numpy as np
import pandas as pd
import pytest

from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import arrange_table, open_csi
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.readings.samples import samples_by_time
from unilocpro.radio.readings import station_estimates
from unilocpro.radio.stations import separated, why_no_metres
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

PLACES = np.array([[0, 0, 3], [20, 0, 3], [20, 15, 3], [0, 15, 3.0]])
NAMES = ["North", "East door", "AP-7", "hall"]
BAND = {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 120e3, "subcarriers": 64}
XY = np.column_stack([np.linspace(2, 18, 12), np.linspace(3, 9, 12)])
RANGES = np.linalg.norm(np.column_stack([XY, [1.5] * 12])[:, None] - PLACES, axis=2).round(3)


def site_of(names=(None,) * 4, **keys):
    stations = [
        {"position": place.tolist(), "name": name} for place, name in zip(PLACES, names, strict=False)
    ]
    return Site.parse({"base_stations": stations} | keys, "site")


def long_table(**changes):
    sample, station = np.divmod(np.arange(RANGES.size), 4)
    columns = {"sample_id": sample, "station": station, "range_m": RANGES.ravel()} | changes
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def opened(table, site=None, /, **options):
    return arrange_table(table, site or site_of(), ImportOptions(**options))


def first_ranges(source):
    each = [own.paths for own in station_estimates(source.read(0, len(source)))]
    return np.column_stack([np.where(paths.count > 0, paths.length_m[:, 0], np.nan) for paths in each])


def test_a_site_without_a_band_is_one_of_readings_and_stores_no_band():
    site = site_of(NAMES)
    stored = site.model_dump(mode="json")
    assert site.readings and site.joint and stored["version"] == 3
    assert not stored.keys() & BAND.keys()
    assert Site.parse(stored, "stored") == site


def test_a_site_of_csi_is_stored_as_before():
    stored = Site.parse(BAND | {"base_station": {"position": [0, 0, 3], "antennas": 1}}, "site").model_dump()
    assert stored["version"] == 2 and "readings" not in stored and "name" not in stored["base_station"]


def test_half_a_band_and_a_repeated_name_are_refused():
    with pytest.raises(UserError, match="'subcarriers' is missing"):
        site_of(carrier_hz=3.5e9)
    with pytest.raises(UserError, match="two stations are called 'a'"):
        site_of(["a", "A", "b", "c"])


@pytest.mark.parametrize("clock", ["absolute", "shared", "independent"])
def test_bearings_could_locate_any_site_of_readings(clock):
    assert why_no_metres(site_of([None], clock=clock)) is None


def test_bearings_and_powers_reach_each_stations_paths_shortest_first():
    table = {
        "sample_id": 0,
        "station": [1, 1, 1, 3],
        "range_m": [None, 19, 12, 11],
        "azimuth_deg": [10, 270, 90, None],
        "elevation_deg": [None, 0, -30, None],
        "power_db": [None, -20, -40, None],
    }
    site = site_of()
    measured = site_locator(site).measure(opened(table).read(0, 1))
    silent, heard, _, ranged = separated(measured.paths, site)
    assert silent.count == [0] and measured.status == ["ok"]
    np.testing.assert_allclose(heard.length_m[0], [12, 19, np.nan])
    np.testing.assert_allclose(heard.cosine[0].T, [np.radians([90, 270, 10]), [-0.5, 0, np.nan]])
    np.testing.assert_allclose(heard.gain[0], [0.01, 0.1, 1])
    assert ranged.cosine.shape == (1, 1, 2) and np.isnan(ranged.cosine).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"range_m": None, "Range (mm)": RANGES.ravel() * 1000},
        {"range_m": None, "distance_cm": RANGES.ravel() * 100},
        {"range_m": None, "delay_s": RANGES.ravel() / SPEED_OF_LIGHT},
        {"range_m": None, "delay_ns": RANGES.ravel() / SPEED_OF_LIGHT * 1e9},
        {"station": [name.upper() for name in NAMES] * 12},
        {"station": [1, 2, 3, 4] * 12},
        {"sample_id": np.repeat(list("zyxwvutsrqpo"), 4)},
        {"sample_id": np.arange(48) // 4 % 6, "trajectory": np.repeat(["a", "b"], 24)},
        {"sample_id": None, "time_s": np.arange(48) // 4 + np.arange(48) % 4 * 0.01},
        {"sample_id": None, "time": pd.date_range("2024-05-31", periods=12, freq="1s").repeat(4)},
    ],
)
@pytest.mark.parametrize("form", ["memory", "csv", "decimal commas", "comments", "parquet"])
def test_every_spelling_gives_the_same_ranges(tmp_path, changes, form):
    table, site, path = long_table(**changes), site_of(NAMES), tmp_path / "readings.csv"
    if form == "parquet":
        table.to_parquet(path := path.with_suffix(".parquet"))
    elif form == "comments":
        path.write_text("Walk 3\n\n" + table.to_csv(index=False).replace("\n", "\n# checked\n\n", 1))
    else:
        table.to_csv(path, index=False, **({"sep": ";", "decimal": ","} if form == "decimal commas" else {}))
    source = opened(table, site) if form == "memory" else open_csi(path, site, ImportOptions())
    np.testing.assert_allclose(first_ranges(source), RANGES)
    assert not source.warnings


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("{name}", 1),
        ("{n}", 1),
        ("range_m_{name}", 1),
        ("{name} range (mm)", 1000),
        ("range_{n}_cm", 100),
        ("range{n}", 1),
    ],
)
def test_a_column_for_each_station(tmp_path, header, scale):
    ranges = RANGES.copy()
    ranges[3], ranges[5, 2] = np.nan, np.nan
    columns = {header.format(name=NAMES[n], n=n): ranges[:, n] * scale for n in (2, 0, 1, 3)}
    pd.DataFrame({"time_s": np.arange(12), **columns, "azimuth_deg_hall": [None] * 11 + [90]}).to_csv(
        tmp_path / "wide.csv"
    )
    source = open_csi(tmp_path / "wide.csv", site_of(NAMES), ImportOptions())
    np.testing.assert_allclose(first_ranges(source), ranges)
    assert station_estimates(source.read(11, 12))[3].paths.cosine[0, 0, 0] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"range_m": RANGES.ravel() * 1000}, "no metres and may be millimetres"),
        ({"range_m": RANGES.ravel() * 100}, "no metres and may be centimetres"),
        ({"range_m": RANGES.ravel() / 1000}, "too short to meet"),
        ({"range_m": -RANGES.ravel()}, "every range is zero or negative"),
        ({"station": ["North", "East dor", "AP-7", "hall"] * 12}, "row 2.*did you mean 'East door'"),
        ({"station": [0, 1, 2, 4] * 12}, "row 4.*'4' is not one of the site's"),
        ({"station": [0, 1, 2, -1] * 12}, "'-1' is not one of the site's"),
        ({"station": [0, 1, 2, None] * 12}, "give every row its station"),
        ({"station": None}, "no column 'station'"),
        ({"sample_id": None}, "add a column sample_id or time_s"),
        ({"range_m": ["far"] * 48}, "'far' is not a number"),
        ({"elevation_deg": 120}, "is no elevation"),
        ({"range_m": None, "rssi": -60}, "nor a table of readings"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(changes, cause):
    with pytest.raises(UserError, match=cause):
        opened(long_table(**changes), site_of(NAMES))


def test_an_unknown_station_in_a_header_is_named():
    with pytest.raises(UserError, match=r"column 'range_nort'.*did you mean 'North'"):
        opened({"range_nort": [3.0], "range_hall": [9.0]}, site_of(NAMES))
    assert "is called nort" in opened({"nort": [3.0], "hall": [9.0]}, site_of(NAMES)).warnings[0]


def test_one_stations_unit_is_judged_against_the_map(tmp_path):
    ring = [[0, 0], [20, 0], [20, 15], [0, 15], [0, 0]]
    room = {
        "type": "Feature",
        "properties": {"kind": "region"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    pd.Series({"type": "FeatureCollection", "features": [room]}).to_json(tmp_path / "map.geojson")
    site = site_of([None], map=str(tmp_path / "map.geojson"), map_units="metres")
    with pytest.raises(UserError, match=r"on a map.*millimetres"):
        opened({"range_m": RANGES[:, 0] * 1000, "azimuth_deg": 60}, site)


def test_numbers_that_may_start_at_one_are_warned_of_and_one_sample_is_never_renumbered():
    table = long_table(station=[1, 2, 3, 4] * 12)
    assert "numbered from 1" in opened(table).notes[0]
    assert "start at 0" in opened(table[table.station < 4]).warnings[0]
    with pytest.raises(UserError, match="numbered from 0 to 3"):
        arrange_table(table[:4], site_of(), ImportOptions(), whole=False)
    np.testing.assert_allclose(first_ranges(opened(table, site_of([4, 3, 2, 1]))), RANGES[:, ::-1])


def test_negative_ranges_are_left_out_unless_the_clock_is_unknown():
    ranges = RANGES.ravel().copy()
    ranges[[0, 5]] = -1
    source = opened(long_table(range_m=ranges))
    assert np.isnan(first_ranges(source)).sum() == 2 and "2 ranges of -1 m" in source.notes[0]
    ranges[5] = -0.3
    assert "zero or less" in opened(long_table(range_m=ranges)).warnings[0]
    differences = opened(long_table(range_m=RANGES.ravel() - 15), site_of(clock="shared"))
    np.testing.assert_allclose(first_ranges(differences), RANGES - 15)


def test_repeated_rows_count_once_and_further_ranges_are_later_paths():
    echoes = [long_table(range_m=RANGES.ravel() + late) for late in range(9, 0, -1)]
    source = opened(pd.concat([*echoes, long_table(), long_table()]))
    np.testing.assert_allclose(
        station_estimates(source.read(0, 1))[0].paths.length_m[0], RANGES[0, 0] + np.arange(8)
    )
    assert "48 repeated readings" in source.notes[0] and "the 8 shortest" in source.notes[1]


def test_a_stuck_station_and_radians_are_warned_of():
    ranges = RANGES.copy()
    ranges[:, 3] = 12
    assert "station 3 always gives" in opened(long_table(range_m=ranges.ravel())).warnings[0]
    assert "azimuth_rad" in opened(long_table(azimuth_deg=np.linspace(0, 6, 48))).warnings[0]


def test_a_side_table_follows_the_readings_own_sample_ids(tmp_path):
    pd.DataFrame({"sample_id": np.arange(12), "x": XY[:, 0], "y": XY[:, 1]}).to_csv(tmp_path / "truth.csv")
    source = opened(long_table()[::-1], table=tmp_path / "truth.csv", delay_offset_s=1 / SPEED_OF_LIGHT)
    np.testing.assert_allclose(source.side.position, XY[::-1])
    np.testing.assert_allclose(first_ranges(source), RANGES[::-1] - 1)


@pytest.mark.parametrize("unit_s", [1e-3, 1, 60])
@pytest.mark.parametrize(("step", "lost"), [(0, 0.3), (0.01, 0.3), (0.08, 0), (1 / 6, 0)])
def test_rounds_are_found_at_any_pace_for_users_whose_rows_are_mixed(unit_s, step, lost):
    rng = np.random.default_rng(0)
    user, turn, station = (axis.ravel() for axis in np.indices((2, 200, 6)))
    kept = rng.permutation(np.flatnonzero(rng.random(len(user)) >= lost))
    time_s = (turn + station * step + 0.3 * user) * unit_s
    found = samples_by_time(time_s[kept], user[kept], station[kept])
    np.testing.assert_array_equal(found, np.unique((user * 200 + turn)[kept], return_inverse=True)[1])
