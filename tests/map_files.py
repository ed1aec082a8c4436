"""Maps written by GDAL, and in OpenStreetMap's own formats."""

import json
import struct
import warnings
import zlib
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely
from pyogrio import raw
from pyproj import Transformer

from unilocpro.formats.maps.geodesy import to_lon_lat

ORIGIN = (11.5751, 48.1371)
DRIVERS = {".shp": "ESRI Shapefile", ".gpkg": "GPKG", ".kml": "LIBKML", ".kmz": "LIBKML", ".dxf": "DXF"}


def on_earth(shape, crs=4326):
    def move(xy):
        return np.column_stack(
            Transformer.from_crs(4326, crs, always_xy=True).transform(*to_lon_lat(xy, ORIGIN).T)
        )

    return shapely.transform(shape, move)


def save(path, features, crs=None, **options):
    """`features` are pairs of a shape in metres and its tags. With a `crs` they are placed at `ORIGIN`."""
    shapes = np.array([shape for shape, _ in features], object)
    names = list(dict.fromkeys(key for _, tags in features for key in tags))
    columns = []
    for name in names:
        values = [tags.get(name) for _, tags in features]
        columns.append(np.array(values, object if any(isinstance(value, str) for value in values) else float))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        raw.write(
            str(path),
            shapely.to_wkb(on_earth(shapes, crs) if crs else shapes),
            columns,
            names,
            driver=DRIVERS.get(path.suffix, "GeoJSON"),
            geometry_type="Unknown",
            crs=crs and f"EPSG:{crs}",
            **options,
        )
    return path.name


def osm_elements(features):
    """Nodes, ways and relations in the form of Overpass's JSON. An outline with holes is split into two ways."""
    nodes, ways, relations = {}, [], []

    def way(points, tags):
        refs = [nodes.setdefault(tuple(point), len(nodes) + 1) for point in np.round(points, 7).tolist()]
        ways.append({"type": "way", "id": len(ways) + 1, "nodes": refs, "tags": tags})
        return len(ways)

    for shape, tags in features:
        shape, tags = on_earth(shape), {key: str(value) for key, value in tags.items()}
        outline = shapely.get_coordinates(getattr(shape, "exterior", shape))
        if not getattr(shape, "interiors", ()):
            way(outline, tags)
            continue
        parts = [
            ("outer", outline[:3]),
            ("outer", outline[2:]),
            *(("inner", ring.coords) for ring in shape.interiors),
        ]
        members = [{"type": "way", "ref": way(points, {}), "role": role} for role, points in parts]
        tags |= {"type": "multipolygon"}
        relations.append({"type": "relation", "id": len(relations) + 1, "members": members, "tags": tags})
    return (
        [{"type": "node", "id": ref, "lon": lon, "lat": lat} for (lon, lat), ref in nodes.items()]
        + ways
        + relations
    )


def with_geometry(elements):
    """As Overpass's `out geom` gives them."""
    nodes = {
        each["id"]: {"lon": each["lon"], "lat": each["lat"]} for each in elements if each["type"] == "node"
    }
    ways = {each["id"]: [nodes[ref] for ref in each["nodes"]] for each in elements if each["type"] == "way"}
    return [
        each | {"geometry": ways[each["id"]]}
        if each["type"] == "way"
        else each | {"members": [member | {"geometry": ways[member["ref"]]} for member in each["members"]]}
        for each in elements
        if each.get("tags")
    ]


def osm_json(elements):
    return json.dumps({"version": 0.6, "elements": elements}).encode()


def osm_xml(elements):
    def tag(name, values, inner=""):
        plain = {key: value for key, value in values.items() if not isinstance(value, list | dict)}
        points = values.get("geometry") or [{"ref": ref} for ref in values.get("nodes", ())]
        inner += "".join(tag("nd", point) for point in points)
        inner += "".join(tag("member", member) for member in values.get("members", ()))
        inner += "".join(tag("tag", {"k": key, "v": value}) for key, value in values.get("tags", {}).items())
        return f"<{name} {' '.join(f'{key}={quoteattr(str(value))}' for key, value in plain.items())}>{inner}</{name}>"

    return tag("osm", {"version": 0.6}, "".join(tag(each["type"], each) for each in elements)).encode()


def osm_pbf(elements):
    """By the format's osmformat.proto and fileformat.proto, since GDAL cannot write it."""
    words = {"": 0}

    def varint(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)

    def field(number, value):
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        value = value if isinstance(value, bytes) else b"".join(map(varint, value))
        return varint(number << 3 | 2) + varint(len(value)) + value

    def deltas(numbers):
        return [2 * step if step >= 0 else -2 * step - 1 for step in np.diff(numbers, prepend=0).tolist()]

    def numbered(texts):
        return [words.setdefault(text, len(words)) for text in texts]

    def tagged(each):
        tags = each["tags"]
        return field(1, each["id"]) + (field(2, numbered(tags)) + field(3, numbered(tags.values()))) * bool(
            tags
        )

    def blob(kind, content):
        body = field(2, len(content)) + field(3, zlib.compress(content))
        head = field(1, kind) + field(3, len(body))
        return struct.pack(">I", len(head)) + head + body

    nodes, ways, relations = (
        [each for each in elements if each["type"] == kind] for kind in ("node", "way", "relation")
    )
    dense = field(1, deltas([each["id"] for each in nodes]))
    dense += b"".join(
        field(n, deltas([round(each[key] * 1e7) for each in nodes])) for n, key in ((8, "lat"), (9, "lon"))
    )
    groups = [
        field(2, dense),
        b"".join(field(3, tagged(each) + field(8, deltas(each["nodes"]))) for each in ways),
    ]
    for each in relations:
        roles, refs = zip(*((member["role"], member["ref"]) for member in each["members"]), strict=True)
        groups.append(
            field(
                4,
                tagged(each)
                + field(8, numbered(roles))
                + field(9, deltas(refs))
                + field(10, [1] * len(refs)),
            )
        )
    block = field(1, b"".join(field(1, word.encode()) for word in words)) + b"".join(
        field(2, group) for group in groups
    )
    return blob(b"OSMHeader", field(4, b"OsmSchema-V0.6") + field(4, b"DenseNodes")) + blob(b"OSMData", block)
