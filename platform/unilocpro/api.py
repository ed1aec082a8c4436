"""Locate users from Python. Nothing here starts Ray or imports TensorFlow."""

import logging
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from unilocpro.arrays import Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import arrange, arrange_table, holds_readings, is_table, open_csi
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.models.model_files import read_model
from unilocpro.formats.models.site_model import readings_locator, site_locator
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.site_file import read_site
from unilocpro.formats.tables.numbers import los_flag
from unilocpro.formats.tables.positions import frame_notes, lon_lat_of, z_of
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.formats.tables.time_objects import seconds_of
from unilocpro.locating.examination import Verdict, locate_recording, measure_recording
from unilocpro.locating.following import Past
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import assess
from unilocpro.locating.positions import Positions
from unilocpro.settings.importing import ImportOptions

PathLike = str | os.PathLike[str]
Samples = ArrayLike | Mapping[Any, Any] | PathLike
Time = float | datetime | timedelta | np.datetime64 | np.timedelta64

_LOG = logging.getLogger("unilocpro")


class Model:
    """Maps CSI, or ranges and bearings, to positions. Make one with `load` or `from_site`."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator

    @cached_property
    def _for_readings(self) -> Locator:
        return readings_locator(self._locator)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open a trained model, such as `runs/quickstart/models/unilocpro`."""
        return cls(read_model(Path(folder)))

    @classmethod
    def from_site(cls, site_file: PathLike) -> Self:
        """Geometry, with no training: `map-based` where the site's map has buildings, and otherwise `model-based`."""
        site = read_site(Path(site_file), need_map=False)
        for warning in site_warnings(site):
            warnings.warn(warning, stacklevel=2)
        return cls(site_locator(site))

    def locate(
        self,
        csi: Samples,
        *,
        los: ArrayLike | None = None,
        time_s: ArrayLike | None = None,
        trajectory: ArrayLike | None = None,
        smoothing: bool = True,
        **options: Any,
    ) -> Positions:
        """Locate the samples of an array or a file, or of a table of readings: a file, a DataFrame or a dict of columns.

        What speaks against the result goes to `warnings.warn`, and the command's notes to the logger `unilocpro`.

        Args:
            los: For each sample 1 or "LoS", 0 or "NLoS", or NaN (unknown), from an identifier of your own.
            time_s, trajectory: For each sample its time (seconds, a date or a duration), and a number or name for its
                walk. Where both are known, from here or from the file's table, the positions are smoothed along the walks.
            smoothing: False keeps each sample's own estimate.
            options: The flags of `unilocpro locate`, such as `conjugate=True` or `axes="sample,antenna,subcarrier"`.
        """
        settings = ImportOptions.parse(options, "locate")
        locator = self._for_readings if _are_readings(csi, settings) else self._locator
        with _opened(locator, csi, los, time_s, trajectory, settings) as source:
            _note(source.notes)
            positions, _, verdict = locate_recording(
                locator,
                source.read,
                len(source),
                source.side.los,
                source.side.timeline(),
                smoothing=smoothing,
            )
        _warn(source, verdict)
        _note([*frame_notes(locator), *verdict.notes])
        return replace(positions, lon_lat=lon_lat_of(positions, locator), z=z_of(positions, locator))

    def follow(self) -> "Follower":
        """For samples that arrive one by one, and cannot wait for later ones."""
        return Follower(self._locator)


class Follower:
    """Smooths each sample with the earlier ones of its user. Make one with `Model.follow`."""

    def __init__(self, locator: Locator) -> None:
        self._locator, self._past = locator, Past()
        self._noted: set[str] | None = None

    @cached_property
    def _for_readings(self) -> Locator:
        return readings_locator(self._locator)

    def locate(
        self,
        csi: Samples,
        *,
        time_s: Time,
        user: Hashable = 0,
        los: float | str | None = None,
        **options: Any,
    ) -> Positions:
        """Locate one sample of CSI or of readings. `time_s`, `los` and `options` are as in `Model.locate`."""
        settings, flags = ImportOptions.parse(options, "locate"), None if los is None else [los]
        locator = self._for_readings if _are_readings(csi, settings) else self._locator
        with _opened(locator, csi, flags, [time_s], None, settings, whole=False) as source:
            now_s = np.nan if source.side.time_s is None else float(source.side.time_s[0])
            if not np.isfinite(now_s):
                raise UserError("a follower takes one sample at a time, with its time")
            measured, verdict = measure_recording(locator, source.read, 1, source.side.los)
        _warn(source, verdict)
        locator, flag = verdict.locator, np.full(1, np.nan) if source.side.los is None else source.side.los
        self._note_once(source.notes, [*frame_notes(locator), *verdict.notes])
        assessed = assess(locator, locator.inference(measured.paths), measured, flag)
        position = verdict.marked(self._past.add(user, now_s, locator, assessed))
        return replace(position, lon_lat=lon_lat_of(position, locator), z=z_of(position, locator))

    def _note_once(self, on_reading: tuple[str, ...], findings: list[str]) -> None:
        """The `findings` hold figures that differ from sample to sample, so only the first sample's are told."""
        if self._noted is None:
            _note([*on_reading, *findings])
        else:
            _note(note for note in on_reading if note not in self._noted)
        self._noted = {*(self._noted or ()), *on_reading}


def _note(notes: Iterable[str]) -> None:
    # Python shows this level without any set-up. Unlike `warnings.warn`, it stops no program that forbids warnings.
    for note in notes:
        _LOG.warning("note: %s", note)


def _are_readings(samples: Samples, settings: ImportOptions) -> bool:
    return (
        holds_readings(Path(samples), settings)
        if isinstance(samples, str | os.PathLike)
        else is_table(samples)
    )


def _opened(
    locator: Locator,
    csi: Samples,
    los: ArrayLike | None,
    time_s: ArrayLike | list[Time] | None,
    trajectory: ArrayLike | None,
    settings: ImportOptions,
    *,
    whole: bool = True,
) -> CsiSource:
    if isinstance(csi, str | os.PathLike):
        source = open_csi(Path(csi), locator.site, settings)
    elif is_table(csi):
        source = arrange_table(csi, locator.site, settings, whole=whole)
    else:
        source = arrange(csi, locator.site, settings)  # type: ignore[arg-type]
    with ExitStack() as on_refusal:
        on_refusal.enter_context(source)
        locator.require_usable_delays(source.absolute_delays)
        count = len(source)
        given = SideTable(
            _column(time_s, seconds_of, count, "time_s must hold one number of seconds, date or duration"),
            _column(trajectory, _walk_numbers, count, "trajectory must hold one name"),
            _column(los, _flags, count, "los must hold 1 or LoS, 0 or NLoS, or NaN"),
        )
        on_refusal.pop_all()
    side, notes = source.side.overlaid(given).split_at_setbacks()
    return replace(source, side=side, notes=source.notes + notes)


def _warn(source: CsiSource, verdict: Verdict) -> None:
    for warning in (*source.warnings, *verdict.warnings):
        warnings.warn(warning, stacklevel=3)


def _column(values: Any, read: Callable[[Any], np.ndarray], samples: int, rule: str) -> np.ndarray | None:
    if values is None:
        return None
    demand = f"{rule} for each of the {samples} samples"
    try:
        column = read(values)
    except (TypeError, ValueError) as error:
        raise UserError(f"{demand}: {error}") from None
    if column.shape != (samples,):
        raise UserError(f"{demand}, but has the shape {column.shape}")
    return column


def _walk_numbers(trajectory: ArrayLike) -> Ints:
    return np.unique(np.asarray(trajectory, str), return_inverse=True)[1]


def _flags(los: ArrayLike) -> Floats:
    words, place = np.unique(np.asarray(los, object).astype(str), return_inverse=True)
    flags = [los_flag(word) for word in words]
    if None in flags:
        raise ValueError(f"'{words[flags.index(None)]}' is not a flag")
    return np.array(flags, float)[place]
