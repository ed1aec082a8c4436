"""What DICHASUS publishes beside a recording: each antenna's offsets, and `spec.json` with the arrays."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.text import read_text
from unilocpro.settings.site import SPEED_OF_LIGHT

SPEC = "spec.json"


def offsets_file(recording: Path) -> Path | None:
    """The JSON file that ends in the recording's name, such as reftx-offsets-dichasus-cf02.json."""
    files = sorted(file for file in recording.parent.glob("*.json") if file.name != SPEC)
    named = [
        file for file in files if file.stem == recording.stem or file.stem.endswith(f"-{recording.stem}")
    ]
    named += [
        file for file in files if file.stem in ("offsets", "reftx-offsets", f"{recording.stem}-offsets")
    ]
    return next((file for file in named if "offsets" in file.stem or b"cpo" in file.read_bytes()), None)


def corrections(path: Path, antennas: int, subcarriers: int) -> Complexes:
    """What each value is multiplied by, once the subcarriers are in rising order."""
    offsets = _object(path)
    try:
        phase, samples = values = np.array([offsets["cpo"], offsets["sto"]], float)
    except (KeyError, TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (2, antennas) or not np.isfinite(values).all():
        raise UserError(
            f"{path} must have cpo and sto, each with a number for each of the {antennas} antennas"
        )
    turns = np.outer(samples, np.arange(subcarriers) / subcarriers)
    return np.exp(1j * (phase[:, None] + 2 * np.pi * turns)).astype(np.complex64)


def assignments(recording: Path, antennas: int) -> list[np.ndarray]:
    """Each array's antennas, shape [rows, columns]. There are none without a spec."""
    path = recording.with_name(SPEC)
    if not path.is_file():
        return []
    try:
        arrays = [np.atleast_2d(np.array(array["assignments"], int)) for array in _object(path)["antennas"]]
        listed = np.concatenate([array.ravel() for array in arrays])
    except (KeyError, TypeError, ValueError):
        raise UserError(
            f"{path} must list the arrays under 'antennas', each with rows of 'assignments'"
        ) from None
    if len(set(listed)) < len(listed) or not np.isin(listed, range(antennas)).all():
        raise UserError(f"{path}: the assignments must be different numbers from 0 to {antennas - 1}")
    return arrays


def described(recording: Path, antennas: int, subcarriers: int, *, has_offsets: bool) -> dict[str, Any]:
    """The keys of a site that the spec gives."""
    arrays, path = assignments(recording, antennas), recording.with_name(SPEC)
    spec, found = _object(path) if arrays else {}, dict[str, Any](subcarriers=subcarriers)
    try:
        if "bandwidth" in spec:
            found["subcarrier_spacing_hz"] = float(spec["bandwidth"]) / subcarriers
        if "frequency" in spec:
            found["carrier_hz"] = float(spec["frequency"])
        if arrays and all("location" in array for array in spec["antennas"]):
            each = zip(spec["antennas"], arrays, strict=True)
            stations = [_station(path, array, rows.shape, found.get("carrier_hz")) for array, rows in each]
            found |= {"base_stations": stations, "clock": "shared", "calibrated": has_offsets}
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(
            f"{path}: an array's location or direction, or the band, is missing or no number: {error}"
        ) from None
    return found


def _station(
    path: Path, array: dict[str, Any], shape: tuple[int, ...], carrier_hz: float | None
) -> dict[str, Any]:
    """Seen from the front, its assignments run from left to right, and the top row comes first."""
    up = np.array(array.get("upvector", (0, 0, 1)), float)
    right = (
        np.array(array["rightvector"], float) if "rightvector" in array else np.cross(up, array["direction"])
    )
    if not right.any():
        raise UserError(
            f"{path}: an array's direction of {array.get('direction')} does not say which way its rows run; "
            "give it a rightvector"
        )
    # A direction may point up or down, and the rows then tilt with it.
    framed = array.keys() >= {"rightvector", "upvector"} or "direction" not in array
    facing = np.cross(right, up) if framed else np.array(array["direction"], float)
    station = {
        "position": array["location"],
        "axis": right.tolist(),
        "facing": facing.tolist(),
        "antennas": shape[1],
    }
    if shape[0] > 1:
        station |= {"antennas": shape[::-1], "second_axis": np.cross(right, facing).tolist()}
    spacings_m = [float(array[key]) for key in ("spacingX", "spacingY")[: 1 + (shape[0] > 1)] if key in array]
    if carrier_hz and spacings_m:
        along, *across = (spacing_m * carrier_hz / SPEED_OF_LIGHT for spacing_m in spacings_m)
        station["spacing_wavelengths"] = along if across in ([], [along]) else [along, *across]
    return station


def _object(path: Path) -> Any:
    try:
        found = json.loads(read_text(path))
    except ValueError as error:
        raise UserError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(found, dict):
        raise UserError(f"{path} is not one of DICHASUS's files: it holds no JSON object")
    return found
