"""Whether a site's map is there, and in a format that can be read."""

import shlex
from pathlib import Path
from xml.etree import ElementTree

from unilocpro.formats.maps.features import GEOJSON_SUFFIXES
from unilocpro.formats.settings.missing_files import missing_file
from unilocpro.settings.scenes import builtin_scenes

# Maps that GDAL can turn into GeoJSON.
CONVERTIBLE_SUFFIXES = (".dxf", ".fgb", ".gml", ".gpkg", ".kml", ".kmz", ".osm", ".pbf", ".shp", ".topojson")


def is_geojson(name: str | None) -> bool:
    return name is not None and Path(name).suffix.lower() in GEOJSON_SUFFIXES


def map_fault(name: str) -> str | None:
    """Why the map cannot be used, as far as its name and its first bytes tell."""
    path = Path(name)
    if name in builtin_scenes():
        return None
    if not path.exists():
        scenes = f", and '{path.name}' is not one of Sionna's scenes ({', '.join(builtin_scenes())})"
        return missing_file("the site's map", path) + ("" if path.suffix else scenes)
    if path.is_dir():
        return f"the site's map {path} is a folder; name a GeoJSON file or a Sionna scene (.xml)"
    if is_geojson(name):
        return None
    root = _xml_root(path)
    if path.suffix.lower() == ".xml" and root in ("scene", None):
        # What else is wrong with a scene is told when it is loaded.
        return None
    from_osm = root == "osm" or path.suffix.lower() in (".osm", ".pbf")
    told = f"the map {path} is neither GeoJSON (.geojson, .json) nor a Sionna scene (.xml)"
    if root == "scene":
        return f"{told} by its name; give it the ending .xml"
    if root is None and path.suffix.lower() not in CONVERTIBLE_SUFFIXES:
        return f"{told}; give it the ending of its format, or convert it to GeoJSON"
    command = f"ogr2ogr map.geojson {shlex.quote(path.name)}{' multipolygons' * from_osm}"
    return f"{told}; convert it, as with: {command}"


def _xml_root(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return str(next(ElementTree.iterparse(file, ["start"]))[1].tag)
    except (ElementTree.ParseError, OSError, LookupError, ValueError, StopIteration):
        return None
