import numpy as np
import pytest

from courtyard import heard, traffic, users, yard_site
from unilocpro.belief.places import Places
from unilocpro.radio.stations import conjugated, joined, separated
from unilocpro.settings.site import Site
from unilocpro.survey.mixups import mixups
from unilocpro.survey.quadratic import Halves, Quadratic
from unilocpro.survey.surveying import survey

TRUE = yard_site()
PATHS = heard(users(160, 0), TRUE, 0)


def changed(number, site=TRUE, **keys):
    return site.with_station_at(number, site.stations[number].with_station(**keys))


def reordered(site, order):
    return site.with_stations([site.stations[number] for number in order])


def untangled(stated, paths=PATHS):
    return mixups(Places(stated), traffic(paths, stated))


def poses(site):
    return np.array([[*own.base_station.position, *own.base_station.axis] for own in site.stations])


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (reordered(TRUE, (1, 0, 2, 3)), "stations 0 and 1 are swapped"),
        (reordered(TRUE, (0, 2, 3, 1)), "station 1 is mislabelled: it stands where station 3"),
        (changed(2, axis=(1, 0, 0)), "station 2 are numbered against its axis"),
    ],
)
def test_a_mix_up_is_named_and_undone(stated, words):
    found = untangled(stated)
    assert words in "; ".join(finding.text for finding in found.findings)
    np.testing.assert_allclose(poses(found.poses.site), poses(TRUE))


@pytest.mark.parametrize("turn_deg", [-52, 19])
def test_a_turned_array_is_turned_back(turn_deg):
    found = untangled(TRUE.with_station_at(1, TRUE.stations[1].turned(np.radians(turn_deg))))
    (finding,) = found.poses.findings()
    assert "station 1 faces" in finding.text and ("anticlockwise" in finding.text) == (turn_deg < 0)
    np.testing.assert_allclose(poses(found.poses.site), poses(TRUE), atol=np.radians(1))


def test_one_conjugated_station_is_found():
    parts = separated(PATHS, TRUE)
    parts[3] = conjugated(parts[3], TRUE)
    found = untangled(TRUE, joined(parts)).poses.site
    assert [own.base_station.conjugated for own in found.stations] == [False, False, False, True]


@pytest.mark.parametrize(("copy", "of"), [(0, 2), (2, 0)])
def test_of_two_equal_stations_the_copy_is_ignored(copy, of):
    parts = separated(PATHS, TRUE)
    parts[copy] = parts[of]
    found = untangled(TRUE, joined(parts)).poses.site
    assert [own.base_station.ignored for own in found.stations] == [number == copy for number in range(4)]


def test_a_swap_that_symmetry_makes_ambiguous_is_a_fault_and_no_correction():
    corners = [{"position": (x, y, 3), "antennas": 1} for x, y in ((0, 0), (62, 0), (62, 40), (0, 40))]
    true = Site.parse(TRUE.model_dump() | {"base_stations": corners}, "test")
    stated = reordered(true, (1, 0, 2, 3))
    found = untangled(stated, heard(users(160, 0), true, 0))
    assert "0 and 1 are swapped" in found.fault and "2 and 3 are swapped" in found.fault
    assert found.poses.site == stated


def test_a_misplaced_station_and_a_cable_are_found_within_their_stated_deviations():
    stated = changed(1, changed(2, position=(40, 44, 4)), range_offset_m=-4.0)
    found = survey(Places(stated), traffic(_with_cable(PATHS, 1, 4.0), stated))
    texts = [finding.text for finding in found.findings]
    assert any("station 2 stands" in text and "further west" in text for text in texts), texts
    assert any("station 1 measures ranges" in text and "too long" in text for text in texts), texts
    np.testing.assert_allclose(poses(found.site), poses(TRUE), atol=0.6)
    assert abs(found.site.stations[1].base_station.range_offset_m) < 0.6 and found.gain > 1


def _with_cable(paths, number, length_m):
    parts = separated(paths, TRUE)
    parts[number] = parts[number].shifted(np.array([0, length_m]))
    return joined(parts)


@pytest.mark.parametrize("seed", range(4))
def test_a_carefully_surveyed_site_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    stated = TRUE.with_stations(
        [
            own.with_station(position=tuple(own.base_station.position + rng.normal(0, 0.1, 3))).turned(
                rng.normal(0, 0.005)
            )
            for own in TRUE.stations
        ]
    )
    found = survey(Places(stated), traffic(heard(users(160, seed), TRUE, seed), stated))
    assert (found.findings, found.site, found.fault) == ((), stated, None)
    assert any("shift" in text for text in found.unknown)


def test_stations_that_cannot_check_each_other_are_said_to():
    stated = yard_site(clock="independent")
    stated = stated.with_stations(stated.stations[:2])
    found = survey(Places(stated), traffic(heard(users(60, 0), stated, 0), stated))
    assert not found.findings and "cannot check each other" in found.unknown[0]


def test_two_errors_that_hide_each_other_are_chosen_together():
    # Their sum is measured finely, and is zero. Either alone can then explain nothing.
    curvature, true = np.array([[1.0, 0.96], [0.96, 1.0]]) * 200, np.array([1.0, -1.0])
    half = Quadratic(curvature @ true, curvature)
    narrow, wide, group = np.full(2, 0.02), np.full(2, 1.0), np.zeros(2, int)
    assert Halves(half, half, 1.0).chosen(narrow, wide, group).all()
    right = Quadratic(curvature @ (true / 50), curvature)
    assert not Halves(right, right, 1.0).chosen(narrow, wide, group).any()
