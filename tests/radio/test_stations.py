import itertools

import numpy as np
import pyarrow as pa
import pytest
from scipy.optimize import least_squares

from sites import direct_paths, joint_site
from unilocpro.belief import agreement
from unilocpro.dissimilarity.metric import Block
from unilocpro.dissimilarity.table import METRICS
from unilocpro.errors import UserError
from unilocpro.locating.features import PathSetFeatures
from unilocpro.radio.channel import add_noise, synthesise_csi
from unilocpro.radio.echoes import echoes
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import clock_groups, delayed, first_readings, joined, separated, why_no_metres
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.learning import Features
from unilocpro.settings.site import Site
from unilocpro.storage.columns import path_columns, paths_of

CLOCKS = ("absolute", "shared", "independent")
USERS = np.random.default_rng(0).uniform((10, 10), (50, 30), (40, 2))


def heard(site, seed=0):
    offsets_m = np.random.default_rng(seed).uniform(-30, 30, (len(USERS), 5)) * (1, 1, 1, 1, 0)
    each = zip(site.stations, clock_groups(site), strict=True)
    return joined([delayed(direct_paths(USERS, own), offsets_m[:, group]) for own, group in each])


@pytest.mark.parametrize("clock", CLOCKS)
def test_exact_readings_give_exact_positions_under_every_clock(clock):
    site = joint_site(clock)
    fix = agreement.fix(first_readings(heard(site), site, Estimation()), site)
    # The mean of a belief from bearings alone lies a little beyond their crossing, where their fans are wider.
    np.testing.assert_allclose(fix.xy, USERS, atol=0.1 if clock == "independent" else 0.01)
    assert fix.sure.all()


def test_noisy_ranges_give_scipys_least_squares_and_a_spread_that_holds():
    site = joint_site("absolute", antennas=(1, 1, 1, 1))
    readings = first_readings(heard(site), site, Estimation())
    readings[..., -1] += np.random.default_rng(1).normal(0, 0.1, readings.shape[:2])
    stations, fix = np.array([own.position for own in site.base_stations]), agreement.fix(readings, site)
    for xy, true, ranges in zip(fix.xy, USERS, readings[..., -1], strict=True):
        best = least_squares(
            lambda at, seen=ranges: np.linalg.norm(stations - (*at, 1.5), axis=1) - seen, true
        )
        assert np.linalg.norm(xy - best.x) < 0.06
    assert (np.linalg.norm(fix.xy - USERS, axis=1) < 2.15 * fix.spread_m).all()


@pytest.mark.parametrize("clock", CLOCKS[:2])
def test_a_station_without_sight_is_outvoted_and_one_that_missed_the_sample_is_left_out(clock):
    site = joint_site(clock, antennas=(16, 8, 8, 8))
    readings = first_readings(heard(site), site, Estimation())
    readings[:, 0] += (0.4, 25)
    readings[::2, 1] = readings[3] = np.nan
    fix = agreement.fix(readings, site)
    assert np.isnan(fix.xy[3]).all() and not fix.sure[3]
    assert np.nanmax(np.linalg.norm(fix.xy - USERS, axis=1)) < 0.1


def test_a_position_that_nothing_checks_or_that_has_a_mirror_image_is_not_sure():
    site = joint_site("independent", antennas=(8, 8))
    assert not agreement.fix(first_readings(heard(site), site, Estimation()), site).sure.any()
    line = [{"position": (x, 0, 1.5), "antennas": 1} for x in (0, 20, 40, 60)]
    site = Site.parse(site.model_dump() | {"clock": "absolute", "base_stations": line}, "")
    assert not agreement.fix(first_readings(heard(site), site, Estimation()), site).sure.any()


@pytest.mark.parametrize("clock", CLOCKS[1:])
def test_features_and_dissimilarities_ignore_the_unknown_offsets_and_no_others(clock):
    site, features = joint_site(clock), PathSetFeatures.drawn(Features(), np.random.default_rng(0))
    one, other = heard(site, 1), heard(site, 2)
    np.testing.assert_allclose(features(one, site), features(other, site), atol=1e-3)
    for name, setting in (("gospa", 20.0), ("wasserstein", 0.1)):
        apart = [METRICS[name].compute(Block(0, 40, 40), paths, site, setting) for paths in (one, other)]
        np.testing.assert_allclose(*apart, atol=1e-6)
        assert apart[0].min() > 0
    first, *others = separated(one, site)
    late = joined([delayed(first, np.full(40, 9.0)), *others])
    assert np.allclose(features(one, site), features(late, site), atol=1e-3) == (clock == "independent")


def test_stations_of_any_shape_are_stored_joined_and_come_apart_again():
    site = joint_site("absolute")
    parts = [direct_paths(USERS, own) for own in site.stations]
    stored = paths_of(pa.table(path_columns(PathSets.concatenate([joined(parts)[:9], joined(parts)[9:]]))))
    for before, after in zip(parts, separated(stored, site), strict=True):
        np.testing.assert_array_equal(before.readings, after.readings)


def test_metres_are_promised_exactly_where_the_readings_fix_a_position():
    for clock, antennas in itertools.product(
        CLOCKS, [(1, 1), (1, 1, 1), (8, 1), (8, 8), (8, 1, 1), (8,), (1,)]
    ):
        site, slopes = joint_site(clock, antennas), []
        for own, group in zip(site.stations, clock_groups(site), strict=True):
            at = [
                direct_paths(USERS[:1] + nudge, own).readings[0, 0]
                for nudge in [(0, 0), (1e-3, 0), (0, 1e-3)]
            ]
            *angles, length = np.array([at[1] - at[0], at[2] - at[0]]).T * 1e3
            slopes += [
                [*length, *np.eye(5)[group][:4]],
                *([*by, 0, 0, 0, 0] for by in angles if own.base_station.is_array),
            ]
        fixed = np.linalg.matrix_rank(slopes, 1e-6) - np.linalg.matrix_rank(np.array(slopes)[:, 2:]) == 2
        assert (why_no_metres(site) is None) == fixed, (clock, antennas)


def test_one_antenna_finds_a_weak_first_arrival_through_any_pulse_and_nothing_in_noise():
    site, rng = joint_site("absolute", antennas=(1,)), np.random.default_rng(0)
    length_m = rng.uniform(20, 60, (30, 1)) + site.delay_bin_m * np.array([0, 5, 7, 11])
    gain = np.array([0.2, 1, 0.7, 0.5]) * np.exp(2j * np.pi * rng.random((30, 4)))
    csi = synthesise_csi(PathSets(gain, np.zeros((30, 4, 1)), length_m, np.full(30, 4)), site)
    csi *= np.exp(-(np.linspace(-1.8, 1.8, site.subcarriers) ** 6)).astype(np.float32)
    noise = add_noise(csi[0], -90, rng)
    csi = np.array([*(add_noise(sample, 25, rng) for sample in csi), noise, 0 * noise, np.nan * noise])
    found = echoes(csi, site, Estimation(), FrontEnd.ideal(site))
    assert found.status[29:].tolist() == ["ok", "no-path", "all-zero", "not-finite"]
    late_bins = (found.paths.length_m[:30, 0] - length_m[:, 0]) / site.delay_bin_m
    assert np.abs(late_bins).max() < 0.5 and abs(late_bins.mean()) < 0.1


def test_a_site_keeps_the_form_that_it_was_given_in_and_refuses_both():
    site = joint_site("shared")
    assert Site.parse(site.model_dump(mode="json"), "") == site and "base_station" not in site.model_dump()
    alone = joint_site("absolute", antennas=(8,))
    assert not alone.joint and "base_stations" not in alone.model_dump()
    with pytest.raises(UserError, match="not both"):
        Site.parse(site.model_dump() | {"base_station": alone.base_station}, "")
    with pytest.raises(UserError, match=r"'base_stations\.1\.axis' is missing"):
        Site.parse(
            site.model_dump()
            | {"base_stations": [alone.base_station, {"position": (0, 0, 0), "antennas": 4}]},
            "",
        )
