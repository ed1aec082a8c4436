"""One base station: where it is, its array, and its corrections."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from unilocpro.settings.array_frame import ArrayFrame, array_frame
from unilocpro.settings.base import Settings

_NEWER_KEYS = ("name", "range_offset_m", "azimuth_offset_deg", "conjugated", "ignored")
_DIRECTIONS = ("axis", "second_axis", "facing")
_PLANNERS_KEYS = ("azimuth_deg", "downtilt_deg")
_GRID_KEYS = ("axis", "second_axis", "spacing_wavelengths", "antenna_order")
POSE_KEYS = ("position", *_DIRECTIONS, "antenna_positions_m")
# In wavelengths. Paths are sought in a table of about 20 beams for each cell that the array resolves, at each antenna.
_LEAST_APERTURE, _BEAMS_PER_CELL, _LARGEST_TABLE = 0.03, 20, 2**22
_NOWHERE = (0.0, 0.0, 0.0)
_LIST_OF_POSITIONS = "give a list of [x, y, z] in metres, one for each of at least two antennas"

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
    azimuth_deg: float | None = Field(
        None,
        ge=-360,
        le=360,
        description="Where the station looks, clockwise from north, in place of `axis`, `second_axis` and "
        "`facing`. Looking out from it, antennas count from left to right and rows from the bottom up.",
    )
    downtilt_deg: float | None = Field(
        None, ge=-90, le=90, description="With `azimuth_deg`, how far it looks down from level."
    )
    antenna_positions_m: tuple[Vector, ...] | None = Field(
        None,
        description="Each antenna's offset from `position` as [x, y, z], in the order of the CSI. Give it for "
        "a circle or any other shape, in place of `antennas`, `axis` and the spacing. Only a line or an "
        "upright flat array then needs `facing`.",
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

    _wavelength_m: float | None = PrivateAttr(None)

    @property
    def frame(self) -> ArrayFrame | None:
        """Of antennas at free positions; None for a line or a grid."""
        if self.antenna_positions_m is None:
            return None
        assert self._wavelength_m, "only a site knows the wavelength"
        return array_frame(self.antenna_positions_m, self._wavelength_m)

    @property
    def shape(self) -> tuple[int, ...]:
        """Antennas of one polarisation along each axis. Those at free positions are one list."""
        return (self.antennas,) if isinstance(self.antennas, int) else self.antennas

    @property
    def spacings(self) -> tuple[float, ...]:
        """In wavelengths, for each of `axes`. A cosine repeats after one over its spacing."""
        if frame := self.frame:
            return frame.spacings
        given = self.spacing_wavelengths
        return (given if isinstance(given, tuple) else (given, given))[: len(self.shape)]

    @property
    def apertures(self) -> tuple[float, ...]:
        """In wavelengths, for each of `axes`. The array resolves one over this in that cosine."""
        if frame := self.frame:
            return frame.apertures
        return tuple(count * spacing for count, spacing in zip(self.shape, self.spacings, strict=True))

    @property
    def needs_version_3(self) -> bool:
        newer = (*_NEWER_KEYS, "antenna_positions_m")
        return isinstance(self.spacing_wavelengths, tuple) or any(getattr(self, key) for key in newer)

    @property
    def is_array(self) -> bool:
        return self.antennas != 1

    @property
    def antenna_count(self) -> int:
        return math.prod(self.shape) * self.polarisations

    @property
    def axes(self) -> tuple[Vector, ...]:
        """The unit vectors to which a path's cosines refer: one for a line, two for a plane, three for a solid."""
        if frame := self.frame:
            return tuple(map(tuple, frame.axes.tolist()))
        return tuple(_unit(axis) for axis in (self.axis, self.second_axis) if axis is not None)

    @property
    def front(self) -> Vector:
        """The unit vector toward the users across which the array confuses a direction with its mirror.

        It is zero for an array that hears all round.
        """
        if (frame := self.frame) and frame.all_round:
            return _NOWHERE
        normal = _unit(self._normal())
        sign = math.copysign(1, _dot(normal, self.facing))
        return (sign * normal[0], sign * normal[1], sign * normal[2])

    def without_array(self) -> "BaseStation":
        return BaseStation.model_validate(
            self.model_dump(include={"position", *_NEWER_KEYS}) | {"antennas": 1}
        )

    def rotated(self, rotate: Callable[[Vector], Vector]) -> Self:
        """An unchecked copy whose array is turned about its `position`."""
        if self.antenna_positions_m:
            turned = tuple(map(rotate, self.antenna_positions_m))
            return self.model_copy(update={"antenna_positions_m": turned, "facing": rotate(self.facing)})
        directions = {name: getattr(self, name) for name in _DIRECTIONS}
        return self.model_copy(update={name: to and rotate(to) for name, to in directions.items()})

    @property
    def reversible(self) -> tuple[str, ...]:
        """The keys against which the antennas could be numbered by mistake."""
        keys = ("antenna_positions_m",) if self.antenna_positions_m else _DIRECTIONS[: len(self.shape)]
        return keys * self.is_array

    def is_like(self, other: "BaseStation") -> bool:
        """Whether its paths' cosines would be the same in the pose of `other`, so that the two could be mixed up."""
        if not (self.frame and other.frame):
            return self.antennas == other.antennas and self.frame is other.frame
        own, theirs = (frame.offsets @ frame.axes.T for frame in (self.frame, other.frame))
        return own.shape == theirs.shape and np.allclose(own, theirs, atol=0.02)

    def reversed(self, key: str) -> Self:
        """An unchecked copy whose antennas count the other way along one of `reversible`.

        Free positions are mirrored left to right as seen from the front. An array that hears all round is mirrored
        about its first antenna, so that a circle counts the other way round.
        """
        if (frame := self.frame) is None:
            return self.model_copy(update={key: tuple(0.0 - part for part in getattr(self, key))})
        reach = np.linalg.norm(frame.offsets[:, :2], axis=1)
        kept = frame.offsets[np.argmax(reach > reach.max() / np.pi)] if frame.all_round else self.front
        across = np.array(_unit((-kept[1], kept[0], 0.0)))
        points = np.array(self.antenna_positions_m)
        return self._with_antennas(points - 2 * np.outer((points - points.mean(axis=0)) @ across, across))

    def centred(self) -> Self:
        """With a `position` in metres moved to the middle of its antennas, where angles and lengths are measured."""
        points = np.array(self.antenna_positions_m or [_NOWHERE])
        if np.abs(middle := points.mean(axis=0)).max() < 1e-6:
            return self
        position = tuple((self.position + middle).tolist())
        return self._with_antennas(points - middle).model_copy(update={"position": position})

    def tuned(self, wavelength_m: float) -> Self:
        """Free positions are in metres, so what they can measure is known, and checked, only with the carrier."""
        if self.antenna_positions_m is None:
            return self
        size = float(np.linalg.norm(np.ptp(self.antenna_positions_m, axis=0))) / wavelength_m
        span = f"antenna_positions_m spans {size * wavelength_m:.3g} m, or {size:.3g} wavelengths"
        advice = (
            "Give metres, not another unit, and list antennas that are far apart as stations of their own"
        )
        if size < _LEAST_APERTURE:
            raise ValueError(
                f"{span}, which is too little to measure an angle. Give metres, and check carrier_hz"
            )
        tuned = self.model_copy()
        tuned._wavelength_m = wavelength_m
        variances = np.linalg.eigvalsh(np.cov(np.transpose(self.antenna_positions_m), bias=True))
        widest = np.maximum(np.sqrt(12 * np.abs(variances[1:])) / wavelength_m, 1)
        if _BEAMS_PER_CELL * widest.prod() * self.shape[0] > _LARGEST_TABLE:
            raise ValueError(f"{span}, which is too wide for one array. {advice}")
        tuned._check_sides()
        return tuned

    def _with_antennas(self, positions_m: np.ndarray) -> Self:
        return self.model_copy(update={"antenna_positions_m": tuple(map(tuple, positions_m.tolist()))})

    def _normal(self) -> Vector:
        a, b = (*self.axes, (0.0, 0.0, 1.0))[:2]
        return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])

    @model_validator(mode="before")
    @classmethod
    def _spelled_out(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = _from_positions(_from_azimuth(values))
        lone = values.get("antennas") in (1, "1")
        return {"axis": (1, 0, 0), "facing": (0, 1, 0)} | values if lone else values

    @model_serializer(mode="wrap")
    def _without_unused_newer_keys(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a station without them keeps its cache keys, and earlier releases read it."""
        unused = [
            key for key in (*_NEWER_KEYS, *_PLANNERS_KEYS, "antenna_positions_m") if not getattr(self, key)
        ]
        if self.antenna_positions_m:
            unused += ["antennas", *_GRID_KEYS, *["facing"] * (self.facing == _NOWHERE)]
        return {key: value for key, value in handler(self).items() if key not in unused}

    @field_validator("antenna_positions_m", mode="wrap")
    @classmethod
    def _one_message_for_all_antennas(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            positions = handler(value)
        except ValidationError:
            raise ValueError(_LIST_OF_POSITIONS) from None
        for number, position in enumerate(positions or ()):
            if (first := positions.index(position)) < number:
                raise ValueError(
                    f"antennas {first} and {number} are at the same place. For two polarisations, list each "
                    "place once and set polarisations to 2"
                )
        return positions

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
        if self.antenna_positions_m:
            return self
        for name in _DIRECTIONS:
            if getattr(self, name) == (0, 0, 0):
                raise ValueError(f"{name} must not be zero")
        if len(self.axes) != len(self.shape):
            raise ValueError("a planar array needs both two counts in antennas and a second_axis")
        if len(self.axes) == 2 and abs(_dot(*self.axes)) > 1e-3:
            raise ValueError("second_axis must be at right angles to axis")
        self._check_sides()
        return self

    def _check_sides(self) -> None:
        if (frame := self.frame) and frame.all_round:
            return
        # Measured positions are never exactly in line.
        least = 0.03 if frame else 1e-3
        if math.hypot(*self._normal()) < least:
            what = "antenna_positions_m" if frame else "axis"
            raise ValueError(f"{what} is vertical, and a vertical linear array cannot measure azimuth")
        if self.facing == _NOWHERE:
            raise ValueError(
                f"the antennas lie in one {'line' if len(self.axes) == 1 else 'plane'}, which cannot tell its "
                "front from its back: give facing or azimuth_deg"
            )
        if abs(_dot(_unit(self._normal()), _unit(self.facing))) < least:
            raise ValueError("facing must point to one side of the array, not along it")


def replaced_keys(given: Mapping[str, Any]) -> set[str]:
    """The keys of an inherited station that describe its array in another way than the `given` ones do."""
    rivals = ((_PLANNERS_KEYS, _DIRECTIONS), (("antenna_positions_m",), ("antennas", *_GRID_KEYS)))
    named = {key for key, value in given.items() if value is not None}
    return {key for pair in rivals for own, other in (pair, pair[::-1]) if named & set(own) for key in other}


def _from_azimuth(values: dict[str, Any]) -> dict[str, Any]:
    """With the directions that a planner's two angles stand for, in their place."""
    azimuth, downtilt = (values.get(key) for key in _PLANNERS_KEYS)
    if azimuth is None and downtilt is None:
        return values
    if azimuth is None:
        raise ValueError("downtilt_deg needs azimuth_deg, and the two replace axis, second_axis and facing")
    _refuse_both(values, "azimuth_deg", _DIRECTIONS)
    turn, tilt = _radians("azimuth_deg", azimuth, 360), _radians("downtilt_deg", downtilt or 0, 90)
    east, north, level, down = math.sin(turn), math.cos(turn), math.cos(tilt), math.sin(tilt)
    directions = {"facing": (east * level, north * level, -down)}
    if values.get("antenna_positions_m") is None:
        directions["axis"] = (north, -east, 0.0)
        if isinstance(values.get("antennas"), list | tuple):
            directions["second_axis"] = (east * down, north * down, level)
    rounded = {key: tuple(round(part, 12) + 0.0 for part in to) for key, to in directions.items()}
    return {key: value for key, value in values.items() if key not in _PLANNERS_KEYS} | rounded


def _radians(key: str, degrees: Any, most: int) -> float:
    with suppress(TypeError, ValueError):
        if abs(float(degrees)) <= most and not isinstance(degrees, bool):
            return math.radians(float(degrees))
    raise ValueError(f"{key} is {degrees!r}: give a number of degrees from -{most} to {most}")


def _from_positions(values: dict[str, Any]) -> dict[str, Any]:
    """With stand-ins for the keys of a line, which free positions do not use."""
    if (positions := values.get("antenna_positions_m")) is None:
        return values
    positions = positions.tolist() if isinstance(positions, np.ndarray) else positions
    if not isinstance(positions, list | tuple) or len(positions) < 2:
        raise ValueError(f"antenna_positions_m: {_LIST_OF_POSITIONS}")
    _refuse_both(values, "antenna_positions_m", _GRID_KEYS)
    if values.get("antennas") not in (None, len(positions)):
        raise ValueError(
            f"antenna_positions_m lists {len(positions)} antennas, but antennas is {values['antennas']}; "
            "leave antennas out"
        )
    given = {key: value for key, value in values.items() if value is not None}
    stand_ins = {"antenna_positions_m": positions, "antennas": len(positions), "axis": (1, 0, 0)}
    return {"facing": _NOWHERE} | given | stand_ins


def _refuse_both(values: dict[str, Any], key: str, replaced: tuple[str, ...]) -> None:
    """A key at its default says nothing, and a stored pipeline lists them all."""
    defaults = {name: BaseStation.model_fields[name].default for name in replaced}
    if both := [name for name in replaced if values.get(name) not in (None, defaults[name])]:
        raise ValueError(f"give {key} or {' and '.join(both)}, not both")


def _dot(a: Vector, b: Vector) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _unit(vector: Vector) -> Vector:
    length = math.hypot(*vector)
    return (vector[0] / length, vector[1] / length, vector[2] / length)
