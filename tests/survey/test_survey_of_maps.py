import numpy as np
import pytest
import shapely

from courtyard import COURT, court_site, heard, traffic, users, yard_site
from unilocpro.belief.inference import Inference
from unilocpro.belief.law import Law
from unilocpro.belief.observations import observe
from unilocpro.belief.places import Places
from unilocpro.maps.buildings import Buildings
from unilocpro.settings.estimation import Estimation
from unilocpro.survey.surveying import survey

TRUE, AREA = court_site(), shapely.box(0, 0, 70, 40)
USERS = users(300, 0, COURT)
PATHS = heard(USERS, TRUE, 0, COURT)


def places(site=TRUE, boxes=COURT, detours=True):
    buildings = Buildings.of(
        [shapely.box(*box[:4]) for box in boxes], np.array([box[4] for box in boxes], float)
    )
    return Places(site, AREA, buildings, detours=detours)


def surveyed(site=TRUE, boxes=COURT):
    return survey(places(site, boxes), traffic(PATHS, site))


def test_a_right_description_gets_no_finding():
    assert surveyed().findings == ()


def test_walls_that_are_drawn_a_metre_off_do_not_move_a_lone_station():
    assert surveyed(boxes=[(box[0], box[1] + 1, box[2], box[3] + 1, box[4]) for box in COURT]).site == TRUE


def test_a_lone_panels_bearing_is_found_from_the_walls():
    found = surveyed(TRUE.turned(np.radians(4.5)))
    assert abs(np.degrees(np.arctan2(*found.site.base_station.front[1::-1]))) < 0.5
    assert found.buildings is None and "further clockwise" in found.findings[0].text


def test_a_building_that_is_drawn_too_low_is_raised():
    found = surveyed(boxes=[(*COURT[0][:4], 4), *COURT[1:]])
    # No path meets it higher than the station is.
    assert found.buildings.heights_m[0] > 8 and found.site == TRUE


def test_a_missing_building_is_drawn_where_its_wall_reflects():
    found = surveyed(boxes=[COURT[0], *COURT[2:]])
    added = shapely.union_all(found.buildings.footprints[3:])
    assert added.distance(shapely.Point(20, -2)) < 1 and not added.intersects(AREA.buffer(-1))
    assert any("lacks" in finding.text for finding in found.findings)


def test_a_building_that_is_gone_is_removed():
    found = surveyed(boxes=[*COURT, (8, 24, 16, 38, 15)])
    assert not shapely.intersects_xy(found.buildings.footprints, 12, 31).any()


def test_a_wall_that_is_drawn_elsewhere_is_moved():
    found = surveyed(boxes=[(0, 39, *COURT[0][2:]), *COURT[1:]])
    assert found.buildings.footprints[0].bounds[1] == pytest.approx(42, abs=0.7)


def test_a_map_is_shifted_against_several_stations():
    site, boxes = yard_site(), [(10, 10, 20, 20, 12), (34, 20, 46, 30, 12)]
    drawn = [(box[0] + 4, box[1], box[2] + 4, *box[3:]) for box in boxes]
    found = survey(
        places(site, drawn, detours=False), traffic(heard(users(400, 0, boxes), site, 0, boxes), site)
    )
    assert found.site == site and "further west" in found.findings[0].text
    assert shapely.total_bounds(found.buildings.footprints) == pytest.approx((10, 10, 46, 30), abs=1.5)


def test_ways_that_are_followed_again_equal_those_that_are_found_anew():
    observed, first = observe(PATHS[PATHS.count > 0][:30], TRUE, Estimation(), later=True), places()
    law, site = Law.prior(first, observed), TRUE.turned(0.05)
    before = Inference(first, law).search(observed)[1]
    again, anew = (Inference(own, law).search(observed)[1] for own in (first.with_site(site), places(site)))
    np.testing.assert_allclose(again, anew, atol=1e-3)
    assert np.mean(before - anew) > 1
