import warnings
from dataclasses import replace

import numpy as np
import pytest
import yaml

from rooms import AREA, room_csi, room_site, walks, write_download, write_plan
from unilocpro import Model
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.locating.examination import locate_recording
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.locating.radios import examine_radios
from unilocpro.motion.timeline import Timeline

XY, TIME_S, WALK = walks(8)
TURN_DEG, CABLE_M = np.array([3, -3, 2, -2]), np.array([4, -6, 0, 2])
PHASES = np.random.default_rng(0).uniform(0, 7, (2, 32))


def error_m(xy, true=XY):
    return np.linalg.norm(xy - true, axis=1)


def located(locator, csi):
    return locate_recording(locator, lambda start, stop: csi[start:stop], len(csi), None)


@pytest.fixture(scope="module")
def heard():
    return Locator(room_site(), area=AREA).measure(room_csi(XY))


@pytest.mark.parametrize(("clock", "most_m"), [("shared", 0.2), ("independent", 0.35)])
def test_unresolved_echoes_leave_decimetres_and_walks_less_and_no_ok_row_misleads(heard, clock, most_m):
    unknown, timeline = np.full(len(XY), np.nan), Timeline.of(TIME_S, WALK)
    locator = Locator(room_site(clock=clock), area=AREA).with_law(heard.paths, unknown, timeline)
    alone, walked = (locate(locator, heard, unknown, along) for along in (None, timeline))
    assert error_m(walked.xy).mean() < 0.9 * error_m(alone.xy).mean() < 0.9 * most_m
    for found in (alone, walked):
        ok, ratio = found.status == "ok", error_m(found.xy) / found.radius_m
        assert ok.mean() > 0.85 and np.mean(ratio[ok] < 1) > 0.8 and np.mean(ratio[ok] > 3) < 0.01


def test_a_station_may_miss_samples_and_no_station_any(heard):
    csi, locator = room_csi(XY[:20]), Locator(room_site(), area=AREA)
    csi[::2, :8], csi[5] = 0, 0
    found = locate(locator, locator.measure(csi), np.full(20, np.nan))
    assert found.reason[5] == found.status[5] == "all-zero" and np.nanmax(error_m(found.xy, XY[:20])) < 1
    assert locate(locator, heard[:0], np.zeros(0)).xy.shape == (0, 2)


def test_phases_cables_and_bearings_are_learned_and_learned_again_after_a_restart():
    locator = Locator(room_site(calibrated=False), area=AREA)
    positions, measured, verdict = located(locator, room_csi(XY, TURN_DEG, CABLE_M, PHASES[0]))
    assert not verdict.warnings and error_m(positions.xy).mean() < 0.25
    for receiver, declared, turn_deg, cable_m in zip(
        verdict.locator.receivers, locator.receivers, TURN_DEG, CABLE_M, strict=True
    ):
        sine = np.cross(declared.site.base_station.axis, receiver.site.base_station.axis)[2]
        assert np.degrees(sine) == pytest.approx(turn_deg, abs=2)
        assert 3e8 * receiver.front_end.antenna_delay_s.mean() == pytest.approx(cable_m, abs=0.4)
    assert sum("a cable delay of" in note for note in verdict.notes) == 4

    restarted = room_csi(XY[::2], TURN_DEG, CABLE_M, PHASES[1])
    positions, _, verdict = located(verdict.locator.with_experience(measured), restarted)
    assert "calibrated again" in verdict.warnings[0] and error_m(positions.xy, XY[::2]).mean() < 0.3


def test_a_user_who_stands_still_calibrates_nothing():
    csi = room_csi(np.tile(XY[0], (40, 1)), TURN_DEG, CABLE_M, PHASES[0])
    positions, _, verdict = located(Locator(room_site(calibrated=False), area=AREA), csi)
    assert "could not be calibrated" in verdict.warnings[0] and set(positions.status) == {"suspect"}
    assert any("do not fix" in note for note in verdict.notes)


def test_phases_that_are_not_declared_unknown_give_no_ok_row():
    positions, _, verdict = located(Locator(room_site(), area=AREA), room_csi(XY[::6], phases=PHASES[0]))
    assert "calibrated to false" in verdict.warnings[0] and set(positions.reason) == {"site-fault"}


def test_cables_that_are_not_declared_unknown_widen_the_law_and_mislead_nobody():
    positions = located(Locator(room_site(), area=AREA), room_csi(XY[::6], cable_m=3 * CABLE_M))[0]
    ratio = error_m(positions.xy, XY[::6]) / positions.radius_m
    assert np.mean(ratio < 1) > 0.85 and ratio.max() < 3 and np.median(positions.radius_m) < 1


def test_a_dichasus_download_needs_only_its_floor_plan(tmp_path):
    file = write_download(tmp_path, room_site(), room_csi(XY[:120]), TIME_S[:120] + 99 * WALK[:120], XY[:120])
    write_plan(tmp_path / "plan.geojson", (AREA, {"kind": "room", "height": 4}))
    (tmp_path / "run.yaml").write_text(f"site: {{map: plan.geojson}}\ndata: {file.name}")
    site = read_pipeline(str(tmp_path / "run.yaml"), {}).site
    assert site.calibrated and site.clock == "shared"
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site.model_dump(mode="json")))
    with warnings.catch_warnings(action="error"):
        assert error_m(Model.from_site(tmp_path / "site.yaml").locate(file).xy, XY[:120]).mean() < 0.2

    (tmp_path / "reftx-offsets-dichasus-t1.json").unlink()
    assert not read_pipeline(str(tmp_path / "run.yaml"), {}).site.calibrated


def test_a_still_channel_is_taken_neither_for_dead_subcarriers_nor_for_the_radio():
    rng, tones = np.random.default_rng(0), np.arange(40)
    waves = np.outer(np.ones(8), np.exp(-0.1j * tones)) - np.outer(
        np.exp(0.3j * np.arange(8)), np.exp(-0.25j * tones)
    )
    csi = waves * np.exp(1j * rng.uniform(-2, 2, (40, 1, 1)) * tones) + 0.01 * rng.normal(size=(40, 8, 40))
    (front_end,) = examine_radios(csi, Locator(room_site().stations[0])).front_ends
    assert front_end.live.all() and not front_end.calibrated


def test_single_antennas_in_a_narrow_band_know_how_rough_they_are():
    site = room_site()
    site = site.with_stations([own.with_station(antennas=1, second_axis=None) for own in site.stations])
    found = located(Locator(site, area=AREA), room_csi(XY[::4])[:, ::8])[0]
    assert np.mean(error_m(found.xy, XY[::4]) > found.radius_m) < 0.2


@pytest.mark.parametrize("calibrated", [True, False])
def test_single_samples_raise_no_false_alarm_but_new_phases_do_not_pass(calibrated):
    locator, csi = Locator(room_site(calibrated=calibrated), area=AREA), room_csi(XY[::12])
    locator = locator.with_radios([receiver.radio for receiver in locator.receivers]).with_experience(
        locator.measure(csi)
    )
    # As if all training samples had been unusually clean.
    receivers = [
        replace(receiver, experience=replace(receiver.experience, misfit_db=-99))
        for receiver in locator.receivers
    ]
    good, bad = (
        [located(locator.with_receivers(receivers), sample[None])[0].status[0] for sample in samples]
        for samples in (csi, csi * np.exp(1j * PHASES[0, :, None]))
    )
    assert good.count("ok") >= 38 and "ok" not in bad
