"""The radio set-up: the band, the base stations and their clock."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from unilocpro.arrays import Ints, Metres
from unilocpro.errors import UserError
from unilocpro.settings.base import Settings
from unilocpro.settings.map_keys import MAP_KEYS, ControlPoint, MapLayers, MapUnits
from unilocpro.settings.station import BaseStation
from unilocpro.settings.storeys import Storey
from unilocpro.settings.terrain import Terrain

SPEED_OF_LIGHT = 299_792_458.0
MAX_VALUES_PER_SAMPLE = 2**23
# A sample of readings has room for so many paths at each station, and so many values of each.
READING_PATHS, READING_VALUES = 8, 4
BAND_KEYS = ("carrier_hz", "subcarrier_spacing_hz", "subcarriers")
# For code that asks a site without a band for its resolution: Wi-Fi's 80 MHz, with delays that repeat after 15 km.
_STAND_IN_BAND = dict(zip(BAND_KEYS, (5e9, 20e3, 4000), strict=True))


class Site(Settings):
    version: Literal[1, 2, 3] = Field(
        2,
        description="The version of this file's format. Leave it as it is: a site is stored as version 3 if "
        "it has keys that version 2 lacks.",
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
        description="Building footprints or a floor plan, as a vector file or a picture, or a Sionna scene's "
        "file or name. Users out of sight can be placed only with a map.",
    )
    map_units: MapUnits = Field(
        "auto",
        description="The unit of the map's coordinates. Set it if `auto` guesses wrongly.",
    )
    map_crs: str | None = Field(
        None,
        description="The map's coordinate system, such as EPSG:25832. Give it if the file names none or a wrong one.",
    )
    map_layers: MapLayers | None = Field(
        None,
        description="Which of the map's layers hold buildings, rooms, walls, obstacles and the users' region. All "
        "others are left out. Without it, their names and tags decide.",
    )
    map_height_column: str | None = Field(
        None,
        description="The map's column with heights above the ground, if it is not called `height`. `z` stands for "
        "the third coordinate.",
    )
    map_height_unit: Literal["metres", "feet", "levels"] | None = Field(
        None, description="The unit of `map_height_column`, if it is not metres."
    )
    map_control_points: tuple[ControlPoint, ControlPoint] | None = Field(
        None,
        description="Two points of a picture or a drawing, far apart, whose positions are known. They take the "
        "place of a world file.",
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

    terrain: str | Terrain | None = Field(
        None,
        description="A GeoTIFF or an ESRI grid of the ground's height. The stations' z is then in its frame, and "
        "users and buildings stand on it. A stored site holds the heights themselves.",
    )

    storeys: tuple[Storey, ...] | None = Field(
        None,
        min_length=2,
        description="Leave it out. It is filled in from a floor plan with several levels, and stored with the site.",
    )

    def storey_at(self, z: Metres) -> Ints:
        """The place in `storeys` of the one that holds each height."""
        floors_m = [storey.elevation_m for storey in self.storeys or ()]
        return np.searchsorted(floors_m[1:], z, side="right")

    def on_storey(self, number: int) -> Self:
        """As a flat site whose users are all on that storey."""
        assert self.storeys
        height_m = self.storeys[number].elevation_m + self.user_height_m
        return self.model_copy(update={"storeys": None, "user_height_m": height_m})

    @property
    def ground(self) -> Terrain | None:
        """None where it is level, at z = 0."""
        if isinstance(self.terrain, str):
            raise UserError(f"the terrain {self.terrain} has not been read; give the site as a file")
        return self.terrain

    def user_z(self, xy: Metres) -> Metres:
        """Of users at `xy`: shape [..., 2] to [...]. Of several storeys, they are on the first station's."""
        if self.storeys:
            return self.on_storey(int(self.storey_at(np.array(self.base_station.position[2])))).user_z(xy)
        if self.ground is None:
            return np.full(np.shape(xy)[:-1], float(self.user_height_m))
        return self.ground.at(xy) + self.user_height_m

    def users_at(self, xy: Metres) -> Metres:
        """With their z: shape [users, 2] to [users, 3]."""
        return np.column_stack([xy, self.user_z(xy)])

    @property
    def drop_m(self) -> float:
        """How far the station is above a user at its foot."""
        return self.base_station.position[2] - float(self.user_z(np.array(self.base_station.position[:2])))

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
            own.model_copy(update={"base_station": own.base_station.without_array()}) for own in self.stations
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
        version = 3 if self._has_map_keys or any(one.needs_version_3 for one in each) else self.version
        return self.model_copy(
            update={
                "version": version,
                "base_station": each[0],
                "base_stations": each if len(each) > 1 else None,
            }
        )

    @property
    def _has_map_keys(self) -> bool:
        plain_unit = self.map_units in ("auto", "metres", "degrees")
        return not plain_unit or any(
            getattr(self, key) is not None for key in (*MAP_KEYS, "terrain", "storeys")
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

    def with_plain_map(self, name: str) -> Self:
        """An unchecked copy whose map is in its own metres, and needs no keys to be read."""
        return self.model_copy(update=dict.fromkeys(MAP_KEYS) | {"map": name, "map_units": "metres"})

    def turned(self, angle_rad: float) -> Self:
        """With the array turned anticlockwise, as seen from above."""
        cos, sin, station = math.cos(angle_rad), math.sin(angle_rad), self.base_station
        if self.readings:
            # A locator that is turned anticlockwise reports azimuths too far clockwise.
            return self.with_station(azimuth_offset_deg=station.azimuth_offset_deg + math.degrees(angle_rad))
        station = station.rotated(lambda to: (cos * to[0] - sin * to[1], sin * to[0] + cos * to[1], to[2]))
        return self.model_copy(update={"base_station": station})

    @model_validator(mode="wrap")
    @classmethod
    def _one_or_several(cls, values: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        site = cls._with_listed_stations(_completed_for_readings(values), handler)
        folded = [name.strip().casefold() for name in site.station_names]
        if repeated := [name for name in site.station_names if folded.count(name.strip().casefold()) > 1]:
            raise ValueError(f"two stations are called '{repeated[0]}'; give each a name of its own")
        if site.readings:
            return site.for_readings()
        tuned = [own.base_station.tuned(SPEED_OF_LIGHT / site.carrier_hz) for own in site.stations]
        return site.with_stations([site.model_copy(update={"base_station": one}) for one in tuned])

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
        unused += [key for key in (*MAP_KEYS, "terrain", "storeys") if getattr(self, key) is None]
        return {key: value for key, value in handler(self).items() if key not in unused}

    @model_validator(mode="after")
    def _check_map_keys(self) -> Self:
        if self.map_height_unit and not self.map_height_column:
            raise ValueError("map_height_unit is the unit of map_height_column, which is missing")
        if self.map_layers is not None and not any(names for _, names in self.map_layers):
            raise ValueError("map_layers names no layer")
        return self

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
        bare = isinstance(station, dict) and not station.get("antenna_positions_m")
        return {"antennas": 1} | station if bare else station

    values = {"readings": True} | values
    if all(values.get(key) is None for key in BAND_KEYS):
        values |= _STAND_IN_BAND
    if "base_station" in values:
        values["base_station"] = completed(values["base_station"])
    if isinstance(values.get("base_stations"), list | tuple):
        values["base_stations"] = [completed(station) for station in values["base_stations"]]
    return values
