"""DeepMIMO v4 scenarios: one file for each quantity and each pair of a transmitter and a set of users."""

import functools
import json
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.arrays import Bools, Floats
from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.matlab import matlab_arrays
from unilocpro.formats.csi.containers.numpy_files import npy_arrays, npz_arrays
from unilocpro.formats.csi.source import CsiSource, Format
from unilocpro.formats.csi.sources.traced import TracedPaths, is_at_site, station_notes
from unilocpro.formats.csi.sources.user_heights import height_notes
from unilocpro.formats.failures import reading
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.formats.text import read_text
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

_PATH_QUANTITIES = ("power", "phase", "delay", "aod_az", "aod_el")
_FILE_NAME = re.compile(
    r"(?:power|phase|delay|ao[ad]_(?:az|el)|inter|inter_pos|[rt]x_pos)_(t\d+_tx\d+_r\d+)\.(?:npz|mat|npy)"
)
_CONTAINERS = {".npz": npz_arrays, ".mat": matlab_arrays, ".npy": npy_arrays}
_AODT = "Aerial Omniverse"
_SAME_ANGLE_DEG = 0.5
_UNSETTLED = (
    "the files do not show whether aod_el counts from the zenith or from the horizontal, and the zenith was taken; "
    "add rx_pos and tx_pos, or a params.json with the raytracer_name"
)


def is_deepmimo(path: Path) -> bool:
    if path.is_dir():
        return bool(_pairs(path))
    return bool(_FILE_NAME.fullmatch(path.name) or (path.name == "params.json" and _pairs(path.parent)))


def open_deepmimo(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
    folder = path if path.is_dir() else path.parent
    named = _FILE_NAME.fullmatch(path.name)
    pair = _choose_pair(folder, options.key or (named[1] if named else None), site)
    power, phase, delay, azimuth, tilt = (_required(folder, name, pair) for name in _PATH_QUANTITIES)
    if (
        power.ndim != 2
        or not len(power)
        or any(a.shape != power.shape for a in (phase, delay, azimuth, tilt))
    ):
        raise UserError(
            f"{folder}: {', '.join(_PATH_QUANTITIES)} of {pair} must all have shape [users, paths]"
        )
    paths = TracedPaths(power, phase, delay, azimuth, tilt)
    present, traced = paths.present(), _tracing_parameters(folder)
    station, users, direct = _load(folder, "tx_pos", pair), *_users_and_direct_paths(folder, pair, present)
    offsets = None if station is None or users is None else users - station[0]
    tracer = str(traced.get("raytracer_name") or "")
    from_horizontal = _is_from_horizontal(paths, present, direct, offsets)
    if not (_AODT in tracer if from_horizontal is None else from_horizontal):
        paths = replace(paths, elevation_deg=90 - tilt)
    reached = present.any(axis=1)
    notes = _carrier_notes(traced, site)
    warnings = (_UNSETTLED,) if from_horizontal is None and not tracer and reached.any() else ()
    notes += () if station is None else station_notes(station[0], site)
    notes += () if users is None else height_notes(users[reached], site)
    side = SideTable(
        true_los=None if direct is None else np.where(reached, direct.any(axis=1), np.nan),
        position=None if users is None else users[:, :2].astype(float),
    )
    return CsiSource(len(power), functools.partial(paths.csi, site), side, notes=notes, warnings=warnings)


def _is_from_horizontal(
    paths: TracedPaths, present: Bools, direct: Bools | None, offsets: Floats | None
) -> bool | None:
    """DeepMIMO measures `aod_el` from the zenith, but its converter for AODT measures it from the horizontal.

    An angle outside either range shows which it is. Otherwise the `offsets` [users, 3] from the base station to the
    users do: a path that is direct, or meets only upright walls, has sin(elevation) = rise / length.

    Returns:
        None if the files do not show it.
    """
    tilt_deg = paths.elevation_deg[present]
    negative, obtuse = np.any(tilt_deg < -_SAME_ANGLE_DEG), np.any(tilt_deg > 90 + _SAME_ANGLE_DEG)
    if negative != obtuse:
        return bool(negative)
    if offsets is None or not present.any():
        return None
    # Each user's first arrival is its likeliest to be such a path.
    users = np.flatnonzero(present.any(axis=1))
    first = users, np.where(present, paths.delay_s, np.inf)[users].argmin(axis=1)
    length_m = SPEED_OF_LIGHT * paths.delay_s[first].astype(float)
    if direct is not None:
        length_m = np.where(direct[first], np.linalg.norm(offsets[users], axis=1), length_m)
    with np.errstate(invalid="ignore", divide="ignore"):
        rise_deg = np.degrees(np.arcsin(offsets[users, 2] / length_m))
    as_elevation, as_zenith = (
        np.abs(paths.elevation_deg[first] - angle) < _SAME_ANGLE_DEG for angle in (rise_deg, 90 - rise_deg)
    )
    fewer, more = sorted(votes := (np.sum(as_elevation & ~as_zenith), np.sum(as_zenith & ~as_elevation)))
    # Other paths agree with either by chance, so a split vote needs a lead of three standard deviations.
    settled = more - fewer > (3 * np.sqrt(more + fewer) if fewer else 0)
    return bool(votes[0] > votes[1]) if settled else None


def _pairs(folder: Path) -> list[str]:
    matches = (_FILE_NAME.fullmatch(file.name) for file in folder.glob("*_tx*_r*"))
    return sorted({match[1] for match in matches if match})


def _choose_pair(folder: Path, wanted: str | None, site: Site) -> str:
    pairs = _pairs(folder)
    if not pairs:
        raise UserError(f"{folder} holds no DeepMIMO files such as power_t001_tx000_r000.npz")
    if wanted is not None:
        chosen = [pair for pair in pairs if pair == wanted]
    else:
        # Scenarios also hold the links between base stations, whose receiving set is a transmitting one.
        transmitters = {pair.partition("_")[0][1:] for pair in pairs}
        chosen = [pair for pair in pairs if pair.rpartition("_r")[2] not in transmitters] or pairs
        if len(chosen) > 1:
            stations = {pair: _load(folder, "tx_pos", pair) for pair in chosen}
            chosen = [
                pair for pair, at in stations.items() if at is not None and is_at_site(at.ravel()[:3], site)
            ]
    if len(chosen) != 1:
        raise UserError(f"{folder}: choose a transmitter and its users with --key, one of {', '.join(pairs)}")
    return chosen[0]


def _load(folder: Path, quantity: str, pair: str) -> np.ndarray | None:
    for suffix, container in _CONTAINERS.items():
        if (path := folder / f"{quantity}_{pair}{suffix}").exists():
            with ExitStack() as open_files, reading(path, f"DeepMIMO's '{quantity}'"):
                arrays = container(path, open_files)
                values = np.atleast_2d(arrays[path.stem if suffix == ".npy" else quantity].read_all())
                if quantity.endswith("_pos") and values.shape[1:] != (3,):
                    raise UserError(f"{path} has shape {values.shape}, not [positions, 3]")
                return values.astype(np.result_type(values, np.float32), copy=False)
    return None


def _required(folder: Path, quantity: str, pair: str) -> np.ndarray:
    values = _load(folder, quantity, pair)
    if values is None:
        raise UserError(f"{folder}: {quantity}_{pair}.npz (or .mat) is missing")
    return values


def _users_and_direct_paths(folder: Path, pair: str, present: Bools) -> tuple[Floats | None, Bools | None]:
    interactions, users = _load(folder, "inter", pair), _load(folder, "rx_pos", pair)
    if interactions is not None and interactions.shape != present.shape:
        raise UserError(f"{folder}: inter_{pair} has shape {interactions.shape}, but power {present.shape}")
    if users is not None and len(users) != len(present):
        raise UserError(f"{folder}: rx_pos_{pair} has {len(users):,} users, but power has {len(present):,}")
    return users, None if interactions is None else (interactions == 0) & present


def _tracing_parameters(folder: Path) -> dict[str, Any]:
    path = folder / "params.json"
    if not path.exists():
        return {}
    with reading(path, "DeepMIMO's parameters"):
        traced = json.loads(read_text(path)).get("rt_params", {})
        return traced | {key: float(traced[key]) for key in traced.keys() & {"frequency"}}


def _carrier_notes(traced: dict[str, Any], site: Site) -> tuple[str, ...]:
    carrier_hz = traced.get("frequency", site.carrier_hz)
    if np.isclose(carrier_hz, site.carrier_hz, rtol=0.01):
        return ()
    return (f"the paths were traced at {carrier_hz:g} Hz, but the site's carrier_hz is {site.carrier_hz:g}",)


def _neighbours(path: Path) -> list[Path]:
    return [
        file
        for file in path.parent.iterdir()
        if _FILE_NAME.fullmatch(file.name) or file.name == "params.json"
    ]


FORMAT = Format(is_deepmimo, open_deepmimo, "key", neighbours=_neighbours, several_stations=False)
