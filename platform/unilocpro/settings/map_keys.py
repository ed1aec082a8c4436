"""The parts of a site file that say how its map is to be read."""

from typing import Literal

from pydantic import ConfigDict, Field

from unilocpro.settings.base import Settings

MapUnits = Literal[
    "auto", "metres", "degrees", "millimetres", "centimetres", "feet", "US-survey-feet", "inches"
]
UNIT_M = {
    "metres": 1.0,
    "millimetres": 0.001,
    "centimetres": 0.01,
    "feet": 0.3048,
    "US-survey-feet": 1200 / 3937,
    "inches": 0.0254,
}
# A site that leaves these out is stored without them, as it was before they existed.
MAP_KEYS = ("map_crs", "map_layers", "map_height_column", "map_height_unit", "map_control_points")


class MapLayers(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    buildings: tuple[str, ...] = Field((), description="The layers that hold the footprints of buildings.")
    rooms: tuple[str, ...] = Field((), description="Layers of outlines that users are inside.")
    walls: tuple[str, ...] = Field((), description="Layers of walls, as lines or as filled shapes.")
    obstacles: tuple[str, ...] = Field((), description="Layers of pillars, racks and other solid things.")
    region: tuple[str, ...] = Field((), description="Layers of outlines that mark where users can be.")


class ControlPoint(Settings):
    at: tuple[float, float] = Field(
        description="A picture's pixel, counted from the left and from the top, or a drawing's own x and y."
    )
    position: tuple[float, float] = Field(
        description="Where that point is, given as the stations' positions are."
    )
