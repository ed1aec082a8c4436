import warnings
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from radios import Field
from unilocpro import Model, Positions, UserError
from unilocpro.cli.main import main
from unilocpro.formats.tables.time_objects import seconds_of

AXES = {"axes": "sample,antenna,subcarrier"}
TIME_S = np.arange(40.0)
DATES = pd.Series(pd.date_range("2024-01-05 14:30", periods=40, freq="s"))


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """A straight walk on Earth, on which one sample loses its direct path."""
    folder, field = tmp_path_factory.mktemp("walk"), Field()
    field.toward[:, 0, :2] = np.column_stack([TIME_S - 20, 40 + TIME_S / 2])
    field.toward[15, 0, :2] += (8, 25)
    field.csi = field.drawn()
    site = field.save(folder, False)
    site.write_text(yaml.safe_dump(yaml.safe_load(site.read_text()) | {"origin_lon_lat": [9.1, 48.7]}))
    return Model.from_site(site), field.csi, folder


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        DATES.dt.as_unit("ns"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        DATES.astype("timestamp[ms][pyarrow]"),
        pd.DatetimeIndex(DATES).to_pydatetime(),
        DATES.to_numpy("datetime64[s]"),
        pd.to_timedelta(1704465000 + TIME_S, "s"),
        pd.Series(1704465000 + TIME_S, dtype="Float64"),
    ],
)
def test_dates_and_durations_of_every_type_are_seconds(times):
    assert_array_equal(seconds_of(times), 1704465000 + TIME_S)
    assert_array_equal(seconds_of([times[1], pd.NaT, None, pd.NA]), [1704465001, *[np.nan] * 3])


@pytest.mark.parametrize("dates", [DATES, DATES.dt.tz_localize("Europe/Berlin")])
def test_dates_smooth_a_walk_as_its_seconds_do(walk, dates):
    model, csi, _ = walk

    def followed(times):
        follower = model.follow()
        return Positions.concatenate(
            [follower.locate(csi[[n]], time_s=times[n], **AXES) for n in range(12, 17)]
        )

    by_date, by_second = (
        model.locate(csi, time_s=one, trajectory=[0] * 40, **AXES) for one in (dates, TIME_S)
    )
    assert by_date.status[15] == "interpolated"
    assert_allclose(by_date.xy, by_second.xy)
    by_date, by_second = followed(dates), followed(TIME_S)
    assert_allclose(by_date.xy, by_second.xy)
    assert by_date.lon_lat.shape == (5, 2)


def test_python_gets_the_notes_and_the_degrees_of_the_command(walk, capsys, caplog, monkeypatch):
    model, _, folder = walk
    monkeypatch.chdir(folder)
    pd.DataFrame({"Zeit": TIME_S, "walk": 0}).to_csv("t.csv", index=False)
    main(["locate", "csi.npy", "--site", "site.yaml", "--table", "t.csv", "--axes", AXES["axes"]])
    with warnings.catch_warnings(action="error"):
        positions = model.locate(folder / "csi.npy", table=folder / "t.csv", **AXES)
    assert caplog.messages == capsys.readouterr().err.splitlines() and "Zeit" in caplog.messages[0]
    assert_allclose(positions.lon_lat, pd.read_csv("positions.csv")[["lon", "lat"]], rtol=0, atol=1e-9)
    assert_array_equal(positions[3:5].lon_lat, positions.lon_lat[3:5])


def test_a_follower_does_not_repeat_its_notes(walk, caplog):
    model, csi, folder = walk
    (folder / "one.csv").write_text("los,snr\n1,20\n")
    follower = model.follow()
    for now in range(3):
        follower.locate(csi[[now]], time_s=now, table=folder / "one.csv", **AXES)
    assert caplog.text.count("ignored the columns snr") == 1


def test_los_flags_may_be_words(walk):
    model, csi, _ = walk
    by_word = model.locate(csi, los=["LoS", "NLoS", None, True] * 10, **AXES)
    assert_array_equal(by_word.status, model.locate(csi, los=[1, 0, np.nan, 1] * 10, **AXES).status)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"los": ["LoS", "maybe"] * 20}, "los must hold.*'maybe' is not a flag"),
        ({"los": [[1], [1, 0]] * 20}, "los must hold"),
        ({"los": "LoS"}, "los must hold.*40 samples"),
        ({"time_s": [datetime(2024, 1, 5), datetime(2024, 1, 5, tzinfo=UTC)] * 20}, "time_s.*time zone"),
        ({"time_s": [{}] * 40}, "time_s must hold"),
    ],
)
def test_bad_columns_are_refused_by_name(walk, given, cause):
    with pytest.raises(UserError, match=cause):
        walk[0].locate(walk[1], **given, **AXES)
