"""How users are spread over a region: random draws, and grids weighted by the prior."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from unilocpro.arrays import Floats, Metres
from unilocpro.errors import UserError

MAX_GRID_POINTS = 20_000_000


@dataclass(frozen=True)
class Density:
    """The paper's f_D up to a factor: everywhere the `weight` [points] of the nearest of `points` [points, 2]."""

    points: Metres
    weight: Floats

    def at(self, positions: Metres) -> Floats:
        return self.weight[KDTree(self.points).query(positions)[1]]


def check_grid(region: shapely.Geometry, spacing_m: float, setting: str = "a grid spacing") -> None:
    """Refuse a grid that is too fine to be made, without making it. `setting` is for the message."""
    if region.is_empty:
        return
    west, south, east, north = region.bounds
    finest_m = np.sqrt((east - west) * (north - south) / MAX_GRID_POINTS)
    if spacing_m < finest_m:
        raise UserError(
            f"{setting} of {spacing_m:g} m gives over {MAX_GRID_POINTS:,} points on this map; "
            f"raise it well above {finest_m:.2g} m, or narrow area_m"
        )


def grid_points(region: shapely.Geometry, spacing_m: float) -> Metres:
    """The centres of the square cells that lie in `region`, shape [points, 2]."""
    if region.is_empty:
        return np.zeros((0, 2))
    check_grid(region, spacing_m)
    corners = np.reshape(region.bounds, (2, 2)) / spacing_m
    x, y = np.meshgrid(
        *((np.arange(np.floor(low), np.ceil(high)) + 0.5) * spacing_m for low, high in corners.T)
    )
    points = np.column_stack([x.ravel(), y.ravel()])
    return points[shapely.contains_xy(region, points)]


def target_grid(region: shapely.Geometry, spacing_m: float, density: Density | None) -> tuple[Metres, Floats]:
    """The points [points, 2] that optimal transport moves samples to, and their masses, which sum to one."""
    points = grid_points(region, spacing_m)
    if not len(points) and not region.is_empty:
        points = shapely.get_coordinates(region.representative_point())
    mass = np.ones(len(points)) if density is None else density.at(points)
    return points[mass > 0], mass[mass > 0] / mass.sum()


def grid_positions(
    region: shapely.Geometry, spacing_m: float, count: int, rng: np.random.Generator
) -> Metres:
    """Up to `count` of the grid's points, drawn at random."""
    positions = rng.permutation(grid_points(region, spacing_m))[:count]
    if not len(positions):
        raise UserError(f"no point of a grid with users.grid_spacing_m = {spacing_m:g} is in the user region")
    return positions


def crowded(region: shapely.Geometry, density: Density | None, ratio: float) -> Density | None:
    """`density`, tilted so that it is `ratio` times higher at the east end of `region` than at the west end."""
    if ratio == 1:
        return density
    points, mass = target_grid(region, np.sqrt(region.area) / 100, None)
    west, _, east, _ = region.bounds
    tilt = ratio ** ((points[:, 0] - west) / (east - west))
    return Density(points, tilt * (mass if density is None else density.at(points)))


def draw_positions(
    region: shapely.Geometry, count: int, rng: np.random.Generator, density: Density | None = None
) -> Metres:
    """`count` independent positions in `region`, uniform or following `density`. Shape [count, 2]."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(region))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    share = shapely.area(triangles) / shapely.area(triangles).sum()

    def uniform(size: int) -> Metres:
        chosen = corners[rng.choice(len(corners), size, p=share)]
        return np.einsum("nc,ncd->nd", rng.dirichlet((1, 1, 1), size), chosen)

    if density is None:
        return uniform(count)
    candidates = uniform(max(100_000, 20 * count))
    weight = density.at(candidates)
    if np.count_nonzero(weight) < count:
        raise UserError("the density is zero over nearly all of the user region")
    accepted = [candidates[rng.random(len(weight)) * weight.max() < weight]]
    while sum(map(len, accepted)) < count:
        candidates = uniform(len(weight))
        accepted.append(candidates[rng.random(len(weight)) * weight.max() < density.at(candidates)])
    return np.concatenate(accepted)[:count]
