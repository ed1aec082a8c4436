"""What the report's zoomable map is given. `explorer.js` draws it."""

import base64
from typing import Any

import numpy as np

from unilocpro.reporting.reasons import COLOURS
from unilocpro.reporting.results import MethodResult, RunResult
from unilocpro.reporting.view import drawn_samples, map_layers, shared_view, station_places, view_of

# Over all methods. It keeps the page to a few megabytes.
_MOST_POINTS = 60_000


def explorer_data(result: RunResult) -> dict[str, Any]:
    shown, joined = drawn_samples(result, _MOST_POINTS // len(result.methods))
    time_s, walk = np.full((2, len(result.true)), np.nan)
    if (timeline := result.timeline) is not None:
        time_s[timeline.sample], walk[timeline.sample] = timeline.time_s, timeline.trajectory
    names = [method.name for method in result.methods]
    return {
        "view": shared_view(result).tolist(),
        "layers": [
            {"name": name, "colour": colour, "rings": [_plain(ring) for ring in rings]}
            for name, colour, rings in map_layers(result)
        ],
        "picture": result.picture
        and {"png": base64.b64encode(result.picture.png).decode(), "corners": _plain(result.picture.corners)},
        "colours": COLOURS,
        "stations": station_places(result).tolist(),
        "total": len(result.true),
        "sample": shown.tolist(),
        "joined": joined.astype(int).tolist(),
        "walk": _plain(walk[shown]),
        "time": _plain(time_s[shown]),
        "truth": _plain(result.true[shown]) if np.isfinite(result.true).any() else None,
        "methods": [_method(method, shown) for method in result.methods],
        "first": names.index(result.trusted) if result.trusted in names else len(names) - 1,
    }


def _method(method: MethodResult, shown: np.ndarray) -> dict[str, Any]:
    found = method.located
    labels = np.where(found.reason == "", found.status, found.reason)[shown] if found else []
    statuses, status = np.unique(labels, return_inverse=True)
    return {
        "name": method.name,
        "ownView": view_of(method.estimates).tolist() if method.relative else None,
        "xy": _plain(method.estimates[shown]),
        "radius": [] if method.radius_m is None else _plain(method.radius_m[shown]),
        "statuses": statuses.tolist(),
        "status": status.tolist(),
    }


def _plain(values: np.ndarray) -> list[Any]:
    """JSON has no NaN."""
    return np.where(np.isfinite(values), np.round(values.astype(float), 3).astype(object), None).tolist()  # type: ignore[call-overload]
