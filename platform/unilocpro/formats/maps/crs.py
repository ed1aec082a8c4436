"""The coordinate system that a map names, in the form of GeoJSON's `crs` member."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.maps.geodesy import to_metres

if TYPE_CHECKING:
    import pyproj

# A building spans about 0.0002 in degrees and about 20 in metres.
LARGEST_SPAN_IN_DEGREES = 0.1
_OUTLINES_MEASURED = 1000
# UTM and national grids stay within this of true scale. Web Mercator never does.
_SCALE_TOLERANCE = 0.005


@dataclass(frozen=True)
class MapCrs:
    """Coordinates that have a place on Earth. `to_wgs84` is None where they are WGS 84 already."""

    name: str = "degrees"
    projected: bool = False
    to_wgs84: "pyproj.Transformer | None" = None

    @classmethod
    def of(cls, member: Any, outlines: list[Floats], path: Path) -> Self | None:
        """None for plain metres. Exporters also write a `crs` that the numbers contradict, and those win."""
        some = outlines[:: len(outlines) // _OUTLINES_MEASURED + 1]
        tiny = np.median([np.ptp(outline, axis=0).max() for outline in some]) < LARGEST_SPAN_IN_DEGREES
        unlabelled = cls() if tiny else None
        if not (name := _name(member)):
            return unlabelled
        import pyproj

        crs = _parsed(name, path)
        if not (crs.is_projected or crs.is_geographic):
            if crs.is_engineering and crs.axis_info[0].unit_conversion_factor == 1:
                return None
            raise UserError(
                f"{path}: its crs '{crs.name}' is neither in metres nor a map of the Earth; set map_units"
            )
        if crs.is_projected == tiny:
            return unlabelled
        if crs.equals("OGC:CRS84", ignore_axis_order=True):
            return cls()
        try:
            # GeoJSON puts the easting first, whatever order the system's authority prescribes.
            transformer = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise UserError(
                f"{path}: its crs '{crs.name}' cannot be converted; export the map in WGS 84"
            ) from None
        return cls(crs.name if crs.is_projected else "degrees", crs.is_projected, transformer)

    def lon_lat(self, points: Floats) -> Floats:
        """Shape [n, 2] to [n, 2]."""
        if self.to_wgs84 is None:
            return points
        return np.column_stack(self.to_wgs84.transform(*points.T.tolist()))

    def from_lon_lat(self, points: Floats) -> Floats:
        if self.to_wgs84 is None:
            return points
        return np.column_stack(self.to_wgs84.transform(points[:, 0], points[:, 1], direction="INVERSE"))

    def distorts(self, point: Floats) -> bool:
        """Whether one unit at `point` is not a metre on the ground."""
        steps = self._metres_per_unit(point)
        if not np.isfinite(steps).all():
            return False
        return bool(np.abs(np.linalg.svd(steps, compute_uv=False) - 1).max() > _SCALE_TOLERANCE)

    def turn(self, point: Floats) -> Floats:
        """The matrix [2, 2] that takes a direction on the map's grid at `point` to east and north."""
        left, _, right = np.linalg.svd(self._metres_per_unit(point))
        return left @ right

    def _metres_per_unit(self, point: Floats) -> Floats:
        (lon, lat), *stepped = self.lon_lat(point + np.array([(0, 0), (1, 0), (0, 1)]))
        return to_metres(np.array(stepped), (lon, lat)).T if abs(lat) < 90 else np.full((2, 2), np.nan)


def _name(member: Any) -> Any:
    if not isinstance(member, dict) or "properties" not in member:
        return member
    given = member.get("properties")
    return given.get("name") or given.get("code") or given.get("href") if isinstance(given, dict) else given


def _parsed(name: Any, path: Path) -> "pyproj.CRS":
    import pyproj

    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise UserError(
            f"{path}: its crs {str(name)[:80]!r} is unknown; name it as in EPSG:3857, export the map in "
            "WGS 84, or set map_units: metres if the numbers are metres"
        ) from None
