import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

from sites import direct_paths, joint_site, outside_data
from unilocpro import Model, UserError
from unilocpro.cli.main import main
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.formats.settings.site_file import read_site
from unilocpro.locating.examination import locate_recording
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.radio.stations import clock_groups, delayed

USERS = np.random.default_rng(0).uniform((10, 10), (50, 30), (30, 2))


def recorded(site):
    """Each station's CSI. The offsets are large enough to wrap."""
    rng = np.random.default_rng(0)
    offsets_m = rng.uniform(-400, 400, (len(USERS), 5)) * (1, 1, 1, 1, 0)
    return [
        np.array(
            [
                add_noise(one, 25, rng)
                for one in synthesise_csi(delayed(direct_paths(USERS, own), offsets_m[:, group]), own)
            ]
        )
        for own, group in zip(site.stations, clock_groups(site), strict=True)
    ]


def saved(site, folder):
    (folder / "site.yaml").write_text(yaml.safe_dump(site.model_dump(mode="json")))
    return folder / "site.yaml"


@pytest.mark.parametrize("clock", ["absolute", "shared", "independent"])
def test_stations_of_every_size_locate_together_and_may_miss_a_sample(clock, tmp_path):
    site = joint_site(clock)
    parts = recorded(site)
    parts[3][::3] = 0
    csi = np.concatenate(parts, axis=1)
    csi[7] = 0
    with warnings.catch_warnings(action="error"):
        found = Model.from_site(saved(site, tmp_path)).locate(csi)
    error_m = np.delete(np.linalg.norm(found.xy - USERS, axis=1), 7)
    assert found.status.tolist() == ["ok"] * 7 + ["all-zero"] + ["ok"] * 22
    assert error_m.max() < 0.3 and (error_m < np.delete(found.radius_m, 7)).all()


@pytest.mark.parametrize(
    ("declared", "true"), [("absolute", "shared"), ("absolute", "independent"), ("shared", "independent")]
)
def test_a_clock_that_is_looser_than_declared_is_named_and_no_row_is_ok(declared, true, tmp_path):
    with pytest.warns(UserWarning, match=f"set the site's clock to {true}$"):
        found = Model.from_site(saved(joint_site(declared), tmp_path)).locate(
            np.hstack(recorded(joint_site(true)))
        )
    assert set(found.status) == {"suspect"}


def test_a_site_that_cannot_give_metres_is_told_what_would_help(tmp_path):
    site = joint_site("independent", antennas=(8, 1))
    with pytest.raises(UserError, match="takes two arrays"):
        Model.from_site(saved(site, tmp_path)).locate(np.hstack(recorded(site)))


def test_a_stored_model_keeps_each_stations_radio():
    site = joint_site("shared")
    csi = np.hstack(recorded(site))
    csi[:, 18] = 0
    _, measured, verdict = locate_recording(
        Locator(site), lambda start, stop: csi[start:stop], len(csi), None
    )
    assert any(
        note.startswith("at base_stations.1, there is no usable signal on 1 of 8") for note in verdict.notes
    )
    trained = verdict.locator.with_experience(measured)
    opened = decode_model(encode_model(trained).__getitem__, "the model")
    assert [receiver.front_end.live_antennas.sum() for receiver in opened.receivers] == [16, 7, 8, 1]
    np.testing.assert_array_equal(
        locate(opened, opened.measure(csi), np.ones(30)).xy, locate(trained, measured, np.ones(30)).xy
    )


@pytest.mark.parametrize("timed", [False, True])
def test_a_file_for_each_station_is_joined_by_row_or_by_time(timed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site, listed = joint_site("shared"), []
    for number, csi in enumerate(recorded(site)):
        kept = np.delete(np.arange(30), [number, 20 + number] * timed)[:: -1 if timed and number == 2 else 1]
        np.save(f"{number}.npy", csi[kept].conj() if number == 1 else csi[kept])
        pd.DataFrame({"time_s": kept + 0.03 * number}).to_csv(f"{number}.csv", index=False)
        listed.append(
            {"file": f"{number}.npy", "conjugate": number == 1}
            | ({"table": f"{number}.csv"} if timed else {})
        )
    (tmp_path / "files.yaml").write_text(yaml.safe_dump({"stations": listed}))
    main(["import", "files.yaml", "--site", str(saved(site, tmp_path)), "--out", "dataset"])
    main(["locate", "dataset", "--site", "site.yaml"])
    assert np.abs(pd.read_csv("positions.csv")[["x", "y"]].to_numpy() - USERS).max() < 0.4
    main(["inspect", "files.yaml", "--site", "site.yaml", "--out", "health.html"])
    assert (tmp_path / "health.html").read_text().count("data:image/png") > 12


def test_files_that_cannot_be_joined_are_refused_with_the_reason(tmp_path):
    site = joint_site("absolute", antennas=(8, 8))
    model, (first, second) = Model.from_site(saved(site, tmp_path)), recorded(site)
    np.save(tmp_path / "a.npy", first), np.save(tmp_path / "b.npy", second[:20])
    for name, times in (("a", np.arange(30)), ("b", 900 + np.arange(20))):
        pd.DataFrame({"time_s": times}).to_csv(tmp_path / f"{name}.csv", index=False)
    for text, reason in {
        "[a.npy]": "lists 1 files, but the site has 2",
        "[a.npy, b.npy]": "30, 20 samples",
        "[a.npy, files.yaml]": "a list again",
        "[{file: a.npy, table: a.csv}, {file: b.npy, table: b.csv}]": "need one clock",
    }.items():
        (tmp_path / "files.yaml").write_text(f"stations: {text}")
        with pytest.raises(UserError, match=reason):
            model.locate(tmp_path / "files.yaml")


def test_stations_given_in_degrees_are_placed_in_metres_from_the_first(tmp_path):
    stations = [{"position": [21.0, 52.0 + north, 3], "antennas": 1} for north in (0, 0.001)]
    values = joint_site("absolute").model_dump(mode="json") | {
        "base_stations": stations,
        "map": "none.geojson",
        "map_units": "degrees",
    }
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(values))
    site = read_site(tmp_path / "site.yaml", need_map=False)
    np.testing.assert_allclose(
        [own.position for own in site.base_stations], [(0, 0, 3), (0, 111.27, 3)], atol=0.01
    )


def test_a_measured_flat_is_located_no_worse_than_by_the_chips_own_ranges():
    folder = outside_data("warsaw-uwb")
    found = Model.from_site(folder / "site.yaml").locate(folder / "csi.npy")
    assert np.linalg.norm(found.xy - pd.read_csv(folder / "truth.csv").to_numpy(), axis=1).mean() < 0.6
