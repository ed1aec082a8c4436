"""Pictures of a floor that is drawn here, against the walls that were drawn."""

import io
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from PIL import Image, ImageDraw, ImageOps

from map_files import ORIGIN
from unilocpro.errors import UserError
from unilocpro.formats.maps.geodesy import to_lon_lat
from unilocpro.formats.maps.reading import picture_of, read_map
from unilocpro.formats.settings.site_file import resolve_site
from unilocpro.reporting.drawing import draw_picture, new_axes, rendered
from unilocpro.settings.site import Site

WALLS = shapely.MultiLineString(
    [[(0, 0), (12, 0), (12, 8), (0, 8), (0, 0)], [(5, 0), (5, 6)], [(8, 8), (12, 4)]]
)
PILLAR = shapely.box(2, 2, 3.2, 3.2)
PIXEL_M, CORNER = 0.05, np.array([-1, 9])
WORLD = f"{PIXEL_M}\n0\n0\n{-PIXEL_M}\n{CORNER[0]}\n{CORNER[1]}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pixels(points):
    return [tuple(point) for point in ((np.array(points) - CORNER) / (PIXEL_M, -PIXEL_M)).round().tolist()]


def floor(paper="white"):
    """With a faint grid and a room's name, which are no walls."""
    image = Image.new("RGBA", (280, 200), paper)
    pen = ImageDraw.Draw(image)
    for x in (1, 7):
        pen.line(pixels([(x, -1), (x, 9)]), "#bbbbbb")
    for wall in WALLS.geoms:
        pen.line(pixels(wall.coords), "black", 3)
    pen.polygon(pixels(PILLAR.exterior.coords), "black")
    pen.text(pixels([(8, 2)])[0], "L a b 2", "black")
    return image


def site_of(name, position=(1, 1, 2.5), **keys):
    return resolve_site(
        Site.parse({"map": name, "base_station": {"position": position}} | keys, "site"), Path()
    )


def assert_is_the_floor(site):
    drawn = read_map(site)
    found = shapely.multilinestrings(drawn.plan.lines)
    assert shapely.hausdorff_distance(found, WALLS, densify=0.05) < 3 * PIXEL_M
    assert found.length == pytest.approx(WALLS.length, rel=0.03) and drawn.plan.indoors
    (pillar,) = drawn.footprints
    assert pillar.hausdorff_distance(PILLAR) < 2 * PIXEL_M
    assert_allclose(picture_of(site).corners, [(-1, 9), (13, 9), (-1, -1)], atol=PIXEL_M)


@pytest.mark.parametrize(
    ("name", "world", "image"),
    [
        ("f.png", "f.pgw", floor()),
        ("f.PNG", "f.PGW", floor((0, 0, 0, 0))),
        ("f.jpg", "f.jgw", floor().convert("RGB")),
        ("f.png", "f.wld", ImageOps.invert(floor().convert("L"))),
        ("f.png", "f.pngw", Image.fromarray(np.asarray(floor().convert("L"), np.uint16) * 257)),
        ("f.png", "f.pgw", floor().convert("L").point(lambda grey: 255 * (grey > 128), "1")),
    ],
)
def test_dark_lines_become_walls(name, world, image):
    image.save(name)
    Path(world).write_text(WORLD)
    assert_is_the_floor(site_of(name))


@pytest.mark.parametrize("in_degrees", [False, True])
def test_two_points_place_a_photograph_as_a_viewer_shows_it(in_degrees):
    turned = Image.Exif()
    turned[0x0112] = 6
    floor().convert("RGB").rotate(90, expand=True).save("f.jpg", exif=turned)
    metres = np.array([(0, 0), (12, 8)])
    places = to_lon_lat(metres, ORIGIN) if in_degrees else metres
    points = [
        {"at": at, "position": place} for at, place in zip(pixels(metres), places.tolist(), strict=True)
    ]
    assert_is_the_floor(site_of("f.jpg", (*places[0].tolist(), 2.5), map_control_points=points))


def test_a_figure_shows_the_picture_where_its_walls_are():
    floor().save("f.png")
    Path("f.pgw").write_text(WORLD)
    axes = new_axes("", "x", "y")
    axes.set(xlim=(0, 6), ylim=(0, 8))
    draw_picture(axes, picture_of(site_of("f.png")))
    shown = np.asarray(Image.open(io.BytesIO(rendered({"f": axes})["f.png"])).convert("L"))
    shares = axes.figure.transFigure.inverted().transform(axes.transData.transform([(2.6, 2.6), (2.6, 5.4)]))
    pillar, bare = (
        shown[int((1 - up) * shown.shape[0]), int(across * shown.shape[1])] for across, up in shares
    )
    assert pillar < 140 and bare > 240


@pytest.mark.parametrize(
    ("world", "image", "cause"),
    [
        (None, floor(), "has no place.*map_control_points"),
        ("0.05 0 0 -0.05", floor(), "not a world file"),
        ("50 0 0 -50 0 0", floor(), "14,000.0 m wide.*map_units"),
        (WORLD, Image.new("L", (99, 99), 255), "no lines"),
    ],
)
def test_a_picture_that_cannot_be_used_is_refused(world, image, cause):
    image.save("f.png")
    if world:
        Path("f.pgw").write_text(world)
    with pytest.raises(UserError, match=cause):
        site_of("f.png")
