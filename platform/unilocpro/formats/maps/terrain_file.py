"""A site's terrain: reading it once, and what speaks against it."""

from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.maps.map_files import is_drawn
from unilocpro.formats.settings.missing_files import missing_file
from unilocpro.settings.site import Site


def with_terrain(site: Site, path: Path) -> Site:
    """With the heights of the raster at `path` in place of its name. The rest of the site is already resolved."""
    # Every site file is read through this module, and the map's libraries are slow to import.
    from unilocpro.formats.maps.checks import understood_map

    if not path.is_file():
        raise UserError(missing_file("the site's terrain", path))
    if site.map is not None and not is_drawn(site.map):
        raise UserError(f"terrain goes with a drawn map, and {site.map} is none; remove one of the two keys")
    if (drawn := understood_map(site)) and (drawn.plan.indoors or drawn.storeys):
        raise UserError(f"{site.map} has rooms, whose floor is at z = 0; remove terrain, or the rooms")
    # GDAL takes a second to import.
    from unilocpro.formats.maps.rasters import read_terrain

    return site.model_copy(update={"terrain": read_terrain(path, site)})


def check_above_ground(site: Site) -> None:
    if (terrain := site.ground) is None:
        return
    for name, own in zip(site.station_names, site.stations, strict=True):
        z, above_m = own.base_station.position[2], _above_ground_m(own)
        if above_m < 0:
            raise UserError(
                f"station {name} is {-above_m:.1f} m below the ground, which {terrain.source} puts at {z - above_m:.1f} m "
                f"there. Its z counts as the terrain's heights do: if it is {z:g} m above the ground, write "
                f"{2 * z - above_m:.1f}. Otherwise check that the raster is in metres, and of the bare ground"
            )


def terrain_findings(site: Site) -> list[str]:
    if (terrain := site.ground) is None:
        return []
    (x, y), heights_m = terrain.axes, terrain.heights_m
    masts = ", ".join(f"{_above_ground_m(own):.1f}" for own in site.stations)
    return [
        f"the terrain {terrain.source} is used from x = {x[0]:.0f} to {x[-1]:.0f} and y = {y[0]:.0f} to {y[-1]:.0f}, in "
        f"steps of {terrain.step_m:.3g} m; it lies {heights_m.min():.1f} to {heights_m.max():.1f} m high",
        f"the {'stations stand' if site.base_stations else 'station stands'} {masts} m above the ground",
    ]


def _above_ground_m(own: Site) -> float:
    assert own.ground
    return own.base_station.position[2] - float(own.ground.at(np.array(own.base_station.position[:2])))
