from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from unilocpro.errors import UserError
from unilocpro.formats.tables.side_table import read_density, read_side_table

PLAIN = "time_s,trajectory,los,x,y\n0.5,a,1,1.25,-3\n1.125,a,0,1234.5,4\n,b,,,\n"


@pytest.fixture(scope="module")
def table_of(tmp_path_factory, site):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def read(content, samples=3, site=site, encoding="utf-8"):
        path.write_bytes(content.encode(encoding))
        return read_side_table(path, samples, site)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        "Time,,,,\n\n" + PLAIN.replace("\n", "\n,,,,\n\n"),
        "# " + PLAIN.replace("-", "−").replace("0.5", "０．５"),
        'Time (ms),Track ID,Is LoS,X [cm],true_y\n500,a,Yes,125,-3\n1125,a,NLoS,"123,450.0",4\nn/a,b,?,NaN,1',
        "sample_id,t,traj,nlos,x,y\n3,,b,,,\n1,.5,a,0E+00,1.25,-3\n2,1.125,a,1.0,1234.5,4",
    ],
)
def test_one_table_as_people_save_it(table_of, content, encoding):
    side = table_of(content, encoding=encoding)
    assert_allclose(side.time_s, [0.5, 1.125, np.nan])
    assert_array_equal(side.trajectory, [0, 0, 1])
    assert_array_equal(side.los, [1, 0, np.nan])
    assert_allclose(side.position, [[1.25, -3], [1234.5, 4], [np.nan, np.nan]])


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=5), st.integers(0, 4), st.sampled_from(".,")
)
def test_numbers_survive_either_decimal_mark(table_of, whole, digits, mark):
    values = [number / 10**digits for number in whole]
    rows = "".join(f"{value:.{digits}f};1\n".replace(".", mark) for value in values)
    assert table_of("time_s;los\n" + rows, len(values)).time_s.tolist() == values


@pytest.mark.parametrize(
    "content",
    [
        "t\n0\n0,5\n2",
        "# t los\n0 1\n0.5   1\n2 0",
        "timestamp\n1717165800000\n1717165800500\n1717165802000",
        "timestamp\n2024-05-31T23:59:59\n2024-05-31 23:59:59.5\n2024-06-01T00:00:01",
        "time\n2024-05-31T12:00:00Z\n2024-05-31T14:00:00.5+02:00\n2024-05-31 12:00:02 UTC",
        "time\n31.05.2024 23:59:59\n31.05.2024 23:59:59,5\n01.06.2024 0:00:01",
        "time\n5/31/2024 11:59:59 PM\n5/31/2024 11:59:59.5 PM\n6/1/2024 12:00:01 AM",
        "time\n31-May-2024 23:59:59\n31 May 2024 23:59:59.5\n1 June 2024 00:00:01",
        "Date,Time\n2024-05-31,23:59:59\n2024-05-31,23:59:59.5\n2024-06-01,00:00:01",
        "time\n20240531235959\n20240531235959.5\n20240601000001",
        "time_s\n20240531235959000\n20240531235959500\n20240601000001000",
        "time\n2.0240531235959E+13\n2.02405312359595E+13\n2.0240601000001E+13",
        "time\n20240531_235959\n20240531_235959.5\n20240601_000001",
        "date,time\n20240531,95959\n20240531,95959.5\n20240531,100001",
        "time_ms\n20240531235959\n20240531236459\n20240531237959",
        "time\n9:59:59\n09:59:59.5\n10:00:01",
        f"time_days\n45000\n{45000 + 0.5 / 86400}\n{45000 + 2 / 86400}",
    ],
)
def test_times_in_every_spelling(table_of, content):
    time_s = table_of(content).time_s
    assert_allclose(time_s - time_s[0], [0, 0.5, 2], atol=1e-5)


def test_one_column_may_have_gaps_and_values_that_look_like_its_header(table_of):
    assert_array_equal(table_of("los\nLoS\n\nNLoS\n").los, [1, np.nan, 0])


@pytest.mark.parametrize(
    "content",
    [
        'trajectory,t\n#3,1\n# a remark, with "a comma\n#3,2\n#remark,\n#4,3',
        "trajectory,t\n# 3,1\n# 3,2\nb,3",
        'trajectory;t\n"# a";1\n"# a";2\nb;3',
        "run,t,trajectory\n#1,1,a\n#2,2,a\n#3,3,b",
        "t,trajectory\n1,#3\n#9,#3\n2,#3\n3,#4",
    ],
)
def test_a_name_that_starts_like_a_comment_is_kept(table_of, content):
    side = table_of(content)
    assert (side.time_s.tolist(), side.trajectory.tolist()) == ([1, 2, 3], [0, 0, 1])


def test_a_clock_without_colons_is_not_taken_for_seconds(table_of):
    rows = "\n".join(map(str, [*range(143050, 143060), 143100, 143101]))
    with pytest.raises(UserError, match="hhmmss"):
        table_of(f"time\n{rows}", 12)
    assert np.ptp(table_of(f"time_s\n{rows}", 12).time_s) == 51


def test_dates_that_lost_their_seconds_are_pointed_out(table_of):
    note = table_of("t\n" + "5/31/2024 14:30\n" * 3).notes[-1]
    assert "2 rows repeat a time" in note


def test_unknown_columns_are_named(table_of):
    side = table_of("t,snr\n1,2\n2,2\n3,2")
    assert (side.los, side.position, side.trajectory) == (None, None, None)
    assert "snr" in side.notes[0]


def test_longitude_and_latitude_become_metres(table_of, make_site):
    side = table_of("lat,lon\n0,10.001", 1, make_site(origin_lon_lat=(10, 0)))
    assert_allclose(side.position, [[6378137 * np.radians(0.001), 0]], atol=1e-4)
    with pytest.raises(UserError, match="swapped"):
        table_of("lon,lat\n0,10.001", 1, make_site(origin_lon_lat=(10, 0)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t\n1\n2", "2 rows.*3 samples"),
        ("t,x,y\ns,m,m\n1,1,1\n2,2,2\n3,3,3", "4 rows from 's, m, m'"),
        ("1\n2\n3", "no header"),
        ("t,los\n0,5,1\n1,5,1\n2,5,0", "line 2.*decimal commas"),
        ('t,los\n1,1\n"1,500",1\n2.5,0', "line 3.*'1,500' could be 1500 or 1.5"),
        ("t;los\n0,5;1\n1.500;1\n2;0", "line 3.*'1.500' could be"),
        ("t\n1\nsoon\n3", "line 3.*'soon' is not a number"),
        ("t\n1\ninf\n3", "line 3.*'inf' is not a number"),
        ("los\n1\n2\n0", "line 3.*'2' is not a flag"),
        ("t\n01/02/2024\n02/02/2024\n03/02/2024", "line 3.*dmy.*mdy"),
        ("t\n2024-01-01T00:00Z\n2024-01-01T00:01\n2024-01-01T00:02", "line 3.*time zone"),
        ("t\n23:59:58\n23:59:59\n00:00:00", "line 4.*overnight"),
        ("t\n45356.60417\n45356.60418\n45356.60419", "line 3.*'days'"),
        ("t\n1.70446E+12\n1.70446E+12\n1.70446E+12", "line 2.*rounded"),
        ("t;los\n1,70446E+12;1\n1,70446E+12;1\n1,70447E+12;0", "line 2.*rounded"),
        ("time_ms\n1704460000000\n1704460000000\n1704460000000", "line 2.*rounded"),
        ("t\n2.02401E+13\n2.02401E+13\n2.02401E+13", "line 2.*rounded"),
        ("t\n20240105143000\n20240105143075\n20240105143100", "line 3.*not a time"),
        ("t,los\n1,1\n#DIV/0!,1\n3,0", "line 3.*not a number"),
        ("t,time\n1,1\n2,2\n3,3", "both 't' and 'time'"),
        ("t,x\n1,1\n2,2\n3,3", "no 'y'"),
        ("t,track\n1,a\n2,\n3,a", "line 3.*trajectory"),
        ("t,track\n1,1\n2,NaN\n3,1", "line 3.*trajectory"),
        ("track,t\n1,1\n#REF!,2\n1,3", "line 3.*trajectory"),
        ("sample_id,t\n0,1\n1,2\n1,3", "line 4.*repeated"),
        ("lon,lat\n1,1\n2,2\n3,3", "origin_lon_lat"),
    ],
)
def test_ambiguous_and_wrong_tables_name_the_cause(table_of, content, cause):
    with pytest.raises(UserError, match=f"t.csv.*{cause}"):
        table_of(content)


START = datetime(2024, 5, 31, tzinfo=UTC)


@pytest.mark.parametrize(
    ("times", "first_s"),
    [
        (
            pa.array([START, None, START + timedelta(seconds=1.125)], pa.timestamp("ns", "Europe/Berlin")),
            1717113600,
        ),
        (pa.array([0, None, 1125], pa.duration("ms")), 0),
        (pa.array([0, None, 1.125], pa.float32()), 0),
    ],
)
def test_parquet_types(tmp_path, site, times, first_s):
    tracks = pa.array(["b", "b", "a"]).dictionary_encode()
    pq.write_table(
        pa.table({"Time": times, "los": [True, None, False], "track": tracks}), tmp_path / "t.parquet"
    )
    side = read_side_table(tmp_path / "t.parquet", 3, site)
    assert_allclose(side.time_s - first_s, [0, np.nan, 1.125])
    assert_array_equal(side.los, [1, np.nan, 0])
    assert_array_equal(side.trajectory, [0, 0, 1])


def test_density(tmp_path):
    path = tmp_path / "d.csv"
    path.write_text("X;Y;Weight\n1;2;0,5\n\n3;4;0\n")
    points, weights = read_density(path)
    assert (points.tolist(), weights.tolist()) == ([[1, 2], [3, 4]], [0.5, 0])
    path.write_text("x,y,density\n1,2,-1\n")
    with pytest.raises(UserError, match=r"line 2.*zero or more"):
        read_density(path)
