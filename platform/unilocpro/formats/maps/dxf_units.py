"""The unit of a DXF drawing. Its header may name one, which is often only its template's."""

import re
from pathlib import Path

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.failures import reading
from unilocpro.formats.maps.features import Drawing
from unilocpro.settings.map_keys import UNIT_M
from unilocpro.settings.site import Site

# The codes of $INSUNITS in Autodesk's DXF reference.
_CODES = {1: "inches", 2: "feet", 4: "millimetres", 5: "centimetres", 6: "metres", 21: "US-survey-feet"}
_HEADER_BYTES = 2**16
# No room is smaller than the first, and the typical wall or building is shorter than the second.
_SMALLEST_M, _LONGEST_STROKE_M = 2.0, 200.0


def dxf_unit(path: Path, drawing: Drawing, site: Site) -> str:
    """The unit that the header names, or else metres or millimetres. It must give the drawing a building's size."""
    chains = [
        chain for each in drawing.sample for chain in (*(rings[0] for rings in each.polygons), *each.lines)
    ]
    stated = stated_unit(path)
    if not chains:
        return stated or "metres"
    stroke = np.median([np.ptp(chain, axis=0).max() for chain in chains])
    size = np.ptp(drawing.corners, axis=0).max()
    spread_m = np.ptp([own.base_station.position[:2] for own in site.stations], axis=0).max()

    def suits(unit: str) -> bool:
        # Stations may stand round the drawing, but not many times further apart than it is wide.
        return (
            size * UNIT_M[unit] >= max(_SMALLEST_M, spread_m / 5)
            and stroke * UNIT_M[unit] <= _LONGEST_STROKE_M
        )

    for unit in [stated] if stated else ["metres", "millimetres"]:
        if suits(unit):
            return unit
    told = (
        f"names {stated} as its unit, which makes it {size * UNIT_M[stated]:,.1f} m across" if stated else ""
    )
    raise UserError(
        f"{path} {told or f'names no unit, and is {size:,.1f} units across'}; set map_units to the unit that it "
        f"was drawn in ({', '.join(UNIT_M)})"
    )


def stated_unit(path: Path) -> str | None:
    with reading(path, "DXF"), path.open("rb") as file:
        header = file.read(_HEADER_BYTES).partition(b"ENDSEC")[0]
    found = re.search(rb"\$INSUNITS(?:\s+70\s+(\d+)|\0F\0(.))", header, re.DOTALL)
    code = (int(found[1]) if found[1] else found[2][0]) if found else 0
    # GDAL's template says inches whatever is drawn. Unlike a CAD program's header, it has no date.
    if code == 1 and b"$HANDSEED" in header and b"$TDCREATE" not in header:
        return None
    if code and code not in _CODES:
        raise UserError(
            f"{path} is drawn in an unusual unit ($INSUNITS {code}); place it with map_control_points"
        )
    return _CODES.get(code)
