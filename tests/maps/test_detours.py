import numba
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from sites import block_site, make_site
from unilocpro.belief.evidence import WAY_COUNT
from unilocpro.belief.inference import Inference
from unilocpro.belief.law import Law
from unilocpro.belief.observations import first_only
from unilocpro.belief.places import Places
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.locating.receiver import Measured
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import draw_positions, target_grid
from unilocpro.maps.walls import WallGrid, crossings
from unilocpro.radio.paths import PathSets
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Tracer
from unilocpro.settings.simulation import Tracing

SITE, BUILDINGS, REGIONS = block_site()


@numba.njit
def walls_between(a, b, grid):
    return crossings(a, b, grid, len(grid.walls))


def ways_to(users, buildings, site):
    """As the evidence expects them: those of each user's cell, carried to the user along their slopes."""
    places, observed = (
        Places(site, buildings=buildings, detours=True),
        first_only(np.ones((len(users), 1, 2))),
    )
    found = Inference(places, Law.prior(places, observed)).explain(
        observed, users, parts=("stations", "ways")
    )
    ways = found.ways[:, 0]
    return PathSets(
        1 + 0j * ways[..., 0], ways[..., :1], ways[..., 2], found.stations[:, 0, WAY_COUNT].astype(int)
    )


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    rng = np.random.default_rng(0)
    users = draw_positions(REGIONS.nlos, 50, rng)
    files = write_scene(BUILDINGS, REGIONS.area, SITE.carrier_hz, tmp_path_factory.mktemp("scene"), rng)
    paths = Tracer(files, SITE).trace(users, Tracing(depth=2)).paths
    return users[paths.count > 0], paths[paths.count > 0]


def test_the_way_over_a_roof_is_the_shortest_that_touches_its_edge():
    site, wide = make_site(), Buildings.of([shapely.box(-500, 10, 500, 20)], [12.0])
    # The middle of a cell.
    station, user = np.array(site.base_station.position), np.array([14.25, 23.25, 1.5])
    best = minimize_scalar(
        lambda x: np.linalg.norm((x, 20, 12) - station) + np.linalg.norm((x, 20, 12) - user)
    )
    ways = ways_to(user[None, :2], wide, site)
    assert ways.length_m[0, 0] == pytest.approx(best.fun, rel=1e-6)
    assert ways.cosine[0, 0, 0] == pytest.approx(
        best.x / np.linalg.norm((best.x, 20, 12) - station), abs=1e-6
    )


def test_sionna_finds_the_ways_and_its_first_arrivals_take_them(traced):
    users, paths = traced
    ways = ways_to(users, BUILDINGS, SITE)
    apart = np.abs(paths.readings[:, :, None] - ways.readings[:, None]) * (100, 1)
    same = (apart.max(axis=3) < 0.1) & paths.present[:, :, None] & ways.present[:, None]
    first = np.where(paths.present, paths.length_m, np.inf).argmin(axis=1)
    assert same[np.arange(len(users)), first].any(axis=1).mean() > 0.9
    assert same.any(axis=1)[ways.present].mean() > 0.75


def test_paths_alone_find_users_out_of_sight_and_say_how_well(traced):
    users, paths = traced
    locator, unknown = (
        Locator(SITE, "map-based", area=REGIONS.area, buildings=BUILDINGS),
        np.full(len(users), np.nan),
    )
    found = locate(locator.with_law(paths, unknown, None), Measured.of_paths(paths), unknown)
    error_m = np.linalg.norm(found.xy - users, axis=1)
    assert np.median(error_m) < 0.5 and (error_m < 3 * found.radius_m)[found.status == "ok"].all()
    assert np.mean(found.branch == "map-based") > 0.8


@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_the_walls_in_the_way_are_those_that_shapely_finds(seed):
    rng = np.random.default_rng(seed)
    ends = rng.uniform(0, 50, (60, 1, 2)) + rng.normal(0, 5, (60, 2, 2))
    grid = WallGrid.of(np.dstack([ends, np.tile((0, 3), (60, 1))]))
    for line in rng.uniform(-20, 70, (30, 2, 2)):
        expected = shapely.intersects(shapely.linestrings(ends), shapely.LineString(line)).sum()
        assert [walls_between((*line[0], z), (*line[1], z), grid) for z in (1.0, 4.0)] == [expected, 0]


def test_ways_are_the_same_on_a_national_grid():
    far, places = np.array([500_000.0, 5_400_000.0]), target_grid(REGIONS.nlos, 5.0, None)[0]
    moved = Buildings.of(shapely.transform(BUILDINGS.outlines, lambda xy: xy + far), BUILDINGS.heights_m)
    site = SITE.with_station(position=tuple(np.add(SITE.base_station.position, (*far, 0))))
    here, there = ways_to(places, BUILDINGS, SITE), ways_to(places + far, moved, site)
    np.testing.assert_allclose(there.readings[:, 0], here.readings[:, 0], atol=1e-4)
