"""The radio set-up: the band, the base stations and their clock."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from unilocpro.settings.base import Settings

SPEED_OF_LIGHT = 299_792_458.0
MAX_VALUES_PER_SAMPLE = 2**23
# A sample of readings has room for so many paths at each station, and so many values of each.
READING_PATHS, READING_VALUES = 8, 4
BAND_KEYS = ("carrier_hz", "subcarrier_spacing_hz", "subcarriers")
# For code that asks a site without a band for its resolution: Wi-Fi's 80 MHz, with delays that repeat after 15 km.
_STAND_IN_BAND = dict(zip(BAND_KEYS, (5e9, 20e3, 4000), strict=True))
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


class Site(Settings):
    version: Literal[1, 2, 3] = Field(
        2,
        description="The version of this file's format. Leave it as it is: a site is stored as version 3 if "
        "it has readings, names, two spacings or a station's corrections.",
    )
    readings: bool = Field(
        False,
        description="The stations give ranges and bearings, and no CSI. A table of readings sets "
        "it, and so does leaving out all three keys of the band.",
    )
    carrier_hz: float = Field(ge=1e6, description="The frequency in the middle of the band, such as 3.5e9.")
    subcarrier_spacing_hz: float = Field(
        ge=100, description="The step in frequency from one column of the CSI to the next, such as 120e3."
    )
    subcarriers: int = Field(ge=4, description="How many columns each sample of the CSI has.")
    subcarrier_indices: tuple[int, ...] | None = Field(
        None,
        description="Each column's place in the band, in units of the spacing. Give it if the CSI omits "
        "subcarriers.",
    )
    front_end: str | None = Field(
        None,
        description="A table of the radio's measured responses. Without it they are learned from the "
        "samples.",
    )
    user_height_m: float = Field(
        1.5,
        description="The height of the users' antennas above the ground. A linear array needs it to turn an"
        " angle into a position.",
    )
    base_stations: tuple[BaseStation, ...] | None = Field(
        None,
        min_length=1,
        description="A list of stations, in place of `base_station`. The CSI holds their antennas one "
        "station after another.",
    )
    base_station: BaseStation = Field(
        description="The station that measured the CSI. For several, give a list under `base_stations` "
        "instead."
    )
    clock: Literal["absolute", "shared", "independent"] = Field(
        "absolute",
        description="`absolute` if delays are times of flight. Choose `shared` if each sample has one "
        "unknown delay at all stations, and `independent` if it has one for each.",
    )
    calibrated: bool = Field(
        True,
        description="Set it to false if nobody has measured the antennas' phases, the cables' delays and "
        "the exact bearings.",
    )
    map: str | None = Field(
        None,
        description="Building footprints or a floor plan in GeoJSON, or a Sionna scene's file or name. "
        "Users out of sight can be placed only with a map.",
    )
    map_units: Literal["auto", "metres", "degrees"] = Field(
        "auto",
        description="Whether the map is in `metres` or in `degrees`. Set it if `auto` guesses wrongly.",
    )
    origin_lon_lat: (
        tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(gt=-90, lt=90)]] | None
    ) = Field(
        None,
        description="The longitude and latitude of x = y = 0, from where x points east and y north. Give it"
        " to get positions in degrees too.",
    )
    default_building_height_m: float = Field(
        15.0,
        gt=0,
        description="The height of footprints that give none. Set it to what is typical of your site.",
    )

    @property
    def csi_shape(self) -> tuple[int, int]:
        columns = READING_PATHS * READING_VALUES if self.readings else self.subcarriers
        return (self.antenna_rows[-1].stop, columns)

    @property
    def has_band(self) -> bool:
        """False where the band's values only stand in, and must be neither shown nor stored."""
        return not self.readings or any(getattr(self, key) != _STAND_IN_BAND[key] for key in BAND_KEYS)

    @property
    def station_names(self) -> list[str]:
        """Each station's name, or else its number from 0."""
        each = self.base_stations or [self.base_station]
        return [station.name or str(number) for number, station in enumerate(each)]

    def for_readings(self) -> Self:
        """A copy that takes readings. Their bearings count from north, so of a station only its place matters."""
        bare = [
            own.model_copy(update={"base_station": _without_array(own.base_station)}) for own in self.stations
        ]
        return self.with_stations(bare).model_copy(update={"version": 3, "readings": True, "front_end": None})

    @property
    def stations(self) -> list[Self]:
        """The site of each station alone."""
        if self.base_stations is None:
            return [self]
        return [
            self.model_copy(update={"base_station": one, "base_stations": None}) for one in self.base_stations
        ]

    @property
    def antenna_rows(self) -> list[slice]:
        """Where each station's antennas lie in the CSI."""
        counts = (station.antenna_count for station in self.base_stations or [self.base_station])
        return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(counts, initial=0))]

    @property
    def joint(self) -> bool:
        """Unlike in the paper, no one array measures both the angle and the length of a path."""
        return self.base_stations is not None or self.clock != "absolute" or not self.base_station.is_array

    def with_stations(self, stations: Sequence["Site"]) -> Self:
        """The inverse of `stations`, unchecked."""
        each = tuple(own.base_station for own in stations)
        version = 3 if any(one.needs_version_3 for one in each) else self.version
        return self.model_copy(
            update={
                "version": version,
                "base_station": each[0],
                "base_stations": each if len(each) > 1 else None,
            }
        )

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

    def with_station_at(self, number: int, own: "Site") -> Self:
        """With the station of `own` in place of one of its `stations`, unchecked."""
        each = self.stations
        return self.with_stations([*each[:number], own, *each[number + 1 :]])

    def with_each_station(self, **changes: Any) -> Self:
        return self.with_stations([own.with_station(**changes) for own in self.stations])

    def turned(self, angle_rad: float) -> Self:
        """With the array turned anticlockwise, as seen from above."""
        cos, sin, station = math.cos(angle_rad), math.sin(angle_rad), self.base_station
        if self.readings:
            # A locator that is turned anticlockwise reports azimuths too far clockwise.
            return self.with_station(azimuth_offset_deg=station.azimuth_offset_deg + math.degrees(angle_rad))
        directions = {name: getattr(station, name) for name in ("axis", "second_axis", "facing")}
        return self.with_station(
            **{
                name: to and (cos * to[0] - sin * to[1], sin * to[0] + cos * to[1], to[2])
                for name, to in directions.items()
            }
        )

    @model_validator(mode="wrap")
    @classmethod
    def _one_or_several(cls, values: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        site = cls._with_listed_stations(_completed_for_readings(values), handler)
        folded = [name.strip().casefold() for name in site.station_names]
        if repeated := [name for name in site.station_names if folded.count(name.strip().casefold()) > 1]:
            raise ValueError(f"two stations are called '{repeated[0]}'; give each a name of its own")
        if site.readings:
            return site.for_readings()
        return site.with_stations(site.stations)

    @classmethod
    def _with_listed_stations(cls, values: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        several = values.get("base_stations") if isinstance(values, dict) else None
        if several is None:
            return handler(values)
        if values.get("base_station") is not None:
            raise ValueError(
                "give base_station or base_stations, not both; an inherited one is removed by null"
            )
        stand_in = {"position": (0, 0, 0), "antennas": 1}
        site = handler(values | {"base_station": stand_in})
        return site.with_stations(site.stations)

    @model_serializer(mode="wrap")
    def _as_it_was_given(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = ["base_station" if self.base_stations else "base_stations"]
        unused += [] if self.readings else ["readings"]
        unused += [] if self.has_band else BAND_KEYS
        return {key: value for key, value in handler(self).items() if key not in unused}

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
        if not self.readings and self.csi_shape[0] * self.subcarrier_span > MAX_VALUES_PER_SAMPLE:
            raise ValueError(f"antennas times subcarriers is above the limit of {MAX_VALUES_PER_SAMPLE:,}")
        return self


def _completed_for_readings(values: Any) -> Any:
    """A site without a band is one of readings, and its stations need no antennas."""
    if not isinstance(values, dict) or not values.get("readings", not values.keys() & set(BAND_KEYS)):
        return values

    def completed(station: Any) -> Any:
        return {"antennas": 1} | station if isinstance(station, dict) else station

    values = {"readings": True} | values
    if all(values.get(key) is None for key in BAND_KEYS):
        values |= _STAND_IN_BAND
    if "base_station" in values:
        values["base_station"] = completed(values["base_station"])
    if isinstance(values.get("base_stations"), list | tuple):
        values["base_stations"] = [completed(station) for station in values["base_stations"]]
    return values


def _without_array(station: BaseStation) -> BaseStation:
    return BaseStation.model_validate(
        station.model_dump(include={"position", *_NEWER_KEYS}) | {"antennas": 1}
    )


def _dot(a: Vector, b: Vector) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _unit(vector: Vector) -> Vector:
    length = math.hypot(*vector)
    return (vector[0] / length, vector[1] / length, vector[2] / length)
