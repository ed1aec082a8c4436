"""A PNG or JPEG as a floor plan, placed by its world file or by two control points."""

import io
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely
from PIL import Image, ImageOps

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.affine import applied, placed, through
from unilocpro.formats.maps.crs import LARGEST_SPAN_IN_DEGREES
from unilocpro.formats.maps.features import Drawing, Feature, named_crs
from unilocpro.formats.maps.geodesy import to_metres
from unilocpro.formats.maps.map_files import companion, stamp_of, world_file
from unilocpro.formats.maps.shapes import feature_of
from unilocpro.formats.text import plain_characters, read_text
from unilocpro.maps.traced_walls import traced
from unilocpro.settings.map_keys import UNIT_M
from unilocpro.settings.site import Site

# A pixel that is wider than a door cannot show a plan, and no room is narrower than the second.
_COARSEST_M, _SMALLEST_M = 1.0, 2.0
_SHOWN_PIXELS = 1600
_TRACED = "its darkest lines are taken as walls, and the whole picture as one room"


def open_picture(site: Site) -> Drawing:
    path, matrix = Path(str(site.map)), pixel_matrix(site)
    size = np.array(_opened(site).size)
    pixel_m = _pixel_m(matrix, size)
    if pixel_m > _COARSEST_M or pixel_m * size.max() < _SMALLEST_M:
        source = "map_control_points" if site.map_control_points else "its world file, or set map_units"
        raise UserError(
            f"{path} would be {pixel_m * size[0]:,.1f} m wide, with pixels of {pixel_m:.2g} m; check {source}"
        )
    features = _features(path, stamp_of(path), bool(site.map_control_points), round(pixel_m, 9))
    grid = None if site.map_control_points else companion(path, ".prj")
    drawing = placed(Drawing(features, np.array([(0, 0), size]) - 0.5), matrix)
    return replace(drawing, crs=named_crs(read_text(grid).strip() if grid else None), notes=(_TRACED,))


def pixel_matrix(site: Site) -> Floats:
    """From the middle of a pixel, by its column and row, to the map's coordinates."""
    path = Path(str(site.map))
    if site.map_control_points:
        return through(site.map_control_points, rows_run_down=True)
    if (world := world_file(path)) is None:
        raise UserError(
            f"the picture {path} has no place; put a world file such as {path.stem}.wld beside it, or give two "
            "map_control_points, each like {at: [column, row], position: [x, y]}"
        )
    try:
        numbers = [float(word) for word in plain_characters(read_text(world)).replace(",", ".").split()]
        matrix = np.reshape(numbers, (3, 2)).T
    except ValueError:
        matrix = np.zeros((2, 3))
    if not np.isfinite(matrix).all() or not np.linalg.det(matrix[:, :2]):
        raise UserError(
            f"{world} is not a world file, which has six numbers: the steps in x and y from column to column, those "
            "from row to row, and the x and y of the top left pixel"
        )
    return matrix * UNIT_M.get(site.map_units, 1.0)


def shown_picture(site: Site) -> tuple[bytes, Floats]:
    """As a PNG that is small enough for a page, and its top left, top right and bottom left corner on the map."""
    image, buffer = _on_white(_opened(site), Path(str(site.map))), io.BytesIO()
    corners = np.array([(0, 0), (image.width, 0), (0, image.height)]) - 0.5
    image.thumbnail((_SHOWN_PIXELS, _SHOWN_PIXELS))
    image.quantize(64).save(buffer, "PNG")
    return buffer.getvalue(), applied(pixel_matrix(site), corners)


def _opened(site: Site) -> Image.Image:
    path = Path(str(site.map))
    return _image(path, stamp_of(path), bool(site.map_control_points))


@lru_cache(maxsize=1)
def _image(path: Path, stamp: object, upright: bool) -> Image.Image:
    """Control points are read off a viewer, which turns a photograph `upright`. A world file counts the stored pixels."""
    with reading(path, "a PNG or JPEG picture"), Image.open(path, formats=("PNG", "JPEG")) as image:
        return ImageOps.exif_transpose(image) if upright else image.copy()


@lru_cache(maxsize=1)
def _features(path: Path, stamp: object, upright: bool, pixel_m: float) -> list[Feature]:
    image = _on_white(_image(path, stamp, upright), path).convert("L")
    walls, solids = traced(np.asarray(image), pixel_m)
    if not len(walls):
        raise UserError(f"{path} shows no lines that could be walls, at {pixel_m:.2g} m to a pixel")
    return [
        feature_of(
            shapely.box(-0.5, -0.5, image.width - 0.5, image.height - 0.5), {"kind": "room"}, path.stem
        ),
        *(feature_of(wall, {"kind": "wall"}, path.stem) for wall in walls),
        *(feature_of(solid, {"kind": "obstacle"}, path.stem) for solid in solids),
    ]


def _on_white(image: Image.Image, path: Path) -> Image.Image:
    with reading(path, "a PNG or JPEG picture"):
        if image.mode.startswith("I"):
            image = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
        return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA")).convert(
            "RGB"
        )


def _pixel_m(matrix: Floats, size: np.ndarray) -> float:
    steps, (x, y) = matrix[:, :2].T, matrix[:, 2]
    if np.abs(steps).max() * size.max() < LARGEST_SPAN_IN_DEGREES and abs(x) <= 180 and abs(y) < 90:
        steps = to_metres(matrix[:, 2] + steps, (x, y))
    return float(np.sqrt(abs(np.linalg.det(steps))))
