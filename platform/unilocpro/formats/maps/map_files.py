"""Which kind of file a site's map is, as far as its name and its first bytes tell, and which files belong to it."""

import shlex
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from unilocpro.formats.failures import reading
from unilocpro.formats.settings.missing_files import missing_file
from unilocpro.settings.scenes import builtin_scenes

_FORMATS = {
    "json": (".geojson", ".json"),
    "osm": (".osm", ".osm.gz", ".osm.bz2"),
    "pbf": (".pbf",),
    "gis": (".shp", ".gpkg", ".zip"),
    "kml": (".kml", ".kmz"),
    "dxf": (".dxf",),
    "picture": (".png", ".jpg", ".jpeg"),
}
# Maps that other programs can turn into one of those.
_CONVERTIBLE = (".fgb", ".gml", ".topojson", ".tab", ".mif", ".sqlite", ".dgn")
_EXPORTS = {".dwg": "save it as DXF", ".pdf": "export the page as PNG", ".svg": "export it as PNG"}
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")


def map_format(name: str | None) -> str | None:
    """One of `_FORMATS` for a drawn map, and None for a Sionna scene or anything else."""
    if name is None:
        return None
    for kind, endings in _FORMATS.items():
        if name.lower().endswith(endings):
            return kind
    # Overpass and OpenStreetMap's API name their answers `interpreter`, `map` or `export.xml`.
    return "osm" if name not in builtin_scenes() and _xml_root(Path(name)) == "osm" else None


def is_drawn(name: str | None) -> bool:
    return map_format(name) is not None


def may_be_a_map(path: Path) -> bool:
    """For a file that nobody has called one. Archives, JSON and pictures are mostly something else."""
    ending, kind = path.suffix.lower(), map_format(path.name if path.suffix.lower() != ".xml" else str(path))
    if kind == "picture":
        return world_file(path) is not None
    if ending == ".zip":
        if not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith((".shp", ".gpkg")) for name in archive.namelist())
    if ending == ".json" and path.is_file():
        with path.open("rb") as file:
            head = file.read(1024)
        return b'"FeatureCollection"' in head or b'"elements"' in head
    return kind is not None or ending in (*_CONVERTIBLE, ".dwg")


def is_missing(name: str) -> bool:
    return name not in builtin_scenes() and not Path(name).exists()


def map_fault(name: str) -> str | None:
    """Why the map cannot be used."""
    path, ending = Path(name), Path(name).suffix.lower()
    if not ending and name in builtin_scenes():
        return None
    if not path.exists():
        scenes = f", and '{path.name}' is not one of Sionna's scenes ({', '.join(builtin_scenes())})"
        return missing_file("the site's map", path) + ("" if path.suffix else scenes)
    if path.is_dir():
        return f"the site's map {path} is a folder; name the file in it that holds the map"
    if is_drawn(name):
        return None
    root = _xml_root(path)
    if ending == ".xml" and root in ("scene", None):
        # What else is wrong with a scene is told when it is loaded.
        return None
    if ending in _SHAPEFILE_PARTS:
        return f"the map {path} is only a part of a Shapefile; name {path.stem}.shp"
    if root == "scene":
        return f"the map {path} is a Sionna scene, but not by its name; give it the ending .xml"
    known = ", ".join(ending for endings in _FORMATS.values() for ending in endings)
    told = f"the map {path} is neither a drawn map ({known}) nor a Sionna scene (.xml)"
    if ending in _EXPORTS:
        return f"{told}; {_EXPORTS[ending]}"
    if root is None and ending not in _CONVERTIBLE:
        return f"{told}; give it the ending of its format, or convert it to GeoJSON"
    return f"{told}; convert it, as with: ogr2ogr map.gpkg {shlex.quote(path.name)}"


def files_of_map(path: Path) -> list[Path]:
    """All that reading it reads, itself first."""
    others: list[Path | None] = []
    if path.suffix.lower() == ".shp":
        others = [companion(path, ending) for ending in _SHAPEFILE_PARTS]
    elif path.suffix.lower() in _FORMATS["picture"]:
        others = [world_file(path), companion(path, ".prj")]
    elif path.suffix.lower() == ".gpkg":
        # Edits that QGIS has saved stay in this log until it closes the file.
        others = [companion(path, path.suffix + "-wal")]
    return [path, *filter(None, others)]


def world_file(picture: Path) -> Path | None:
    ending = picture.suffix.lower()
    endings = f".{ending[1]}{ending[-1]}w", f"{ending}w", ".wld"
    return next(filter(None, (companion(picture, each) for each in endings)), None)


def companion(path: Path, ending: str) -> Path | None:
    others = (path.with_name(path.stem + each) for each in (ending, ending.upper()))
    return next((other for other in others if other.is_file()), None)


def stamp_of(path: Path) -> tuple[object, ...]:
    """Changes when the map does. A file's time may be too coarse to show that, so its first megabyte counts too."""
    stamps = []
    for file in files_of_map(path):
        with reading(file, "a map"), file.open("rb") as stream:
            stamps.append((file.stat().st_ctime_ns, file.stat().st_size, hash(stream.read(2**20))))
    return tuple(stamps)


def _xml_root(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return str(next(ElementTree.iterparse(file, ["start"]))[1].tag)
    except (ElementTree.ParseError, OSError, LookupError, ValueError, StopIteration):
        return None
