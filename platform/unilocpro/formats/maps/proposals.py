"""The keys of a site file that a map calls for, for `init` to write down."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.maps.crs import MapCrs
from unilocpro.formats.maps.features import Drawing
from unilocpro.formats.maps.layers import UnclearLayersError, by_role, layer_roles, suggested_heights
from unilocpro.formats.maps.map_files import map_format, world_file
from unilocpro.formats.maps.opening import open_map, own_unit
from unilocpro.settings.site import Site

_POINTS = [{"at": [100, 900], "position": [0, 0]}, {"at": [1500, 900], "position": [35, 0]}]


@dataclass
class Proposal:
    """`to_fill` are keys that only the user can give, each with an example."""

    keys: dict[str, Any] = field(default_factory=dict)
    to_fill: dict[str, Any] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)


def proposed_keys(path: Path) -> Proposal:
    found, kind = Proposal(), map_format(str(path))
    if kind == "picture":
        if world := world_file(path):
            found.findings.append(f"{path.name} is a floor plan that {world.name} places")
        else:
            found.findings.append(f"{path.name} has no world file, so two of its points must be placed")
            found.to_fill["map_control_points"] = _POINTS
        return found
    # The stations have no positions yet, so this one is where it decides nothing.
    site = Site.model_validate({"map": str(path.resolve()), "base_station": {"position": (0, 0, 1e4)}})
    try:
        if (unit := own_unit(site)) != "auto":
            found.keys["map_units"] = unit
            site = site.model_copy(update=found.keys)
    except UserError as error:
        open_map(site)
        found.findings.append(str(error))
        found.to_fill["map_units"] = "millimetres"
    drawing = open_map(site)
    found.findings += _whereabouts(drawing, path, unit_known=not found.to_fill)
    try:
        roles = layer_roles(drawing.sample, drawing, site, guessing=False)
    except UnclearLayersError as error:
        roles = {}
        found.findings.append(str(error))
        found.to_fill["map_layers"] = {"walls" if drawing.cad else "buildings": list(drawing.layers)}
    if roles:
        found.keys["map_layers"] = by_role(roles)
        if unused := [name for name in drawing.layers if name not in roles]:
            found.findings.append(f"map_layers leaves out the layers {', '.join(unused)}")
    used = [each for each in drawing.sample if not roles or each.layer in roles]
    if column := suggested_heights(used):
        found.keys |= {"map_height_column": column[0], "map_height_unit": column[1]}
        found.findings.append(
            f"the column '{column[0]}' seems to hold heights above the ground, in {column[1]}"
        )
    return found


def _whereabouts(drawing: Drawing, path: Path, *, unit_known: bool) -> list[str]:
    """What the user must know to give the stations' positions."""
    if not (unit_known and len(drawing.corners) and (outlines := drawing.outlines())):
        return []
    if crs := MapCrs.of(drawing.crs, outlines, path):
        lon, lat = crs.lon_lat(drawing.corners.mean(axis=0)[None])[0]
        grid = f", or in its {crs.name}" * crs.projected
        return [
            f"{path.name} lies around longitude {lon:.4f}, latitude {lat:.4f}; give positions that way{grid}"
        ]
    (west, south), (east, north) = np.round(drawing.corners, 1)
    return [f"{path.name} spans x from {west:.1f} to {east:.1f} m and y from {south:.1f} to {north:.1f} m"]
