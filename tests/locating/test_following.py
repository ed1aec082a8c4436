import numpy as np
import pandas as pd
import pytest

from radios import Field
from unilocpro import Model, UserError
from unilocpro.cli.main import main

AXES = {"axes": "sample,antenna,subcarrier"}
TIME_S, BLOCKED, SILENT = np.arange(40.0), [15, 16, 30], 22


@pytest.fixture
def walker(tmp_path):
    """A straight walk, on which three samples lose their direct path and one holds only noise."""
    field = Field()
    field.xy = np.column_stack([TIME_S - 20, 40 + TIME_S / 2])
    field.toward[:, 0, :2] = field.xy
    field.toward[BLOCKED, 0, :2] += (8, 25)
    field.csi = field.drawn()
    field.csi[SILENT] = field.noise(field.csi[0].shape)
    return field, Model.from_site(field.save(tmp_path))


def test_positions_are_smoothed_only_when_times_and_trajectories_are_both_given(walker):
    field, model = walker
    alone = model.locate(field.csi, **AXES)
    assert field.errors(alone.xy)[BLOCKED].min() > 20 and alone.status[SILENT] == "no-path"
    given = {"time_s": TIME_S, "trajectory": ["anna"] * 40}
    for partly in ({"time_s": TIME_S}, given | {"smoothing": False}):
        np.testing.assert_array_equal(model.locate(field.csi, **partly, **AXES).xy, alone.xy)
    smoothed = model.locate(field.csi, **given, **AXES)
    assert field.errors(smoothed.xy).max() < 0.3
    assert set(smoothed.branch[[*BLOCKED, SILENT]]) == {"neighbours"}
    assert set(smoothed.status[[*BLOCKED, SILENT]]) == {"interpolated"}


@pytest.mark.parametrize(("flags", "wrong"), [([], 0), (["--no-smoothing"], len(BLOCKED))])
def test_the_command_smooths_along_its_table(walker, tmp_path, monkeypatch, flags, wrong):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"time": TIME_S, "walk": "#3"}).to_csv("times.csv", index=False)
    main(["locate", "csi.npy", "--site", "site.yaml", "--table", "times.csv", "--axes", AXES["axes"], *flags])
    assert (walker[0].errors(pd.read_csv("positions.csv")[["x", "y"]].to_numpy()) > 1).sum() == wrong


def test_a_follower_doubts_a_leap_and_keeps_its_users_apart(walker):
    field, model = walker
    follower, own = model.follow(), []
    for now in range(20):
        own.append(follower.locate(field.csi[now : now + 1], time_s=now, user="anna", **AXES))
        other = follower.locate(field.csi[39:], time_s=now, user="ben", **AXES)
        assert other.status[0] == "ok" and np.linalg.norm(other.xy - field.xy[39]) < 0.3
    trusted = np.array([position.status[0] == "ok" for position in own])
    # After two samples that agree on a leap, the first one back has no later sample to bear it out.
    assert not trusted[BLOCKED[:2]].any() and trusted[: BLOCKED[0]].all() and trusted[BLOCKED[1] + 2 :].all()
    xy = np.concatenate([position.xy for position in own])
    assert np.linalg.norm(xy - field.xy[:20], axis=1)[trusted].max() < 0.3


@pytest.mark.parametrize("time_s", [TIME_S[1:], ["noon"] * 40])
def test_times_that_are_not_one_number_a_sample_are_refused(walker, time_s):
    with pytest.raises(UserError, match=r"time_s must hold one number.* for each of the 40"):
        walker[1].locate(walker[0].csi, time_s=time_s, **AXES)


def test_a_position_borrowed_from_doubted_neighbours_is_doubted_too(walker):
    field, model = walker
    los = np.where((TIME_S > 18) & (TIME_S < 26), 0, 1)
    smoothed = model.locate(field.csi, los=los, time_s=TIME_S, trajectory=np.zeros(40, int), **AXES)
    assert smoothed.status[SILENT] == "suspect" and smoothed.status[BLOCKED[0]] == "interpolated"
