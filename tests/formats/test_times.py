import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from unilocpro.errors import UserError
from unilocpro.formats.tables.table import read_table
from unilocpro.formats.tables.times import TIME_COLUMNS, times_s


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "t.csv"

    def times_and_notes(content, time_format=None):
        path.write_text(content.replace("|", "\n"))
        return times_s(read_table(path, TIME_COLUMNS | {"trajectory": "walk"}), time_format)

    return times_and_notes


def choices_in(refusal):
    return re.findall(r"if read as '(.+?)'", str(refusal))


@pytest.mark.parametrize(
    ("content", "step_s", "said"),
    [
        ("date,time|05.01.2024,143059|05.01.2024,143100", 1, "day, month, year and hhmmss"),
        ("date,time|05.01.2024,235959|06.01.2024,0", 1, "hhmmss"),
        ("date,time|20240131,23:59:59|20240201,00:00:00", 1, "year, month, day"),
        ("date,time|2024-01-05,86399.5|2024-01-06,0.5", 1, "day and seconds"),
        ("date,time|2024-01-05,0.5|2024-01-06,1.5", 1, "as seconds"),
        ("time|240105143059|240105143100", 1, "yymmddhhmmss"),
        ("time|31012024235959|1022024000000", 1, "ddmmyyyyhhmmss"),
        ("time|20240105143059500|20240105143100000", 0.5, "yyyymmddhhmmssfff"),
        ("time|11:59:59 AM|12:00:00 PM", 1, "hh:mm:ss"),
        ("time,walk|22:30:00,a|00:10:00,b", -80_400, "hh:mm:ss"),
        ("time|0|10000", 10_000, "as seconds"),
        ("time|0.1|0.30000000000000004", 0.2, "as seconds"),
        ("time|52245.25|52275.5", 30.25, "as seconds"),
        ("time|1704465059|1704465100", 41, "as seconds"),
        ("time|1701011230595|1701011231005", 0.41, "Unix time in ms"),
        ("time|1701011230590000|1701011231000000", 0.41, "Unix time in us"),
        ("time|133489386590000000|133489386600000000", 1, "ticks"),
    ],
)
def test_the_one_spelling_that_fits_is_taken_and_told(read, content, step_s, said):
    seconds, (note,) = read(content)
    assert_allclose(np.diff(seconds), step_s, atol=1e-5)
    assert said in note


@pytest.mark.parametrize(
    ("content", "time_format", "step_s"),
    [
        ("time|143059500|143100000", "hhmmssfff", 0.5),
        ("time|2024010514305950|2024010514310000", "yyyymmddhhmmssff", 0.5),
        ("time|24/01/05 23:59:59|24/01/06 00:00:00", "ymd", 1),
        ("time|22:30:00|00:10:00", "overnight", 6000),
        ("time|0.604166667|0.604178241", "days", 1),
        ("time|45296.604166667|45296.611111111", "days", 600),
        ("time|0.999189815|0.000000000", "days+overnight", 70),
        ("time|12:59:59|01:00:00", "12-hour", 1),
        ("time|235959|000001", "hhmmss+overnight", 2),
        ("time_days|0.999988426|0.000011574", "overnight", 2),
        ("date,time|240105,23:59:59|240106,00:00:00", "ymd", 1),
        ("date,time|05.01.2024,83059|05.01.2024,83100", "hhmmss", 1),
        ("time|638400618590000000|638400618600000000", "ticks", 1),
        ("time_s|1704465059500|1704465060000", "ms", 0.5),
    ],
)
def test_spellings_that_disagree_are_offered_and_one_can_be_named(read, content, time_format, step_s):
    with pytest.raises(UserError, match=r"t\.csv, line 3.*--time-format") as refusal:
        read(content)
    offered = [np.diff(read(content, name)[0])[0] for name in choices_in(refusal.value)]
    assert len(offered) > 1 and np.isclose(offered, step_s, atol=1e-3).any()
    assert_allclose(np.diff(read(content, time_format)[0]), step_s, atol=1e-3)


def test_a_unit_in_the_header_needs_no_note_and_a_named_one_overrides_it(read):
    assert read("time_s|143059|n/a|143100")[1] == ()
    assert_allclose(read("time_s|143059|n/a|143100")[0], [143059, np.nan, 143100])
    assert_allclose(read("time_s|500|1500", "MS")[0], [0.5, 1.5])


@pytest.mark.parametrize(
    ("content", "time_format", "cause"),
    [
        ("time|86400000000|86401000000", None, "too large for seconds.*--time-format"),
        ("time|05/01/2024 10:00:00|2024-01-13 10:00:00", None, "line 3.*spelling of the rows before"),
        ("time|143059|143075", "hhmmss", "line 3.*does not fit the time format hhmmss"),
        ("time|2024-01-05|2024-01-06", "ms", "does not fit the time format ms"),
        ("date,time|45296,14:30:59", None, "with the date '45296'"),
        ("time|1|2", "%H%M", "'%h%m' is unknown.*hhmmssfff"),
    ],
)
def test_times_that_no_spelling_fits_name_the_cause(read, content, time_format, cause):
    with pytest.raises(UserError, match=cause):
        read(content, time_format)


def since(start, unit_s, digits):
    return lambda moment: f"{(moment - start).total_seconds() / unit_s:.{digits}f}"


def written(pattern, cut=0):
    return lambda moment: moment.strftime(pattern)[: -cut or None]


UNIX, SPREADSHEET = datetime(1970, 1, 1, tzinfo=UTC), datetime(1899, 12, 30, tzinfo=UTC)
# The name, the finest step in ms, and how a moment is written. A comma parts the date's column from the time's.
SPELLINGS = [
    ("s", 1, since(UNIX, 1, 3)),
    ("ms", 1, since(UNIX, 1e-3, 0)),
    ("us", 1, since(UNIX, 1e-6, 0)),
    ("ns", 1, since(UNIX, 1e-9, 0)),
    ("days", 1000, since(SPREADSHEET, 86400, 10)),
    ("days+overnight", 1000, lambda moment: f"{moment.timestamp() % 86400 / 86400:.10f}"),
    ("ymd", 1, datetime.isoformat),
    ("ymd", 1000, written("%y/%m/%d %H:%M:%S")),
    ("ymd", 1000, written("%y.%m.%d %H:%M:%S")),
    ("dmy", 1000, written("%d/%m/%y %H:%M:%S")),
    ("dmy", 1000, written("%d-%b-%y %H:%M:%S")),
    ("dmy", 1, written("%d.%m.%Y,%H:%M:%S.%f")),
    ("mdy", 1000, written("%m/%d/%Y %I:%M:%S %p")),
    ("overnight", 1, written("%H:%M:%S.%f")),
    ("dmy+hhmmss", 1000, written("%d.%m.%Y,%H%M%S")),
    ("ymd+hhmmssfff", 1, written("%y%m%d,%H%M%S%f", 3)),
    ("hhmmss+overnight", 1000, written("%H%M%S")),
    ("hhmmssfff+overnight", 1, written("%H%M%S%f", 3)),
    ("yymmddhhmmss", 1000, written("%y%m%d%H%M%S")),
    ("yymmddhhmmssfff", 1, written("%y%m%d%H%M%S%f", 3)),
    ("ddmmyyhhmmss", 1000, written("%d%m%y%H%M%S")),
    ("mmddyyyyhhmmss", 1000, written("%m%d%Y%H%M%S")),
    ("yyyymmddhhmmss", 1, written("%Y%m%d%H%M%S.%f")),
    ("yyyymmddhhmmssff", 10, written("%Y%m%d%H%M%S%f", 4)),
]


@pytest.mark.parametrize(("name", "finest_ms", "write"), SPELLINGS, ids=[one[0] for one in SPELLINGS])
@seed(0)
@settings(max_examples=25, deadline=None, database=None)
@given(
    day=st.dates(datetime(2005, 1, 1).date(), datetime(2035, 1, 1).date()),
    second=st.integers(0, 86_399) | st.integers(86_390, 86_399),
    steps=st.lists(st.integers(1, 70) | st.integers(1, 3000), min_size=1, max_size=4),
)
def test_times_in_any_spelling_come_back_with_their_steps_or_are_refused(
    read, name, finest_ms, write, day, second, steps
):
    start = datetime(day.year, day.month, day.day, tzinfo=UTC) + timedelta(seconds=second)
    after_ms = finest_ms * np.cumsum([0, *steps])
    cells = [write(start + timedelta(milliseconds=int(ms))) for ms in after_ms]
    content = "|".join(["date,time" if "," in cells[0] else "time", *cells])
    assert_allclose(np.diff(read(content, name)[0]), np.diff(after_ms) / 1000, atol=1e-4)
    try:
        seconds = read(content)[0]
    except UserError as refusal:
        assert name not in ("s", "ms") and len(choices_in(refusal)) > 1
    else:
        assert_allclose(np.diff(seconds), np.diff(after_ms) / 1000, atol=1e-4)
