"""Rasters of a known surface, and what stands on them."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyproj import Transformer
from rasterio.transform import Affine
from scipy.interpolate import RegularGridInterpolator

from map_files import ORIGIN, on_earth, save
from unilocpro.errors import UserError
from unilocpro.formats.maps.geodesy import to_metres
from unilocpro.formats.settings.site_file import resolve_site
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.maps.terrain import Relief, ground_mesh, ground_z, on_the_ground
from unilocpro.settings.site import Site
from unilocpro.settings.terrain import Terrain

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACES = np.random.default_rng(0).uniform(-80, 80, (50, 2))
REGION = [(shapely.box(-90, -90, 90, 90), {"kind": "region"})]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slope(xy):
    return 500 + 0.1 * xy[..., 0] - 0.05 * xy[..., 1]


def raster(name, crs=None, step=5.0, change=lambda z: z, unit=None, **more):
    """Of `slope`, 60 pixels each way round the site's origin."""
    x, y = shapely.get_coordinates(on_earth(shapely.Point(0, 0), crs))[0] if crs else (0, 0)
    transform = Affine(step, 0, x - 30 * step, 0, -step, y + 30 * step)
    points = np.reshape(rasterio.transform.xy(transform, *np.indices((60, 60)).reshape(2, -1)), (2, -1)).T
    if crs:
        points = to_metres(
            np.column_stack(Transformer.from_crs(crs, 4326, always_xy=True).transform(*points.T)), ORIGIN
        )
    z = change(slope(points).reshape(60, 60))
    driver = {".tif": "GTiff", ".asc": "AAIGrid", ".flt": "EHdr"}[Path(name).suffix]
    shape = {"width": 60, "height": 60, "count": 1, "dtype": "float32"}
    with rasterio.open(name, "w", driver, crs=crs, transform=transform, **shape, **more) as file:
        file.write(z.astype("float32"), 1)
        if unit:
            file.units = (unit,)
    return name


def site_on(terrain, position=(0, 0, 520), **keys):
    return resolve_site(
        Site.parse({"terrain": terrain, "base_station": {"position": position}} | keys, "site"), Path()
    )


@pytest.mark.parametrize(
    ("name", "crs", "step"),
    [("g.asc", None, 5), ("g.flt", None, 5), ("g.tif", 4326, 5e-5), ("g.tif", 3857, 7), ("g.asc", 25832, 5)],
)
def test_a_raster_in_any_crs_gives_the_ground_in_the_sites_metres(name, crs, step):
    site = site_on(raster(name, crs, step), **{"origin_lon_lat": ORIGIN} if crs else {})
    assert_allclose(site.user_z(PLACES), slope(PLACES) + 1.5, atol=0.01)
    assert_allclose(site.ground.slopes(PLACES), [(0.1, -0.05)] * 50, atol=0.003)
    Path(name).unlink()
    assert resolve_site(Site.parse(site.model_dump(mode="json"), "stored"), Path()) == site
    assert site.version == 3 and not site.ground.gaps


def test_a_site_on_a_national_grid_finds_its_ground_in_degrees_and_in_feet():
    x, y = shapely.get_coordinates(on_earth(shapely.Point(0, 0), 25832))[0]
    name = raster("g.tif", 4326, 5e-5, lambda z: z / 0.3048, "ft")
    site = site_on(name, (x, y, 520), map=save(Path("m.gpkg"), REGION, 25832))
    on_grid = shapely.get_coordinates(on_earth(shapely.points(PLACES), 25832))
    assert_allclose(site.ground.at(on_grid), slope(PLACES), atol=0.01)


@pytest.mark.parametrize(("mark", "nodata"), [(-9999, None), (0, 0), (np.nan, None)])
@pytest.mark.parametrize("size", [2, 14])
def test_holes_are_bridged_and_wide_ones_are_told(mark, nodata, size):
    def holed(z):
        z[20 : 20 + size, 32 : 32 + size] = mark
        return z

    ground = site_on(raster("g.tif", change=holed, nodata=nodata)).ground
    assert_allclose(ground.at(PLACES), slope(PLACES), atol=0.01)
    assert ("has no heights around x = 4" in ground.gaps) == (size == 14) == bool(ground.gaps)


def test_a_raster_that_ends_before_the_users_region_is_told():
    assert (
        "has no heights" in site_on(raster("g.asc", step=2), map=save(Path("m.geojson"), REGION)).ground.gaps
    )


@pytest.mark.parametrize(
    ("options", "keys", "cause"),
    [
        ({}, {"position": (0, 0, 20)}, r"480\.0 m below the ground.*write 520\.0"),
        ({"crs": 25832}, {}, "does not cover the site.*UTM zone 32N.*origin_lon_lat"),
        ({"crs": 4326, "step": 5e-5}, {"origin_lon_lat": (2.35, 48.85)}, "does not cover the site"),
        ({"change": lambda z: z * np.nan}, {}, "only holes"),
        ({}, {"map": "munich"}, "goes with a drawn map"),
    ],
)
def test_a_terrain_that_does_not_suit_the_site_is_refused(options, keys, cause):
    with pytest.raises(UserError, match=cause):
        site_on(raster("g.tif", **options), **keys)


def test_a_file_that_is_no_raster_is_refused_and_names_no_other():
    band = (
        f"<SimpleSource><SourceFilename>{Path(raster('other.tif')).resolve()}</SourceFilename></SimpleSource>"
    )
    frame = "<GeoTransform>-150,5,0,150,0,-5</GeoTransform>"
    frame += f'<VRTRasterBand band="1">{band}</VRTRasterBand>'
    linked = f'<VRTDataset rasterXSize="60" rasterYSize="60">{frame}</VRTDataset>'
    for content in (linked.encode(), Path("other.tif").read_bytes()[:2000], b""):
        Path("g.tif").write_bytes(content)
        with pytest.raises(UserError, match=r"g\.tif is truncated, damaged or not"):
            site_on("g.tif")
    with pytest.raises(UserError, match=r"gone\.tif does not exist"):
        site_on("gone.tif")


def standing_on(heights_m, position, step_m=10.0):
    terrain = Terrain.of(np.array(heights_m, float), (0.0, 0.0), step_m, "test")
    return Site.parse({"terrain": terrain, "base_station": {"position": position}}, "site")


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(2, 6), st.integers(2, 6))
def test_both_forms_of_the_ground_are_bilinear_and_level_beyond_their_edge(seed, columns, rows):
    rng = np.random.default_rng(seed)
    heights_m, xy = rng.integers(-900, 900, (columns, rows)) / 100, rng.uniform(-20, 70, (20, 2))
    site, origin = standing_on(heights_m, (0, 0, 30)), np.array([3.0, -4, 0])
    within = np.clip(xy, 0, 10 * np.array([columns - 1, rows - 1]))
    expected = RegularGridInterpolator(site.ground.axes, heights_m)(within) + 1.5
    assert_allclose(site.user_z(xy), expected, atol=1e-9)
    assert_allclose(
        [1.5 + ground_z.py_func(Relief.of(site, origin), *point) for point in xy - origin[:2]],
        expected,
        atol=1e-9,
    )


def test_a_ridge_and_a_building_on_it_cast_the_shadows_that_geometry_gives():
    """The ridge is 10 m high at x = 50. Over it, a ray from 21.5 m comes down to 1.5 m at x = 87."""
    ridge = np.interp(np.arange(0, 210, 10), (40, 50, 60), (0, 10, 0))[:, None] * np.ones(9)
    site = standing_on(ridge, (0, 40, 21.5))
    house = Buildings.of([shapely.box(49, 58, 51, 64)], np.array([4.0]))
    (seen,) = Regions.from_buildings(house, shapely.box(-5, 0, 205, 130), site).in_sight.geoms
    open_line, behind_house = (
        shapely.LineString([(0, 40), (200, 40)]),
        shapely.LineString([(0, 40), (200, 124)]),
    )
    assert_allclose(open_line.difference(seen).bounds[::2], (52, 87), atol=4)
    assert behind_house.difference(seen).bounds[2] == pytest.approx(51 * 20 / 7.5, abs=1)
    raised = on_the_ground(house, site)
    assert raised.heights_m.tolist() == [14] and raised.bases_m[0] < 9
    mesh = ground_mesh(site.ground, (3, 3, 97, 47))
    assert_allclose(mesh[..., 2], site.ground.at(mesh[..., :2]))
    assert (np.cross(mesh[:, 1] - mesh[:, 0], mesh[:, 2] - mesh[:, 0])[:, 2] > 0).all()
