"""From a map's coordinates to the site's metres, and back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from unilocpro.arrays import Floats, Metres
from unilocpro.errors import UserError
from unilocpro.formats.maps.crs import MapCrs
from unilocpro.formats.maps.features import Drawing, Feature, Window, moved, moved_window
from unilocpro.formats.maps.geodesy import to_lon_lat, to_metres
from unilocpro.settings.site import Site


@dataclass(frozen=True)
class Frame:
    """Without a `crs`, the map is used as it is."""

    crs: MapCrs | None = None
    origin: tuple[float, float] = (0.0, 0.0)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, drawing: Drawing, site: Site) -> Self:
        path, origin, outlines = Path(str(site.map)), site.origin_lon_lat, drawing.outlines()
        if not outlines:
            return cls()
        if site.map_units != "degrees" or origin is None:
            return cls(notes=_scale_notes(drawing, site, path))
        crs = MapCrs.of(drawing.crs, outlines, path) or MapCrs()
        note = (
            f"{path.name} was converted from {crs.name}: x and y, in results, tables and area_m, are metres east "
            f"and north of longitude {origin[0]:.7f}, latitude {origin[1]:.7f}"
        )
        return cls(crs, origin, (note,) * crs.projected)

    def metres(self, points: Floats) -> Metres:
        return to_metres(self.crs.lon_lat(points), self.origin) if self.crs else points

    def features(self, features: list[Feature]) -> list[Feature]:
        return moved(features, self.metres) if self.crs else features

    def window(self, bounds: Window) -> Window:
        """In the map's coordinates."""
        if (crs := self.crs) is None:
            return bounds
        return moved_window(bounds, lambda points: crs.from_lon_lat(to_lon_lat(points, self.origin)))


def _scale_notes(drawing: Drawing, site: Site, path: Path) -> tuple[str, ...]:
    """For a map that is taken as lengths, which `map_units` can demand against its `crs`."""
    if site.map_units not in ("auto", "metres") or (drawing.cad and not site.map_control_points):
        return (f"{path.name} is read in {site.map_units}; map_units says otherwise",)
    outlines = drawing.outlines()
    try:
        crs = MapCrs.of(drawing.crs, outlines, path) if drawing.crs else None
    except UserError:
        return ()
    if crs is None or not crs.projected or not crs.distorts(outlines[0][0]):
        return ()
    return (f"{path.name} is in {crs.name}, whose unit is not a true metre; remove map_units to convert it",)
