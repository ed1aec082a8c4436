import numpy as np
import pytest
import shapely
from scipy.optimize import minimize_scalar

from sites import block_site, make_site
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.detours import Detours
from unilocpro.maps.evidence import Retracer, likeliest_places
from unilocpro.maps.prior import draw_positions, target_grid
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Tracer
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.simulation import Tracing

SITE, BUILDINGS, REGIONS = block_site()


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    rng = np.random.default_rng(0)
    users = draw_positions(REGIONS.nlos, 50, rng)
    files = write_scene(BUILDINGS, REGIONS.area, SITE.carrier_hz, tmp_path_factory.mktemp("scene"), rng)
    paths = Tracer(files, SITE).trace(users, Tracing(depth=2)).paths
    return users[paths.count > 0], paths[paths.count > 0]


def test_the_way_over_a_roof_is_the_shortest_that_touches_its_edge():
    site, wide = make_site(), Buildings.of([shapely.box(-500, 10, 500, 20)], [12.0])
    station, user = np.array(site.base_station.position), np.array([14, 23, 1.5])
    best = minimize_scalar(
        lambda x: np.linalg.norm((x, 20, 12) - station) + np.linalg.norm((x, 20, 12) - user)
    )
    ways = Detours.to(user[None, :2], wide, site).paths
    assert ways.length_m[0, 0] == pytest.approx(best.fun)
    assert ways.cosine[0, 0, 0] == pytest.approx(
        best.x / np.linalg.norm((best.x, 20, 12) - station), abs=1e-6
    )


def test_sionna_finds_the_ways_and_its_first_arrivals_take_them(traced):
    users, paths = traced
    ways = Detours.to(users, BUILDINGS, SITE).paths
    apart = np.abs(paths.readings[:, :, None] - ways.readings[:, None]) * (100, 1)
    same = (apart.max(axis=3) < 0.02) & paths.present[:, :, None] & ways.present[:, None]
    first = np.where(paths.present, paths.length_m, np.inf).argmin(axis=1)
    assert same[np.arange(len(users)), first].any(axis=1).mean() > 0.9
    assert same.any(axis=1)[ways.present].mean() > 0.75


def test_paths_alone_find_users_out_of_sight(traced):
    users, paths = traced
    retracer = Retracer.of(target_grid(REGIONS.nlos, 1.0, None), 1.0, BUILDINGS, SITE, Estimation())
    assert np.median(np.linalg.norm(retracer.positions(paths)[0] - users, axis=1)) < 1.5


def test_ways_are_the_same_on_a_national_grid():
    far, places = np.array([500_000.0, 5_400_000.0]), target_grid(REGIONS.nlos, 5.0, None)[0]
    moved = Buildings.of(shapely.transform(BUILDINGS.outlines, lambda xy: xy + far), BUILDINGS.heights_m)
    site = SITE.with_station(position=tuple(np.add(SITE.base_station.position, (*far, 0))))
    here, there = Detours.to(places, BUILDINGS, SITE).paths, Detours.to(places + far, moved, site).paths
    np.testing.assert_allclose(there.readings[:, 0], here.readings[:, 0], atol=1e-6)


def test_a_map_whose_ways_lead_nowhere_gives_no_evidence():
    grid, nothing = target_grid(REGIONS.nlos, 2.0, None), Buildings.of([], np.zeros(0))
    enclosing = Buildings.of([shapely.Point(SITE.base_station.position[:2]).buffer(3, 2)], [90.0])
    assert [Retracer.of(grid, 2.0, world, SITE, Estimation()) for world in (nothing, enclosing)] == [
        None,
        None,
    ]


def test_of_two_modes_the_likelier_is_taken_and_not_a_place_between():
    places = np.array([[0.0, 0], [100, 0]])
    found = likeliest_places(np.log([[0.8, 0.2], [0.2, 0.8]]), places, np.full(2, 0.5))
    np.testing.assert_allclose(found, places, atol=0.5)
