"""The corrected site file and map that a survey writes. Each says that it is ours, and whether it was edited since."""

import hashlib
import json
import textwrap
from typing import Any

import yaml

from unilocpro.formats.maps.drawn_map import map_features
from unilocpro.settings.site import Site
from unilocpro.settings.station import POSE_KEYS
from unilocpro.survey.surveying import Survey

SITE, MAP, PAGE = "site.yaml", "map.geojson", "survey.html"
_SITE_HEAD, _MAP_HEAD = "# Written by unilocpro survey ({})\n", '{{"written_by": "unilocpro survey ({})",\n'


def site_file(site: Site, found: Survey) -> bytes:
    """`site` names its files as they lie beside it."""
    told = [f"Corrected: {finding.text}." for finding in found.findings] or ["Nothing was corrected."]
    told += [f"Not corrected: {found.fault}."] if found.fault else []
    head = "".join(f"# {line}\n" for text in told for line in textwrap.wrap(" ".join(text.split()), 98))
    values = site.model_dump(mode="json", exclude_defaults=True)
    for station in values.get("base_stations") or [values["base_station"]]:
        if station.get("antennas") == 1:
            del station["axis"], station["facing"]
    values = {"version": site.version, "user_height_m": site.user_height_m} | _rounded(values)
    return _signed(
        _SITE_HEAD,
        head + yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True),
    )


def map_file(found: Survey, crs: Any = None) -> bytes:
    assert found.buildings is not None
    features = ",\n".join(map(json.dumps, map_features(found.buildings, found.area)))
    member = f'"crs": {json.dumps(crs)}, ' if crs else ""
    return _signed(_MAP_HEAD, f'"type": "FeatureCollection", {member}"features": [\n{features}\n]}}\n')


def is_unedited(content: bytes) -> bool:
    """Whether a site file or a map is still as a survey wrote it, and so holds nobody's work."""
    body = content.partition(b"\n")[2].decode("utf-8", "replace")
    return content in (_signed(_SITE_HEAD, body), _signed(_MAP_HEAD, body))


def _signed(head: str, body: str) -> bytes:
    return (head.format(hashlib.sha256(body.encode()).hexdigest()[:12]) + body).encode()


def _rounded(value: Any, key: str = "") -> Any:
    """Millimetres, antennas to a micrometre, and directions to a ten-thousandth of a degree."""
    if isinstance(value, dict):
        return {name: _rounded(part, name) for name, part in value.items()}
    if isinstance(value, list):
        return [_rounded(part, key) for part in value]
    places = 3 if key == "position" or "offset" in key else 6 if key in POSE_KEYS else None
    return value if places is None else round(value, places) + 0.0
