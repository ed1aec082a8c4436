"""The plain faults that a description may have, each as the description that undoes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.settings.site import Site
from unilocpro.settings.station import POSE_KEYS
from unilocpro.survey.findings import Finding, station_called

# Closer where a compass errs, and all round for a panel that is mounted otherwise than it was planned.
_TURNS_RAD = np.radians([*np.outer((1, -1), (3, 8, *range(15, 180, 15))).ravel(), 180])


@dataclass(frozen=True)
class Guess:
    """Attributes:
    source: For each station, the `stated` one whose place and directions it really has.
    mirrored: Pairs of a station and the key of its array's direction that is reversed.
    """

    stated: Site
    source: tuple[int, ...]
    turn_rad: tuple[float, ...]
    mirrored: frozenset[tuple[int, str]] = frozenset()
    conjugated: frozenset[int] = frozenset()

    @classmethod
    def none(cls, stated: Site) -> Self:
        return cls(stated, tuple(range(len(stated.stations))), (0.0,) * len(stated.stations))

    @property
    def faults(self) -> int:
        """How many mistakes it takes. One sign convention for all stations is one mistake."""
        misplaced = sum(number != source for number, source in enumerate(self.source))
        conjugated = 1 if len(self.conjugated) == len(self.source) else len(self.conjugated)
        return max(misplaced - 1, 0) + sum(map(bool, self.turn_rad)) + len(self.mirrored) + conjugated

    @cached_property
    def unturned(self) -> Site:
        each, stations = self.stated.stations, []
        for number, own in enumerate(each):
            pose = {key: getattr(each[self.source[number]].base_station, key) for key in POSE_KEYS}
            pose["conjugated"] = own.base_station.conjugated != (number in self.conjugated)
            station = own.base_station.model_copy(update=pose)
            for key in (key for at, key in self.mirrored if at == number):
                station = station.reversed(key)
            stations.append(own.model_copy(update={"base_station": station}))
        return self.stated.with_stations(stations)

    def turned(self, number: int, by_rad: float) -> Self:
        turn_rad: Floats = np.array(self.turn_rad) + by_rad * (np.arange(len(self.source)) == number)
        return replace(self, turn_rad=tuple(turn_rad.tolist()))

    def further(self, suspects: Sequence[int], angled: Sequence[bool]) -> Iterator[Self]:
        """With one more mistake, at one of the `suspects`. `angled` says which stations measure a bearing."""
        each = [own.base_station for own in self.stated.stations]
        if not self.stated.readings and len(each) > 1:
            yield replace(self, conjugated=self.conjugated ^ frozenset(range(len(each))))
        for number in suspects:
            for other in range(len(each)):
                if other != number and each[other].is_like(each[number]):
                    source = list(self.source)
                    source[number], source[other] = source[other], source[number]
                    yield replace(self, source=tuple(source))
            if angled[number] and not self.turn_rad[number]:
                yield from (self.turned(number, by_rad) for by_rad in _TURNS_RAD)
            for key in each[number].reversible:
                yield replace(self, mirrored=self.mirrored ^ {(number, key)})
            if each[number].is_array:
                yield replace(self, conjugated=self.conjugated ^ {number})

    def findings(self) -> list[Finding]:
        """All but the turns, which have a size."""
        site, names = self.stated, self.stated.station_names
        texts = {}
        for number, source in enumerate(self.source):
            if number < source and self.source[source] == number:
                texts[f"stations {names[number]} and {names[source]} are swapped"] = number
            elif self.source[source] != number:
                texts[
                    f"station {names[number]} is mislabelled: it stands where station {names[source]} is said to be"
                ] = number
        for number, key in sorted(self.mirrored):
            texts[f"the antennas of {station_called(site, number)} are numbered against its {key}"] = number
        whole = len(self.conjugated) == len(names)
        for number in sorted(self.conjugated)[: 1 if whole else None]:
            whose = "the CSI" if whole else f"the CSI of {station_called(site, number)}"
            texts[f"{whose} is conjugated: it has the opposite sign convention"] = number
        places = [own.base_station.position[:2] for own in self.unturned.stations]
        return [Finding("mix-up", text, places[number]) for text, number in texts.items()]


def conjugates(found: Site, stated: Site) -> bool:
    """Whether any station's CSI must be read with the other sign, which no correction of its paths can stand in for."""
    each = zip(found.stations, stated.stations, strict=True)
    return any(new.base_station.conjugated != old.base_station.conjugated for new, old in each)
