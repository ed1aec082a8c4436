"""One site in every vector format, and what can be wrong with each."""

import gzip
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from map_files import ORIGIN, on_earth, osm_elements, osm_json, osm_pbf, osm_xml, save, with_geometry
from unilocpro.errors import UserError
from unilocpro.formats.maps import features
from unilocpro.formats.maps.affine import applied, through
from unilocpro.formats.maps.osm_tags import structure_kind
from unilocpro.formats.maps.proposals import proposed_keys
from unilocpro.formats.maps.reading import read_map
from unilocpro.formats.settings.site_file import resolve_site
from unilocpro.settings.map_keys import ControlPoint
from unilocpro.settings.site import Site

BLOCK, ROOM = shapely.box(10, 20, 40, 30), shapely.box(-5, -5, 15, 7)
COURT = shapely.box(-60, 40, -20, 90) - shapely.box(-50, 50, -30, 70)
TOWN = [
    (BLOCK, {"building": "yes", "height": 12.5}),
    (COURT, {"building": "school", "building:levels": 2, "roof:height": 5}),
    (shapely.box(50, 50, 60, 55), {"building": "roof", "height": 6}),
    (shapely.box(70, 10, 76, 16), {"man_made": "silo"}),
    (shapely.box(0, 0, 90, 90), {"leisure": "park"}),
    (shapely.box(0, 60, 9, 70), {"demolished:building": "yes"}),
]
PRISMS = [(36, 0, 15), (50, 5.5, 6), (300, 0, 12.5), (1600, 0, 11)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def site_of(name, position=(0, 0, 20), **keys):
    band = {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 1e6, "subcarriers": 64}
    given = band | {"map": name, "base_station": {"position": position, "antennas": 1}} | keys
    site = resolve_site(Site.parse(given, "site"), Path())
    assert resolve_site(Site.parse(site.model_dump(), "stored"), Path()) == site
    return site


def read(name, position=(0, 0, 20), **keys):
    return read_map(site_of(name, position, **keys))


def assert_is_the_town(drawn):
    order = np.argsort(shapely.area(drawn.footprints))
    assert_allclose(np.column_stack([drawn.bases_m, drawn.heights_m])[order], np.array(PRISMS)[:, 1:])
    true = [TOWN[number][0] for number in (3, 2, 0, 1)]
    assert shapely.hausdorff_distance(np.array(drawn.footprints)[order], true).max() < 0.02
    assert drawn.guessed[order].tolist() == [True, False, False, False]


def zipped(name, pattern):
    with zipfile.ZipFile(name, "w") as archive:
        for file in Path().glob(pattern):
            archive.write(file, f"export/{file.name}")
            archive.writestr(f"__MACOSX/export/._{file.name}", b"\0")
    return name


@pytest.mark.parametrize(
    ("name", "crs"),
    [("t.shp", 4326), ("t.shp", 3857), ("t.gpkg", 25832), ("t.kml", 4326), ("t.kmz", 4326), ("t.zip", 31468)],
)
def test_a_town_that_gdal_saved_reads_the_same(name, crs):
    saved = save(Path(name.replace(".zip", ".shp")), TOWN, crs)
    assert_is_the_town(read(zipped(name, "t.[sdpc]*") if name != saved else name, (*ORIGIN, 20)))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.osm", osm_xml),
        ("t.osm.pbf", osm_pbf),
        ("t.json", osm_json),
        ("t.osm.gz", lambda elements: gzip.compress(osm_xml(elements))),
        ("interpreter", lambda elements: osm_xml(elements[::-1])),
        ("t.xml", lambda elements: osm_xml(with_geometry(elements))),
        ("t.json", lambda elements: osm_json(with_geometry(elements))),
    ],
)
def test_openstreetmaps_own_formats_read_the_same_in_any_order(name, write):
    Path(name).write_bytes(write(osm_elements(TOWN)))
    assert_is_the_town(read(name, (*ORIGIN, 20)))
    with pytest.raises(UserError, match="swapped"):
        read(name, (*ORIGIN[::-1], 20))


@pytest.mark.parametrize(("name", "write"), [("t.osm", osm_xml), ("t.pbf", osm_pbf)])
def test_a_wall_in_openstreetmap_may_be_open_or_closed(name, write):
    walls = [(shape, {"barrier": "wall"}) for shape in (BLOCK, shapely.LineString([(0, 0), (10, 0)]))]
    Path(name).write_bytes(write(osm_elements(walls)))
    assert_allclose(sorted(shapely.area(read(name, (*ORIGIN, 20)).footprints)), [3, 24], rtol=0.01)


def test_what_openstreetmap_deleted_or_lacks_is_not_built():
    elements = osm_elements([TOWN[0], TOWN[2], (ROOM, {"building": "yes"})])
    elements[-1]["action"] = "delete"
    Path("t.osm").write_bytes(osm_xml(elements[1:]))
    drawn = read("t.osm", (*ORIGIN, 20))
    assert drawn.heights_m.tolist() == [6] and "points are not all in the file: 1" in drawn.notes[0]
    Path("t.json").write_bytes(osm_json(elements[-3:]))
    with pytest.raises(UserError, match="out geom"):
        read("t.json")
    Path("t.json").write_text('{"elements": [], "remark": "runtime error: Query timed out"}')
    with pytest.raises(UserError, match=r"incomplete.*timed out"):
        read("t.json")


@pytest.mark.parametrize("name", ["t.shp", "t.gpkg", "t.kml", "t.kmz", "t.dxf", "t.zip", "t.osm", "t.pbf"])
def test_a_file_that_is_cut_short_is_refused(name):
    if writer := {"t.osm": osm_xml, "t.pbf": osm_pbf}.get(name):
        Path(name).write_bytes(writer(osm_elements(TOWN)))
    else:
        save(Path(name.replace(".zip", ".shp")), [(shape, {}) for shape, _ in TOWN], 4326)
        zipped(name, "t.[sdpc]*") if name == "t.zip" else None
    content = Path(name).read_bytes()
    cut = (
        content.index(b"HATCH", content.index(b"ENTITIES")) + 900
        if name == "t.dxf"
        else len(content) * 3 // 4
    )
    for kept in (cut, 0):
        Path(name).write_bytes(content[:kept])
        with pytest.raises(UserError, match=name):
            read(name, (*ORIGIN, 20))


def test_a_shapefile_needs_its_parts_and_may_be_told_its_crs():
    save(Path("t.shp"), TOWN, 25832)
    Path("t.prj").unlink()
    assert_is_the_town(read("t.shp", (*ORIGIN, 20), map_crs="EPSG:25832"))
    Path("t.dbf").unlink()
    with pytest.raises(UserError, match=r"t\.dbf is missing"):
        read("t.shp")


@pytest.mark.parametrize("ending", [".gpkg", ".pbf"])
def test_a_map_cannot_make_us_read_another_file(ending):
    other = Path(save(Path("other.geojson"), TOWN, 4326)).resolve()
    source = f'<OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    Path(f"t{ending}").write_text(f"<OGRVRTDataSource>{source}</OGRVRTDataSource>")
    with pytest.raises(UserError, match="damaged or not"):
        read(f"t{ending}", (*ORIGIN, 20))
    # Left to itself GDAL follows it, and the caller's own GDAL is as it was.
    assert pyogrio.read_info(f"t{ending}")["features"] == len(TOWN)


def test_a_link_in_kml_is_not_followed():
    save(Path("other.kml"), TOWN, 4326)
    link = f"<NetworkLink><Link><href>{Path('other.kml').resolve()}</href></Link></NetworkLink>"
    Path("t.kml").write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{link}</Document></kml>')
    with pytest.raises(UserError, match="no polygons"):
        read("t.kml", (*ORIGIN, 20))


@pytest.mark.parametrize("name", ["t.shp", "t.gpkg", "t.kml"])
def test_a_folder_may_have_any_name(name):
    Path("plain").mkdir()
    save(Path("plain") / name, TOWN, 4326)
    Path("plain").rename("Süd! {1}; a?b")
    assert_is_the_town(read(f"Süd! {{1}}; a?b/{name}", (*ORIGIN, 20)))


def test_google_earths_raised_polygon_is_as_high_as_it_is_drawn():
    ring = " ".join(f"{lon},{lat},21" for lon, lat in on_earth(BLOCK).exterior.coords)
    polygon = f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
    marks = "".join(
        f"<Placemark><Polygon><altitudeMode>{mode}</altitudeMode>{polygon}</Polygon></Placemark>"
        for mode in ("relativeToGround", "absolute")
    )
    Path("t.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'
    )
    assert read("t.kml", (*ORIGIN, 20)).heights_m.tolist() == [21, 15]


def register(name, buildings="Gebäude"):
    """A town's own data, with each layer in another coordinate system."""
    save(Path(name), [(ROOM, {"nr": 1})], 4326, layer="Flurstücke")
    return save(Path(name), [(BLOCK, {"nr": 1, "Boden": 520, "HOEHE": 40})], 25832, layer=buildings)


def test_layers_and_heights_are_proposed_and_can_be_named():
    drawn = read(register("t.gpkg"), (*ORIGIN, 20))
    assert len(drawn.footprints) == 1 and drawn.footprints[0].hausdorff_distance(BLOCK) < 0.01
    assert "left out: 'Flurstücke'" in drawn.notes[0] and "column 'hoehe'" in drawn.notes[1]
    keys = proposed_keys(Path("t.gpkg")).keys
    assert keys["map_layers"] == {"buildings": ["Gebäude"]}
    for unit, height_m in (("metres", 40), ("feet", 12.192), ("levels", 120)):
        drawn = read("t.gpkg", (*ORIGIN, 20), **keys | {"map_height_unit": unit})
        assert drawn.heights_m.tolist() == [pytest.approx(height_m)]
    for wrong in ({"map_layers": {"buildings": "Gebaude"}}, {"map_height_column": "hohe"}):
        with pytest.raises(UserError, match="did you mean"):
            read("t.gpkg", (*ORIGIN, 20), **wrong)


def test_layers_that_say_nothing_must_be_named():
    with pytest.raises(UserError, match=r"'Flurstücke', 'AX_31001'.*map_layers"):
        read(register("t.gpkg", "AX_31001"), (*ORIGIN, 20))
    assert len(read("t.gpkg", (*ORIGIN, 20), map_layers={"buildings": "ax_31001"}).footprints) == 1


def drawing(scale, code=None):
    """An architect's floor: a room in four strokes, a wall in its two faces, a pillar and a desk."""
    corners = list(ROOM.exterior.coords)
    parts = [(shapely.LineString(corners[n : n + 2]), "Rooms") for n in range(4)]
    parts += [(shapely.LineString([(x, -5), (x, 4)]), "A-WALL") for x in (6, 6.1)]
    parts += [(shapely.box(9, 0, 10, 1).exterior, "S-COLS"), (shapely.box(1, 1, 3, 2), "A-FURN")]
    scaled = [(shapely.transform(shape, lambda xy: xy * scale), {"Layer": layer}) for shape, layer in parts]
    return save(Path("t.dxf"), scaled, **{"INSUNITS": code} if code else {})


@pytest.mark.parametrize(
    ("scale", "code", "keys"),
    [
        (1, None, {}),
        (1000, None, {}),
        (100, "CENTIMETERS", {}),
        (1 / 0.3048, "FEET", {}),
        (1 / 0.0254, None, {"map_units": "inches"}),
        (
            7,
            None,
            {"map_control_points": [{"at": [0, 0], "position": [0, 0]}, {"at": [7, 14], "position": [1, 2]}]},
        ),
    ],
)
def test_an_architects_drawing_is_read_in_its_unit(scale, code, keys):
    drawn = read(drawing(scale, code), (0, 0, 2.5), **keys)
    assert drawn.region.hausdorff_distance(ROOM) < 0.01 and len(drawn.plan.partitions) == 5
    assert shapely.area(drawn.footprints).round(3).tolist() == [1] and "left out: 'A-FURN'" in " ".join(
        drawn.notes
    )


def test_a_unit_that_gives_no_building_is_refused():
    with pytest.raises(UserError, match=r"names millimetres as its unit.*map_units"):
        read(drawing(1, "MILLIMETERS"))


def test_a_drawings_only_layer_is_told_by_its_shapes():
    drawn = read(save(Path("t.dxf"), [(shapely.force_3d(BLOCK, 12), {}), (COURT, {})]))
    assert drawn.heights_m.tolist() == [12, 15] and shapely.area(drawn.footprints).tolist() == [300, 1600]
    with pytest.raises(UserError, match="map_layers"):
        read("t.dxf", (20, 25, 2))
    assert read("t.dxf", (20, 25, 2), map_layers={"rooms": 0}).plan.indoors


@pytest.mark.parametrize("name", ["t.shp", "t.gpkg", "t.geojson", "t.osm"])
def test_of_a_large_file_only_what_the_radio_reaches_is_built(name, monkeypatch):
    for module in ("features", "gis_files"):
        monkeypatch.setattr(f"unilocpro.formats.maps.{module}.READ_WHOLE", features.SAMPLED)
    far = [(shapely.box(x, 400, x + 9, 409), {"building": "yes"}) for x in range(0, 1200, 20)]
    if name == "t.osm":
        Path(name).write_bytes(osm_xml(osm_elements(far + TOWN)))
    else:
        save(Path(name), far + TOWN, 3857)
    site = site_of(name, (*ORIGIN, 20))
    assert_is_the_town(read_map(site))
    assert len(read_map(site, (-1, 390, 95, 420)).footprints) == 5
    assert len(read_map(site_of(name, (ORIGIN[0], ORIGIN[1] - 0.02, 20))).footprints) > 40


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"building": "bridge"}, (4, 7)),
        ({"building": "bridge", "height": 20}, (17, 20)),
        ({"building": "bridge", "building:levels": 2}, (4, 10)),
        ({"man_made": "canopy"}, (4, 4.5)),
        ({"man_made": "storage_tank"}, (0, 15)),
        ({"building": "yes", "building:levels": 0, "roof:levels": 1}, (0, 3)),
        ({"building": "yes", "height": 9, "roof:height": 5}, (0, 9)),
        ({"building": "apartments", "parking": "underground"}, (0, 15)),
        ({"amenity": "school", "height": 8}, (0, 8)),
        ({"use": "barn"}, (0, 15)),
    ],
)
def test_what_stands_has_the_prism_that_its_tags_mean(tags, expected):
    drawn = read(save(Path("t.geojson"), [(BLOCK, tags)]))
    assert (*drawn.bases_m, *drawn.heights_m) == expected


@pytest.mark.parametrize(
    "tags",
    [
        {"razed:building": "yes", "height": "9"},
        {"building": "proposed"},
        {"golf": "green"},
        {"playground": "sandpit"},
        {"shop": "bakery"},
        {"building": "parking", "parking": "underground"},
        {"natural": "wood", "height": "20"},
        {"man_made": "tower", "tower:construction": "lattice"},
        {"man_made": "bridge"},
        {"area:highway": "footway"},
        {"osm_id": "7", "a_key_of_tomorrow": "yes"},
    ],
)
def test_what_is_not_known_to_stand_blocks_nothing(tags):
    assert structure_kind(tags) is None


def test_among_tagged_buildings_an_unknown_tag_is_none():
    others = [(ROOM, {"piste:type": "sled"}), (COURT, {"name": "Annex"})]
    assert shapely.area(read(save(Path("t.geojson"), TOWN[:1] + others)).footprints).tolist() == [300, 1600]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(-900, 900)] * 2), min_size=4, max_size=4, unique=True), st.booleans())
def test_control_points_land_on_their_places_and_keep_angles(points, down):
    matrix = through([ControlPoint(at=points[n], position=points[n + 2]) for n in (0, 1)], rows_run_down=down)
    assert_allclose(applied(matrix, np.array(points[:2])), points[2:], atol=1e-6)
    determinant = np.linalg.det(matrix[:, :2])
    assert_allclose(matrix[:, :2] @ matrix[:, :2].T / abs(determinant), np.eye(2), atol=1e-9)
    assert (determinant < 0) == down


def test_geojson_needs_neither_gdal_nor_pillow():
    station = {"position": [0, 0, 9]}
    Path("site.yaml").write_text(json.dumps({"map": save(Path("t.geojson"), TOWN), "base_station": station}))
    code = "import sys, pathlib; from unilocpro.formats.settings.site_file import read_site; "
    code += "read_site(pathlib.Path('site.yaml')); print(sys.modules.keys() & {'pyogrio', 'rasterio', 'PIL'})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
