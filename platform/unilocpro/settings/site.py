"""The radio set-up of one base station."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from unilocpro.settings.base import Settings

SPEED_OF_LIGHT = 299_792_458.0
MAX_VALUES_PER_SAMPLE = 2**23

Vector = tuple[float, float, float]
AntennaCount = Annotated[int, Field(ge=2)]


class BaseStation(Settings):
    position: Vector
    antennas: AntennaCount | tuple[AntennaCount, AntennaCount] = Field(
        description="A count, or for a planar array the counts along `axis` and along `second_axis`."
    )
    axis: Vector = Field(description="The antenna index grows this way.")
    second_axis: Vector | None = Field(None, description="From one row of a planar array to the next.")
    facing: Vector = Field(description="The users' side, which the array cannot tell.")
    spacing_wavelengths: float = Field(0.5, gt=0)
    polarisations: Literal[1, 2] = Field(1, description="All antennas of the second follow all of the first.")
    antenna_order: Literal["rows", "sionna"] = Field(
        "rows",
        description="Row after row, or as Sionna's PlanarArray: down each column, against second_axis.",
    )

    @property
    def shape(self) -> tuple[int, ...]:
        """Antennas of one polarisation along each axis."""
        return (self.antennas,) if isinstance(self.antennas, int) else self.antennas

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

    def _normal(self) -> Vector:
        a, b = (*self.axes, (0.0, 0.0, 1.0))[:2]
        return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])

    @field_validator("antennas", mode="wrap")
    @classmethod
    def _one_message_for_both_forms(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError("give a count of at least 2, or two such counts for a planar array") from None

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


class Site(Settings):
    version: Literal[1, 2] = 2
    carrier_hz: float = Field(ge=1e6)
    subcarrier_spacing_hz: float = Field(ge=100)
    subcarriers: int = Field(ge=4)
    subcarrier_indices: tuple[int, ...] | None = Field(
        None, description="For CSI that omits subcarriers: each column's place, in units of the spacing."
    )
    front_end: str | None = Field(None, description="A table of the radio's measured responses.")
    user_height_m: float = 1.5
    base_station: BaseStation
    map: str | None = Field(None, description="A GeoJSON file, a Sionna scene file or a Sionna scene's name.")
    map_units: Literal["auto", "metres", "degrees"] = "auto"
    origin_lon_lat: (
        tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(gt=-90, lt=90)]] | None
    ) = Field(None, description="Where x = y = 0 is on Earth. Then x points east and y north.")
    default_building_height_m: float = Field(15.0, gt=0, description="For footprints that give none.")

    @property
    def csi_shape(self) -> tuple[int, int]:
        return (self.base_station.antenna_count, self.subcarriers)

    @property
    def unambiguous_range_m(self) -> float:
        return SPEED_OF_LIGHT / self.subcarrier_spacing_hz

    @property
    def delay_bin_m(self) -> float:
        return self.unambiguous_range_m / self.subcarrier_span

    @property
    def subcarrier_span(self) -> int:
        """How many subcarriers the band holds from the lowest to the highest, omitted ones included."""
        indices = self.subcarrier_indices
        return max(indices) - min(indices) + 1 if indices else self.subcarriers

    def with_station(self, **changes: Any) -> Self:
        """An unchecked copy whose base station differs."""
        return self.model_copy(update={"base_station": self.base_station.model_copy(update=changes)})

    def turned(self, angle_rad: float) -> Self:
        """With the array turned anticlockwise, as seen from above."""
        cos, sin, station = math.cos(angle_rad), math.sin(angle_rad), self.base_station
        directions = {name: getattr(station, name) for name in ("axis", "second_axis", "facing")}
        return self.with_station(
            **{
                name: to and (cos * to[0] - sin * to[1], sin * to[0] + cos * to[1], to[2])
                for name, to in directions.items()
            }
        )

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if (indices := self.subcarrier_indices) is not None:
            if len(indices) != self.subcarriers:
                raise ValueError(
                    f"subcarrier_indices has {len(indices)} entries, but subcarriers is {self.subcarriers}: "
                    "both count the columns of the CSI"
                )
            if len(set(indices)) < len(indices):
                raise ValueError("subcarrier_indices names a subcarrier twice")
        if self.base_station.antenna_count * self.subcarrier_span > MAX_VALUES_PER_SAMPLE:
            raise ValueError(f"antennas times subcarriers is above the limit of {MAX_VALUES_PER_SAMPLE:,}")
        return self


def _dot(a: Vector, b: Vector) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _unit(vector: Vector) -> Vector:
    length = math.hypot(*vector)
    return (vector[0] / length, vector[1] / length, vector[2] / length)
