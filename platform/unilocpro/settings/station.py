"""One base station: where it is, its array, and its corrections."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from unilocpro.settings.base import Settings

_NEWER_KEYS = ("name", "range_offset_m", "azimuth_offset_deg", "conjugated", "ignored")

Vector = tuple[float, float, float]
AntennaCount = Annotated[int, Field(ge=2)]
Spacing = Annotated[float, Field(gt=0)]


class BaseStation(Settings):
    name: str | None = Field(
        None,
        min_length=1,
        coerce_numbers_to_str=True,
        description="What a table of readings and the messages call this station, in place of its number.",
    )
    position: Vector = Field(
        description="Where the station is, as [x, y, height] in the map's metres, or as [longitude, "
        "latitude, height]."
    )
    antennas: Annotated[int, Field(ge=1)] | tuple[AntennaCount, AntennaCount] = Field(
        description="How many antennas it has. For a planar array, give the counts along `axis` and along "
        "`second_axis`, as in [4, 2]."
    )
    axis: Vector = Field(
        description="The direction in which the antennas' numbers grow, such as [1, 0, 0] for east."
    )
    second_axis: Vector | None = Field(
        None, description="For a planar array, the direction from one row of antennas to the next."
    )
    facing: Vector = Field(
        description="A direction toward the users, such as [0, 1, 0] for north. An array cannot tell its "
        "front from its back."
    )
    spacing_wavelengths: Spacing | tuple[Spacing, Spacing] = Field(
        0.5,
        description="The distance between neighbouring antennas, in wavelengths of the carrier. A planar "
        "array may have two, along `axis` and along `second_axis`, as in [0.5, 0.7]. Above 0.5, bearings "
        "have aliases.",
    )
    polarisations: Literal[1, 2] = Field(
        1, description="Set it to 2 if all antennas of a second polarisation follow all of the first."
    )
    antenna_order: Literal["rows", "sionna"] = Field(
        "rows",
        description="A planar array is numbered row after row. Choose `sionna` if it is numbered down each "
        "column, against `second_axis`.",
    )
    range_offset_m: float = Field(
        0.0,
        description="What this station adds to every range or path's length, as a cable does. It is taken off.",
    )
    azimuth_offset_deg: float = Field(
        0.0, description="What this station adds to every azimuth in a table of readings. It is taken off."
    )
    conjugated: bool = Field(
        False, description="Set it if this station's CSI has the opposite sign convention."
    )
    ignored: bool = Field(
        False, description="Set it to leave out all that this station heard, as when it only repeats another."
    )

    @property
    def shape(self) -> tuple[int, ...]:
        """Antennas of one polarisation along each axis."""
        return (self.antennas,) if isinstance(self.antennas, int) else self.antennas

    @property
    def spacings(self) -> tuple[float, ...]:
        """In wavelengths, one for each entry of `shape`."""
        given = self.spacing_wavelengths
        return (given if isinstance(given, tuple) else (given, given))[: len(self.shape)]

    @property
    def needs_version_3(self) -> bool:
        return isinstance(self.spacing_wavelengths, tuple) or any(getattr(self, key) for key in _NEWER_KEYS)

    @property
    def is_array(self) -> bool:
        return self.antennas != 1

    @property
    def antenna_count(self) -> int:
        return math.prod(self.shape) * self.polarisations

    @property
    def axes(self) -> tuple[Vector, ...]:
        """Unit vectors, one for each entry of `shape`."""
        return tuple(_unit(axis) for axis in (self.axis, self.second_axis) if axis is not None)

    @property
    def front(self) -> Vector:
        """The unit vector toward the users across which the array confuses a direction with its mirror."""
        normal = _unit(self._normal())
        sign = math.copysign(1, _dot(normal, self.facing))
        return (sign * normal[0], sign * normal[1], sign * normal[2])

    def without_array(self) -> "BaseStation":
        return BaseStation.model_validate(
            self.model_dump(include={"position", *_NEWER_KEYS}) | {"antennas": 1}
        )

    def rotated(self, rotate: Callable[[Vector], Vector]) -> Self:
        """An unchecked copy whose array is turned about its `position`."""
        directions = {name: getattr(self, name) for name in ("axis", "second_axis", "facing")}
        return self.model_copy(update={name: to and rotate(to) for name, to in directions.items()})

    def _normal(self) -> Vector:
        a, b = (*self.axes, (0.0, 0.0, 1.0))[:2]
        return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])

    @model_validator(mode="before")
    @classmethod
    def _one_antenna_needs_no_directions(cls, values: Any) -> Any:
        lone = isinstance(values, dict) and values.get("antennas") in (1, "1")
        return {"axis": (1, 0, 0), "facing": (0, 1, 0)} | values if lone else values

    @model_serializer(mode="wrap")
    def _without_unused_newer_keys(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a station without them keeps its cache keys, and earlier releases read it."""
        return {key: value for key, value in handler(self).items() if key not in _NEWER_KEYS or value}

    @field_validator("antennas", mode="wrap")
    @classmethod
    def _one_message_for_both_forms(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError("give a count, or two counts of at least 2 for a planar array") from None

    @field_validator("spacing_wavelengths", mode="wrap")
    @classmethod
    def _one_message_for_both_spacings(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError("give a number greater than 0, or two for a planar array") from None

    @model_validator(mode="after")
    def _check_spacings(self) -> Self:
        if isinstance(self.spacing_wavelengths, tuple) and len(self.shape) == 1:
            raise ValueError(
                "spacing_wavelengths has two numbers, but only a planar array has two spacings: give one "
                "number, or two counts in antennas and a second_axis"
            )
        return self

    @model_validator(mode="after")
    def _check_directions(self) -> Self:
        for name in ("axis", "second_axis", "facing"):
            if getattr(self, name) == (0, 0, 0):
                raise ValueError(f"{name} must not be zero")
        if len(self.axes) != len(self.shape):
            raise ValueError("a planar array needs both two counts in antennas and a second_axis")
        if len(self.axes) == 2 and abs(_dot(*self.axes)) > 1e-3:
            raise ValueError("second_axis must be at right angles to axis")
        if math.hypot(*self._normal()) < 1e-3:
            raise ValueError("axis is vertical, and a vertical linear array cannot measure azimuth")
        if abs(_dot(_unit(self._normal()), _unit(self.facing))) < 1e-3:
            raise ValueError("facing must point to one side of the array, not along it")
        return self


def _dot(a: Vector, b: Vector) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _unit(vector: Vector) -> Vector:
    length = math.hypot(*vector)
    return (vector[0] / length, vector[1] / length, vector[2] / length)
