"""Building heights from OpenStreetMap's tags, as people type them."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from unilocpro.formats.text import plain_characters

LEVEL_HEIGHT_M = 3.0
_TALLEST_M = 1000.0
_FOOT_M = 0.3048

_HEIGHT_KEYS = ("height", "height_m", "building:height", "est_height")
_LEVEL_KEYS = ("building:levels", "building_levels", "levels", "num_floors")
_BASE_KEYS = ("min_height", "building:min_height")
_BASE_LEVEL_KEYS = ("building:min_level", "min_floor")
HEIGHT_KEYS = (*_HEIGHT_KEYS, *_LEVEL_KEYS, *_BASE_KEYS, *_BASE_LEVEL_KEYS)
_NUMBER = r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+)"
_METRES = re.compile(rf"{_NUMBER}\s*(?:m\.?|met(?:er|re)s?)?")
_FEET = re.compile(rf"{_NUMBER}\s*(?:ft\.?|feet|foot|['′’])\s*(?:{_NUMBER}\s*(?:in|inch|inches|''|[\"″”])?)?")
_LEVELS = re.compile(rf"{_NUMBER}\s*(?:levels?|floors?|stor(?:e?ys?|ies))?")


def building_height_m(properties: dict[str, Any]) -> float | None:
    """The height tag, else the levels. Of a list or a range, the tallest: it casts the shadow."""
    return length_m(properties, *_HEIGHT_KEYS) or levels_m(properties)


def levels_m(properties: dict[str, Any]) -> float | None:
    """The height that the levels give. They leave out the roof, which a height tag includes."""
    walls_m = _first_readable(properties, _LEVEL_KEYS, _levels_m)
    if walls_m is None and not any(str(properties.get(key)).strip() in ("0", "0.0") for key in _LEVEL_KEYS):
        return None
    roof_m = length_m(properties, "roof:height") or _first_readable(properties, ("roof:levels",), _levels_m)
    return (walls_m or 0.0) + (roof_m or 0.0) or None


def base_height_m(properties: dict[str, Any]) -> float:
    """How far above the ground the structure begins. Its height counts from the ground all the same."""
    return (
        length_m(properties, *_BASE_KEYS) or _first_readable(properties, _BASE_LEVEL_KEYS, _levels_m) or 0.0
    )


def length_m(properties: dict[str, Any], *keys: str) -> float | None:
    """The first of `keys` that holds a length above zero."""
    return _first_readable(properties, keys, _length_m)


def _first_readable(
    properties: dict[str, Any], keys: tuple[str, ...], parse: Callable[[str], float]
) -> float | None:
    for key in keys:
        if key in properties:
            heights = [parse(part) for part in _alternatives(str(properties[key]))]
            if all(heights) and max(heights) <= _TALLEST_M:
                return max(heights)
    return None


@lru_cache(maxsize=4096)
def _alternatives(value: str) -> list[str]:
    value = re.sub(r"^(~|≈|ca\.?|approx\.?|about)\s*", "", plain_characters(value).strip().lower())
    value = re.sub(r"(?<=\d),(?=\d)", ".", value)
    # "30-40 ft" names its unit once; the tallest comes last and carries it.
    parts = [part.strip() for part in re.split(r"[;,]|(?<=[^e])[-–]|\bto\b", value.rstrip(";"))]
    return parts[-1:] if _FEET.fullmatch(parts[-1]) and re.fullmatch(_NUMBER, parts[0]) else parts


def _length_m(text: str) -> float:
    """Zero where the text is no length."""
    if feet := _FEET.fullmatch(text):
        return _FOOT_M * (float(feet[1]) + float(feet[2] or 0) / 12)
    metres = _METRES.fullmatch(text)
    return float(metres[1]) if metres else 0.0


def _levels_m(text: str) -> float:
    levels = _LEVELS.fullmatch(text)
    return LEVEL_HEIGHT_M * float(levels[1]) if levels else 0.0
