"""Where a user can be, and what the map says there.

Places are the square cells of one endless lattice, in sizes that double from level to level. What the map says of a cell
is worked out when a search first asks for it, so a large site costs only the parts that its samples point to.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from unilocpro.arrays import Floats, Ints, Metres
from unilocpro.belief.stations import Stations, angles, wrapped
from unilocpro.compiled import inlined, kernel, leaf
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.detours import WAYS, Scene, follow, near_walls, shortest_ways
from unilocpro.maps.regions import Regions, scale_of
from unilocpro.maps.storeys import area_on, buildings_on, floors_between
from unilocpro.maps.terrain import Relief, ground_z, on_the_ground, ridges
from unilocpro.maps.walls import WallGrid, crossings, encloses, outline_edges
from unilocpro.settings.site import Site

# A cell is classed by the walls between it and a station, up to `MOST_WALLS`, or as `UNMAPPED`.
MOST_WALLS, UNMAPPED = 6, 7
# The columns of a way: its reading, the slopes of that by x and by y, how far its first bend is, its kind, and what
# it meets.
READING, BY_X, BY_Y, LEVER, KIND, _WALL, _FIRST = 0, 3, 6, 9, 10, 11, 12
# Off one wall, off two, over an edge, and over an edge and off a wall.
WAY_KINDS = 4
# Against a place where users belong. Maps are wrong, so none is impossible.
OFF_LIMITS = 1e-3
# The finest cell that has its own ways, in a street: about the width of a lane, over which they seldom change.
_STREET_CELL_M = 1.5
# A concrete floor weakens a wave about as much as this many partitions.
_WALLS_IN_A_FLOOR = 3
_CACHE_BYTES = 2**28
_KEY_BITS = 27


class Ground(NamedTuple):
    """The map as compiled code reads it, in metres from the origin.

    Attributes:
        outlines, outline_from: The `outline_edges` of the users' area, of what is solid, and of each station's sight.
        mapped: 2 if `scene` says what hides a place, 1 if the stations' sights do, and 0 if nothing does.
        relief, ridges: The ground's height, from which the users' `height_m` counts, and the ground as what hides them.
        floors: How many lie between the users and each station.
    """

    scene: Scene
    outlines: Metres
    outline_from: Ints
    mapped: int
    height_m: float
    relief: Relief
    ridges: WallGrid
    floors: Ints
    cell_m: float


class Cells(NamedTuple):
    """An open-addressed hash table of the cells met so far. `rows` are one more than a cell's row, and 0 when empty.

    Attributes:
        anchor: The free point at which a cell's ways were found, and its prior. Shape [cells, 3].
        walls, counts: For each station the cell's class and its number of ways.
    """

    keys: Ints
    rows: Ints
    used: Ints
    anchor: Floats
    walls: Ints
    counts: Ints
    ways: Floats
    scratch: Floats


@dataclass(frozen=True)
class Places:
    """Attributes:
    area: Where users can be, if anybody says.
    regions: They tell what each station sees where no `buildings` do.
    detours: Whether to find the ways round the buildings.
    roughness: A factor on the size of the cells, and so on how wrong the map is taken to be.
        floors: Of one of a site's `storeys`, how many lie between it and each station.
    """

    site: Site
    area: shapely.Geometry | None = None
    buildings: Buildings | None = None
    regions: Regions | None = None
    detours: bool = False
    roughness: float = 1.0
    floors: tuple[int, ...] = ()

    @cached_property
    def origin(self) -> Metres:
        """Small numbers keep single precision exact enough on a national grid."""
        return np.array([*self.site.base_station.position[:2], 0.0])

    @property
    def indoors(self) -> bool:
        return self.buildings is not None and self.buildings.plan.indoors

    @cached_property
    def storeys(self) -> list["Places"]:
        """Those of each storey, if the site has several. They are then what is searched."""
        site, buildings = self.site, self.buildings
        return [
            replace(
                self,
                site=site.on_storey(number),
                area=area_on(self.area, site, number),
                buildings=buildings and buildings_on(buildings, site, number),
                regions=None,
                floors=floors_between(site, number),
            )
            for number in range(len(site.storeys or ()))
        ]

    @cached_property
    def stations(self) -> Stations:
        return Stations.of(self.site, self.origin)

    @cached_property
    def ground(self) -> Ground:
        buildings, regions, positions = self._buildings, self.regions, self.stations.positions
        standing = buildings.footprints[buildings.standing(self.site.user_height_m)]
        solid = regions.buildings if buildings.empty and regions else shapely.union_all(standing)
        sights = list(shapely.get_parts(regions.in_sight)) or [regions.los] if regions else []
        sights = sights * len(positions) if len(sights) == 1 else sights
        parts = [outline_edges(shape) - np.tile(self.origin[:2], 2) for shape in (self.area, solid, *sights)]
        extent = self.area or shapely.multipoints(positions[:, :2])
        scale = scale_of(extent) if self.area or len(positions) > 2 else 1.0
        return Ground(
            Scene.of(
                on_the_ground(buildings, self.site),
                positions,
                self.origin,
                detours=self.detours and not self.storeys,
            ),
            np.concatenate(parts),
            np.cumsum([0, *map(len, parts)]),
            2 if not buildings.empty else int(bool(sights)),
            float(self.site.user_height_m),
            Relief.of(self.site, self.origin),
            ridges(self.site, self.origin),
            np.array(self.floors or [0] * len(positions)),
            _STREET_CELL_M * max(scale, 0.01) * self.roughness,
        )

    @cached_property
    def cells(self) -> Cells:
        stations, ways = len(self.site.stations), WAYS * self.detours
        capacity = min(_CACHE_BYTES // (stations * (ways * 4 * (_FIRST + 1) + 2)), 2**19)
        slots = 2 ** int(np.ceil(np.log2(2 * capacity)))
        return Cells(
            np.zeros(slots, np.int64),
            np.zeros(slots, np.int32),
            np.zeros(1, np.int64),
            np.zeros((capacity, 3)),
            np.zeros((capacity, stations), np.int8),
            np.zeros((capacity, stations), np.int8),
            np.zeros((capacity, stations, ways, _FIRST + 1), np.float32),
            np.zeros((2, WAYS, 3)),
        )

    def with_site(self, site: Site, *, one_thread: bool = False) -> "Places":
        """For stations that are turned, or moved a little. What each sees is kept, so this is quick and changes smoothly.

        Args:
            one_thread: Both are searched by the same thread, and so may fill one table of cells.
        """
        moved = replace(self, site=site)
        vars(moved).update(origin=self.origin, ground=self.ground, barriers=self.barriers)
        vars(moved)["storeys"] = [
            own.with_site(site.on_storey(number), one_thread=one_thread)
            for number, own in enumerate(self.storeys)
        ]
        if one_thread and not self.detours:
            vars(moved)["cells"] = self.cells
            return moved
        used = self.cells.used[0]
        for name, own, old in zip(Cells._fields, moved.cells, self.cells, strict=True):
            rows = slice(None if name in ("keys", "rows", "used") else used)
            own[rows] = old[rows]
        _follow_again(moved.stations, moved.ground, moved.cells)
        return moved

    @cached_property
    def barriers(self) -> WallGrid:
        """What a walk hardly crosses, in the site's own frame."""
        if self.storeys:
            # They are those of the storey that a walk is on.
            return WallGrid.around(None)
        if self._buildings.empty and self.regions:
            return WallGrid.around(self.regions.buildings)
        return Scene.of(self._buildings, np.zeros((0, 3)), np.zeros(3), detours=False).blockers

    @property
    def _buildings(self) -> Buildings:
        return self.buildings or Buildings.of([], np.zeros(0))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "cells"}


@inlined
def user_z(ground: Ground, x: float, y: float) -> float:
    return ground_z(ground.relief, x, y) + ground.height_m


@inlined
def cell_row(x: float, y: float, level: int, stations: Stations, ground: Ground, cells: Cells) -> int:
    """Of the cell of that `level` which holds the point. It stays valid until the next call."""
    size_m, mask = ground.cell_m * 2**level, 2**_KEY_BITS - 1
    i, j = int(np.floor(x / size_m)), int(np.floor(y / size_m))
    key = (((level << _KEY_BITS) | (i & mask)) << _KEY_BITS) | (j & mask)
    if cells.used[0] == len(cells.anchor):
        cells.used[0] = 0
        for slot in range(len(cells.rows)):
            cells.rows[slot] = 0
    slot = (i * 73856093 ^ j * 19349663 ^ level * 83492791) & (len(cells.keys) - 1)
    while cells.rows[slot] and cells.keys[slot] != key:
        slot = (slot + 1) & (len(cells.keys) - 1)
    if not cells.rows[slot]:
        cells.used[0] += 1
        cells.keys[slot], cells.rows[slot] = key, cells.used[0]
        _describe(cells.used[0] - 1, (i + 0.5) * size_m, (j + 0.5) * size_m, size_m, stations, ground, cells)
    return cells.rows[slot] - 1


@leaf
def _describe(
    row: int, x: float, y: float, size_m: float, stations: Stations, ground: Ground, cells: Cells
) -> None:
    """A cell is as good as the best of its middle, its corners and the middles of its sides."""
    edges, ends, free = ground.outlines, ground.outline_from, False
    cells.anchor[row, 0], cells.anchor[row, 1] = x, y
    for station in range(len(stations.positions)):
        cells.walls[row, station], cells.counts[row, station] = MOST_WALLS if ground.mapped else UNMAPPED, 0
    for point in range(9):
        px, py = x + ((point % 3 + 1) % 3 - 1) * 0.45 * size_m, y + ((point // 3 + 1) % 3 - 1) * 0.45 * size_m
        solid = encloses(edges, ends[1], ends[2], px, py)
        if not free and not solid and (ends[1] == 0 or encloses(edges, 0, ends[1], px, py)):
            free, cells.anchor[row, 0], cells.anchor[row, 1] = True, px, py
        for station in range(len(stations.positions) if ground.mapped and not solid else 0):
            if ground.mapped == 2:
                source = _position(stations, station)
                user = (px, py, user_z(ground, px, py))
                walls = crossings(user, source, ground.scene.blockers, MOST_WALLS)
                if ground.ridges.rows and walls < MOST_WALLS:
                    walls += crossings(user, source, ground.ridges, 1)
            else:
                walls = 0 if encloses(edges, ends[2 + station], ends[3 + station], px, py) else 1
            cells.walls[row, station] = min(cells.walls[row, station], walls)
    for station in range(len(stations.positions)):
        if ground.floors[station]:
            walls = cells.walls[row, station] if ground.mapped else 0
            cells.walls[row, station] = min(walls + _WALLS_IN_A_FLOOR * ground.floors[station], MOST_WALLS)
    cells.anchor[row, 2] = 1.0 if free else OFF_LIMITS
    if free and cells.ways.shape[2]:
        _find_ways(row, stations, ground, cells)


@inlined
def _find_ways(row: int, stations: Stations, ground: Ground, cells: Cells) -> None:
    x, y, scene = cells.anchor[row, 0], cells.anchor[row, 1], ground.scene
    place = (x, y, user_z(ground, x, y))
    near, found = cells.scratch[0], cells.scratch[1]
    near_count = near_walls(place, scene, near)
    for station in range(len(stations.positions)):
        source, cells.counts[row, station] = _position(stations, station), 0
        if ground.floors[station]:
            continue
        for number in range(shortest_ways(source, station, place, near, near_count, scene, found)):
            if ground.ridges.rows:
                # The leg off a near wall is short, so the line to the user stands for it.
                bend = follow(source, station, place, int(found[number, 1]), int(found[number, 2]), scene)[1]
                if crossings(bend, source, ground.ridges, 1) or crossings(place, bend, ground.ridges, 1):
                    continue
            way = cells.ways[row, station, cells.counts[row, station]]
            cells.counts[row, station] += 1
            way[_WALL], way[_FIRST] = found[number, 1], found[number, 2]
    _follow_ways(row, stations, ground, cells)


@kernel
def _follow_again(stations: Stations, ground: Ground, cells: Cells) -> None:
    for row in range(cells.used[0]):
        _follow_ways(row, stations, ground, cells)


@leaf
def _follow_ways(row: int, stations: Stations, ground: Ground, cells: Cells) -> None:
    """Fill in the readings of a cell's ways, and drop those that now miss their wall."""
    x, y, scene, nudge_m = cells.anchor[row, 0], cells.anchor[row, 1], ground.scene, 1e-3
    for station in range(len(stations.positions)):
        source, kept = _position(stations, station), 0
        for number in range(cells.counts[row, station]):
            old, way = cells.ways[row, station, number], cells.ways[row, station, kept]
            wall, first = int(old[_WALL]), int(old[_FIRST])
            way[_WALL], way[_FIRST], way[KIND] = (
                wall,
                first,
                2 * (first >= scene.lit_from[station, 1]) + (wall >= 0),
            )
            for step in range(3):
                px, py = x + nudge_m * (step == 1), y + nudge_m * (step == 2)
                place = (px, py, user_z(ground, px, py))
                length_m, bend, _ = follow(source, station, place, wall, first, scene)
                dx, dy, dz = bend[0] - source[0], bend[1] - source[1], bend[2] - source[2]
                lever_m = max(np.sqrt(dx * dx + dy * dy + dz * dz), 1e-3)
                along, across = angles(stations, station, dx / lever_m, dy / lever_m, dz / lever_m)
                if step == 0:
                    here = (along, across, length_m)
                    way[READING], way[READING + 1], way[READING + 2] = here
                    # A wall that is misplaced turns a way by its error over the whole length, an edge over the first leg.
                    way[LEVER] = lever_m if way[KIND] >= 2 else length_m
                    continue
                moved = (
                    wrapped(along - here[0], stations.periods[station, 0]),
                    across - here[1],
                    length_m - here[2],
                )
                for part in range(3):
                    way[3 * step + part] = 0.0 if np.isnan(moved[part]) else moved[part] / nudge_m
            kept += not np.isnan(way[READING])
        cells.counts[row, station] = kept


@inlined
def _position(stations: Stations, station: int) -> tuple[float, float, float]:
    return stations.positions[station, 0], stations.positions[station, 1], stations.positions[station, 2]
