import numpy as np
import pytest
import shapely
from shapely import LineString, box

from rooms import AREA, room_site, write_plan
from sites import make_site
from unilocpro import UserError
from unilocpro.formats.maps.reading import read_map
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.learning.methods import Method
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.shadows import extrude
from unilocpro.maps.site_scale import SiteScale
from unilocpro.maps.surroundings import drawn_regions, mesh_buildings, mesh_regions
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.tracer import Tracer
from unilocpro.settings.simulation import Tracing
from unilocpro.twin.atlas import Atlas

ROOM = (AREA, {"kind": "room", "height": 4})
WALL, PILLAR = (LineString([(8, 0), (8, 6)]), {"kind": "wall"}), (box(3, 7, 3.4, 7.4), {"kind": "obstacle"})


def planned(folder, *parts, position=(2, 3, 2.5), facing=(1, 0, 0)):
    site = make_site(position=position, axis=(0, 1, 0), facing=facing, antennas=8)
    site = site.model_copy(update={"map": write_plan(folder / "plan.geojson", *parts)})
    drawn = read_map(site)
    buildings = Buildings.of(drawn.footprints, drawn.heights_m, drawn.bases_m, drawn.plan)
    return site, buildings, drawn_regions(drawn, site, None)[0]


@pytest.mark.parametrize("position", [(0, 3, 2.5), (-0.04, 3, 2.5), (0.01, 3, 4)])
def test_an_outline_is_enough_and_a_station_may_be_on_its_wall_or_ceiling(tmp_path, position):
    _, buildings, regions = planned(tmp_path, ROOM, position=position)
    assert regions.los.area == pytest.approx(AREA.area, rel=0.02) and regions.nlos.is_empty
    assert len(buildings.partitions) == 4


def test_thin_walls_and_small_pillars_cast_shadows_and_a_low_wall_does_not(tmp_path):
    _, buildings, regions = planned(tmp_path, ROOM, WALL, PILLAR)
    places = np.array([[7.5, 3], [8.5, 3], [15, 9.4], [12, 9.5], [3.6, 8.6]])
    assert regions.in_los(places).tolist() == [True, False, False, True, False]
    assert buildings.heights_m.tolist() == [4]
    assert planned(tmp_path, ROOM, (WALL[0], {"kind": "wall", "height": 1}))[2].nlos.is_empty


@pytest.mark.parametrize("gap_m", [0, 0.15])
def test_neighbouring_rooms_share_one_wall(tmp_path, gap_m):
    other = box(16 + gap_m, 0, 20, 10), {"kind": "Room", "height": "3 m"}
    _, buildings, regions = planned(
        tmp_path, ROOM, other, (LineString([(16, 0), (16, 10)]), {"kind": "wall"})
    )
    assert shapely.intersects(buildings.plan.lines, LineString([(15, 5), (17, 5)])).sum() == 1
    assert regions.nlos.area == pytest.approx(40, rel=0.07)


def test_a_thin_wall_outdoors_is_kept():
    (wall,) = Buildings.of([box(0, 0, 8, 0.15), box(20, 0, 21, 1)], np.array([3.0, 3.0])).footprints
    assert wall.area == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("room", "message"),
    [
        ((AREA, {"kind": "room", "height": 1.2}), "not above the users"),
        ((WALL[0], {"kind": "room"}), "polygon"),
    ],
)
def test_an_impossible_room_is_refused(tmp_path, room, message):
    with pytest.raises(UserError, match=message):
        planned(tmp_path, room)


def test_a_mesh_with_a_ceiling_is_a_room_and_a_canopy_is_not():
    site = room_site()
    shell = extrude([AREA.buffer(0.2, join_style="mitre").difference(AREA)], np.array([4.0]))
    slab = extrude([AREA], np.array([4.3]), np.array([4.0]))
    mesh = np.concatenate([shell, slab, extrude([box(7, 4, 9, 6)], np.array([3.0]))])
    assert mesh_regions(mesh, site, None).outdoors.area == pytest.approx(AREA.area - 4, rel=0.02)
    buildings = mesh_buildings(mesh, AREA, site)
    assert buildings.heights_m.tolist() == [3] and buildings.plan.floor.covers(AREA.buffer(-0.01))
    assert not mesh_buildings(mesh, box(-50, -50, 50, 50), site).plan.indoors


def test_the_twin_of_a_plan_passes_through_walls_and_knows_how_they_move_its_paths(tmp_path):
    site, buildings, _ = planned(tmp_path, ROOM, WALL)
    users, moved_m = np.array([[5.0, 4.0], [12.0, 2.0]]), np.zeros(5)
    moved_m[np.flatnonzero((buildings.partitions[..., 1] == 10).all(axis=1))] = 0.1
    traced = []
    for world in (buildings, buildings.moved(moved_m)):
        tracer = Tracer(write_scene(world, AREA, site.carrier_hz, tmp_path, np.random.default_rng(0)), site)
        traced.append(tracer.trace(users, Tracing(rays=4000, refraction=True)))
    first = traced[0].paths[1:]
    assert traced[0].direct.tolist() == [True, False]
    assert first.length_m[first.present].min() == pytest.approx(np.linalg.norm([10, 1, 1]), abs=0.01)

    atlas = Atlas.of(users, traced[0].paths, traced[0].vertices, buildings, 0 * moved_m, site)
    before, after, true = (
        atlas.reading[0, :8, -1],
        atlas.corrected(moved_m)[0, :8, -1],
        traced[1].paths.length_m[0],
    )
    assert np.abs(after - before).max() > 0.1 and np.abs(after[:, None] - true).min(axis=1).max() < 0.005


def test_defaults_follow_the_place_and_what_the_user_or_the_paper_sets_does_not():
    room, street = SiteScale(0.2, True, False), SiteScale(1.0, False, False)
    pipeline = read_pipeline("quickstart", {"loss.triplet_far_m": 30, "site.subcarrier_spacing_hz": 1e6})
    ours, published = (
        Method.named(name).settings(pipeline, room) for name in ("unilocpro-twin", "uniloc-published")
    )
    assert (ours.transport.grid_spacing_m, ours.loss.triplet_far_m, ours.tracing.refraction) == (
        0.4,
        30,
        True,
    )
    assert ours.features.scales_m == pytest.approx((0.6, 2, 6)) and published.loss.triplet_near_m == 10
    assert Method.named("unilocpro").settings(pipeline, street) == pipeline
    assert Method.named("unilocpro").settings(read_pipeline("quickstart", {}), room).features.scales_m == (
        10,
        30,
    )
