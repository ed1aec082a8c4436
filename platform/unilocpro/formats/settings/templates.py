"""Commented site and pipeline files for a user to complete. The comments are the settings' own descriptions."""

import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import yaml
from pydantic import BaseModel

from unilocpro.settings.importing import Data
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.site import BAND_KEYS, Site
from unilocpro.settings.station import BaseStation

_WIDTH = 100
_TO_FILL = "# FILL IN"
_OFFERED_OF_AN_ARRAY = {"second_axis": [0, 0, 1], "spacing_wavelengths": 0.5, "polarisations": 1}


def site_template(known: Mapping[str, Any], findings: Sequence[str], to_fill: Mapping[str, Any] = {}) -> str:
    """Required keys that are not `known` are left empty, and the usual optional ones are offered as comments.

    Args:
        to_fill: Optional keys that this site needs, each with an example.
    """
    head = _comment(f"A site for UNILocPro. Give a value to each key that is marked {_TO_FILL[2:]}.")
    head += [line for finding in findings for line in _comment(f"Found: {finding}.")]
    values = {"version": 3, "user_height_m": 1.5} | dict(known)
    readings = bool(values.get("readings"))
    nested = {}
    if "base_stations" in values:
        values.pop("base_station", None)
        if not all("position" in station for station in values["base_stations"]):
            nested["base_stations"] = _stations(values["base_stations"], readings=readings)
    else:
        nested["base_station"] = _section(BaseStation, values.get("base_station", {}), _OFFERED_OF_AN_ARRAY)
    for key, example in to_fill.items():
        nested[key] = [f"  {_TO_FILL}", *(f"# {line}" for line in _entry(key, example)[1:])]
    offered_here = {"clock": "shared", "calibrated": False, "map": "map.geojson"}
    skipped = ["base_station"]
    if readings:
        del offered_here["calibrated"]
        skipped += BAND_KEYS
    return "\n".join([*head, *_section(Site, values, offered_here, nested, skipped), ""])


def pipeline_template(data: Mapping[str, Any], has_map: bool, *, readings: bool = False) -> str:
    head = _comment("A pipeline for UNILocPro. docs/settings.md explains all other keys.")
    head += (
        _comment("Once the site has a map, add unilocpro to the methods.")
        if not (has_map or readings)
        else []
    )
    values = {
        "version": 3,
        "site": "site.yaml",
        "methods": ["model-based", *["unilocpro"] * (has_map and not readings)],
    }
    offered = {"table": "times.csv", "delay_offset_s": 0} | ({} if readings else {"conjugate": True})
    nested = {"data": _section(Data, data, offered)}
    return "\n".join([*head, *_section(Pipeline, values, {"area_m": [0, 0, 100, 100]}, nested), ""])


def left_empty(template: str) -> list[str]:
    return re.findall(rf"^[ -]*(\w+): +{_TO_FILL}$", template, re.MULTILINE)


def _stations(stations: Sequence[Mapping[str, Any]], *, readings: bool) -> list[str]:
    """The items of a list, in which each key is explained where it first comes."""
    lines = [""]
    for station in stations:
        lone = readings or station.get("antennas") == 1
        offered = {} if lone or len(lines) > 1 else _OFFERED_OF_AN_ARRAY
        item = _section(
            BaseStation, station, offered, skipped=["antennas"] * readings + ["axis", "facing"] * lone
        )
        paragraphs = [part.split("\n") for part in "\n".join(item).strip().split("\n\n")]
        item = [line for part in paragraphs for line in (part[-1:] if f"  {part[0]}" in lines else part)]
        first = next(number for number, line in enumerate(item) if not line.startswith("#"))
        lines += [("- " if number == first else "  ") + line for number, line in enumerate(item)]
    return lines


def _section(
    model: type[BaseModel],
    values: Mapping[str, Any],
    offered: Mapping[str, Any],
    nested: Mapping[str, list[str]] | None = None,
    skipped: Collection[str] = (),
) -> list[str]:
    lines = []
    for key, field in model.model_fields.items():
        if nested and key in nested:
            entry = [f"{key}:{nested[key][0]}", *(f"  {line}".rstrip() for line in nested[key][1:])]
        elif key in values:
            entry = _entry(key, values[key])
        elif key in offered:
            entry = [f"# {line}" for line in _entry(key, offered[key])]
        elif field.is_required() and key not in skipped:
            entry = [f"{key}:  {_TO_FILL}"]
        else:
            continue
        lines += ["", *_comment(field.description or ""), *entry]
    return lines


def _entry(key: str, value: Any) -> list[str]:
    flow = None if isinstance(value, list | tuple | dict) else False
    text = yaml.safe_dump(
        {key: value}, default_flow_style=flow, sort_keys=False, allow_unicode=True, width=_WIDTH
    )
    return text.removesuffix("\n").split("\n")


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(" ".join(text.replace("`", "").split()), _WIDTH)]
