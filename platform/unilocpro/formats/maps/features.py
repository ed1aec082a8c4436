"""What every kind of map file is read into: features in the file's own coordinates. Needs no geometry library."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from unilocpro.arrays import Floats

# The x and y minima, then maxima.
Window = tuple[float, float, float, float]
# A file with more features is a town's, and is only read round the site.
READ_WHOLE = 5000
SAMPLED = 50

# Converters from OpenStreetMap nest the tags, as an object or in PostgreSQL's hstore notation.
_NESTING_KEYS = ("all_tags", "other_tags", "tags")
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_NESTED_TAG = re.compile(rf"{_QUOTED}\s*(?:=>|:)\s*{_QUOTED}")
_LONG_TAGS = ["building:levels:underground", "building:part", "building:levels", "building:min_level"]
_LONG_TAGS += ["building:height", "roof:height", "roof:levels", "demolished:building", "razed:building"]
# ogr2ogr turns the colon of a tag that gets a column into an underscore, and a Shapefile keeps ten letters.
_RENAMED = {
    written[:length]: tag
    for tag in _LONG_TAGS
    for written in (tag, tag.replace(":", "_"))
    for length in (None, 10)
}


@dataclass(frozen=True)
class Feature:
    """One member of the file.

    Attributes:
        properties: As `tidy_properties` leaves them.
        polygons: Each a list of rings of shape [points, 2], the outline first. Empty for points and lines.
        lines: Each of shape [points, 2].
    """

    properties: dict[str, Any]
    polygons: list[list[Floats]]
    lines: list[Floats] = field(default_factory=list)
    layer: str = ""

    def with_properties(self, **more: Any) -> Self:
        return replace(self, properties=self.properties | more)


@dataclass(frozen=True)
class Drawing:
    """A map file that has been opened.

    Attributes:
        sample: All its features, or a few of a file that is to be cropped.
        corners: The lowest and the highest corner of all features, shape [2, 2]; or [0, 2] if there are none.
        crop: Reads the features whose boxes meet a window. None where `sample` is everything.
        crs: As a GeoJSON file's member of that name.
        layers: The names of its layers, in a format that has any.
        cad: Its features have no attributes, and an outline may be drawn as lines.
    """

    sample: list[Feature]
    corners: Floats
    crop: Callable[[Window], list[Feature]] | None = None
    crs: Any = None
    layers: tuple[str, ...] = ()
    cad: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, boxes: Floats, features: Callable[[Sequence[int]], list[Feature]], **more: Any) -> Self:
        """From each feature's window, or NaN if it has none, and a function that builds features by their numbers."""
        known = boxes[np.isfinite(boxes).all(axis=1)].reshape(-1, 2)
        corners = np.array([known.min(axis=0), known.max(axis=0)]) if len(known) else known
        if len(boxes) <= READ_WHOLE:
            return cls(features(range(len(boxes))), corners, **more)
        sample = features(np.linspace(0, len(boxes) - 1, SAMPLED).astype(int).tolist())
        return cls(sample, corners, lambda window: features(meeting(boxes, window)), **more)

    def outlines(self) -> list[Floats]:
        """Of the sample. Their sizes tell degrees from metres."""
        areas = [rings[0] for feature in self.sample for rings in feature.polygons]
        lines = [line for feature in self.sample for line in feature.lines]
        if self.cad and areas + lines:
            # Most strokes of a drawing are details of a few centimetres.
            return [max(areas + lines, key=lambda points: np.ptp(points, axis=0).max())]
        return areas or lines


def meeting(boxes: Floats, window: Window) -> list[int]:
    return np.flatnonzero(((boxes[:, 2:] >= window[:2]) & (boxes[:, :2] <= window[2:])).all(axis=1)).tolist()


def moved(features: list[Feature], move: Callable[[Floats], Floats]) -> list[Feature]:
    """`move` is called once for all points: setting up a projection costs more than using it."""
    chains = [chain for each in features for chains in (*each.polygons, each.lines) for chain in chains]
    if not chains:
        return features
    parts = iter(np.split(move(np.concatenate(chains)), np.cumsum([len(chain) for chain in chains])))
    return [
        Feature(
            each.properties,
            [[next(parts) for _ in rings] for rings in each.polygons],
            [next(parts) for _ in each.lines],
            each.layer,
        )
        for each in features
    ]


def moved_window(window: Window, move: Callable[[Floats], Floats]) -> Window:
    """A window that holds the moved one, whose sides a projection may bend."""
    x, y = np.meshgrid(np.linspace(*window[::2], 5), np.linspace(*window[1::2], 5))
    points = move(np.column_stack([x.ravel(), y.ravel()]))
    return (*points.min(axis=0).tolist(), *points.max(axis=0).tolist())


def named_crs(name: str | None) -> dict[str, Any] | None:
    return {"type": "name", "properties": {"name": name}} if name else None


def plan_kind(properties: dict[str, Any]) -> str | None:
    """One of room, wall, obstacle and stairs, if the feature is part of a floor plan."""
    kind = str(properties.get("kind")).strip().lower()
    return kind if kind in ("room", "wall", "obstacle", "stairs") else None


def tidy_properties(written: dict[str, Any]) -> dict[str, Any]:
    """With keys in lower case, nested tags brought up, and without the empty values that GIS exports pad them with."""
    properties = _tidy(written)
    for key in _NESTING_KEYS:
        nested = properties.get(key)
        if isinstance(nested, str):
            nested = {name: re.sub(r"\\(.)", r"\1", value) for name, value in _NESTED_TAG.findall(nested)}
        if isinstance(nested, dict):
            # A column beside other_tags was added or corrected by the user.
            properties = properties | _tidy(nested) if key == "tags" else _tidy(nested) | properties
    return properties


def column_name(written: str) -> str:
    """The key under which `tidy_properties` keeps it."""
    key = written.strip().lower()
    return _RENAMED.get(key, key)


def _tidy(written: dict[str, Any]) -> dict[str, Any]:
    return {column_name(key): value for key, value in written.items() if value not in (None, "")}
