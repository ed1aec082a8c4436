"""Paths traced in a twin, as linear functions of the user's position and of the map's corrections."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import separated, widened
from unilocpro.settings.site import Site
from unilocpro.twin.slopes import path_slopes

STRONGEST = 32
_GROUND_M = 0.01
_BY_PART = ("reading", "by_position", "by_turn", "by_surface")


@dataclass(frozen=True)
class Atlas:
    """A path's reading is its direction cosines and then its length.

    Attributes:
        origin: Where each user was traced, shape [users, 2].
        amplitude: Against its station's strongest; zero for no path. Shape [users, paths], `STRONGEST` for each station.
        reading: At `origin` and in the uncorrected map, shape [users, paths, parts].
        by_position: Shape [users, paths, parts, 2].
        by_turn: For each radian that the array is turned, shape [users, paths, parts].
        surface, by_surface: Shapes [users, paths, touched] and [users, paths, parts, touched].
    """

    origin: Metres
    amplitude: Floats
    reading: Floats
    by_position: Floats
    by_turn: Floats
    surface: Ints
    by_surface: Floats

    @classmethod
    def of(
        cls, origin: Metres, paths: PathSets, vertices: Metres, world: Buildings, moved_m: Metres, site: Site
    ) -> Self:
        """From `paths` traced in `world`, which is the map with its surfaces `moved_m`.

        Args:
            vertices: Of the paths as `PathSets.flat` lists them, shape [paths, depth, 3]; NaN after the last.
        """
        heard_by, parts, fields = paths.heard_by[paths.present], paths.cosine.shape[2] + 1, []
        for number, (part, own) in enumerate(zip(separated(paths, site), site.stations, strict=True)):
            one = cls._of_station(origin, part, vertices[heard_by == number], world, moved_m, own)
            fields.append(
                [
                    widened(values, parts, 2) if name in _BY_PART else values
                    for name, values in vars(one).items()
                ][1:]
            )
        return cls(origin, *(np.concatenate(field, axis=1) for field in zip(*fields, strict=True)))

    @classmethod
    def _of_station(
        cls, origin: Metres, paths: PathSets, vertices: Metres, world: Buildings, moved_m: Metres, site: Site
    ) -> Self:
        gain, cosine, length_m, count = paths.flat()
        depth, axes = vertices.shape[1], np.array(site.base_station.axes)
        touched = np.isfinite(vertices[..., 0])
        surface: np.ndarray = np.full((len(gain), depth, 2), -1)
        surface[touched] = world.surfaces_at(vertices[touched])
        normals = np.vstack([world.normals, np.zeros(3)])[surface]
        levels_m = np.unique(np.append(world.ceilings[..., 2].round(2), 0))
        level = np.any(np.abs(vertices[..., 2, None] - levels_m) < _GROUND_M, axis=2)
        normals[level & (surface[..., 1] < 0), 1] = (0, 0, 1)
        users, rise = site.users_at(np.repeat(origin, count, axis=0)), None
        if terrain := site.ground:
            # What touches no building touches the ground.
            bare = touched & (surface[..., 0] < 0)
            up = np.pad(-terrain.slopes(vertices[bare, :2]), [(0, 0), (0, 1)], constant_values=1)
            normals[bare, 1], rise = (
                up / np.linalg.norm(up, axis=1, keepdims=True),
                terrain.slopes(users[:, :2]),
            )
        by_position, by_surface = (np.zeros((len(gain), len(axes) + 1, size)) for size in (2, 2 * depth))
        heading = np.where(touched[:, :1], vertices[:, 0], users) - site.base_station.position
        heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-9)
        by_turn = np.pad(heading @ np.cross((0, 0, 1), axes).T, [(0, 0), (0, 1)])
        for size in range(depth + 1):
            group = touched.sum(axis=1) == size
            station = np.tile(site.base_station.position, (group.sum(), 1, 1))
            route = np.concatenate([station, vertices[group, :size], users[group, None]], axis=1)
            if group.any():
                by_position[group], by_surface[group, :, : 2 * size] = path_slopes(
                    route, normals[group, :size], axes, None if rise is None else rise[group]
                )
        surface = surface.reshape(len(gain), 2 * depth)
        by_surface *= surface[:, None] >= 0
        surface = np.maximum(surface, 0)
        reading = np.column_stack([cosine, length_m]) - np.einsum("pdt,pt->pd", by_surface, moved_m[surface])

        # Slot -1 is a path of zeros, for users with fewer than `STRONGEST`.
        slots = np.full((len(count), max(STRONGEST, paths.gain.shape[1])), -1)
        slots[np.arange(slots.shape[1]) < count[:, None]] = np.arange(len(gain))
        padded = [
            np.concatenate([part, np.zeros((1, *part.shape[1:]), part.dtype)])
            for part in (np.abs(gain), reading, by_position, by_turn, surface, by_surface)
        ]
        slots = np.take_along_axis(slots, np.argsort(-padded[0][slots], axis=1)[:, :STRONGEST], axis=1)
        amplitude, *others = (part[slots] for part in padded)
        return cls(origin, amplitude / np.maximum(amplitude[:, :1], 1e-300), *others)

    @property
    def station(self) -> Ints:
        """Of each slot."""
        return np.arange(self.amplitude.shape[1]) // STRONGEST

    def visible(self, moved_m: Metres, weakest: float) -> PathSets:
        """The `corrected` paths whose amplitude is at least `weakest`."""
        kept = (self.amplitude >= weakest) & (self.amplitude > 0)
        reading, station = self.corrected(moved_m)[kept], self.station[np.nonzero(kept)[1]]
        return PathSets.from_flat(
            self.amplitude[kept] + 0j, reading[:, :-1], reading[:, -1], kept.sum(axis=1), station
        )

    def corrected(self, moved_m: Metres) -> Floats:
        """The readings at `origin`, once the map's surfaces are `moved_m`."""
        return self.reading + np.einsum("updt,upt->upd", self.by_surface, moved_m[self.surface])
