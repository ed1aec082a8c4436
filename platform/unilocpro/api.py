"""Locate users from Python. Nothing here starts Ray or imports TensorFlow."""

import os
import warnings
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import arrange, open_csi
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.models.model_files import read_model
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.site_file import read_site
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.locating.examination import locate_recording
from unilocpro.locating.following import Past, can_follow, modes_of
from unilocpro.locating.locator import Locator, Measured
from unilocpro.locating.positions import Positions
from unilocpro.motion.timeline import Timeline
from unilocpro.settings.importing import ImportOptions

PathLike = str | os.PathLike[str]


class Model:
    """Maps CSI to positions. Make one with `load` or `from_site`."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open a trained model, such as `runs/quickstart/models/unilocpro`."""
        return cls(read_model(Path(folder)))

    @classmethod
    def from_site(cls, site_file: PathLike) -> Self:
        """The model-based method, which needs no training and no map, and is right only in line of sight."""
        site = read_site(Path(site_file), need_map=False)
        for warning in site_warnings(site):
            warnings.warn(warning, stacklevel=2)
        return cls(site_locator(site))

    def locate(
        self,
        csi: ArrayLike | PathLike,
        *,
        los: ArrayLike | None = None,
        time_s: ArrayLike | None = None,
        trajectory: ArrayLike | None = None,
        smoothing: bool = True,
        **options: Any,
    ) -> Positions:
        """Locate the samples of an array or a file. What speaks against the result goes to `warnings.warn`.

        Args:
            los: For each sample 1 (LoS), 0 (NLoS) or NaN (unknown), from an identifier of your own.
            time_s, trajectory: For each sample its time, and a number or name for its walk. Where both are known,
                from here or from the file's table, the positions are smoothed along the walks.
            smoothing: False keeps each sample's own estimate.
            options: The flags of `unilocpro locate`, such as `conjugate=True` or `axes="sample,antenna,subcarrier"`.
        """
        with _opened(self._locator, csi, los, time_s, trajectory, options) as source:
            timeline = source.side.timeline() if smoothing else None
            return _located(self._locator, source, timeline)[0]

    def follow(self) -> "Follower":
        """For samples that arrive one by one, and cannot wait for later ones."""
        return Follower(self._locator)


class Follower:
    """Smooths each sample with the earlier ones of its user. Make one with `Model.follow`."""

    def __init__(self, locator: Locator) -> None:
        self._locator, self._past = locator, Past(locator)

    def locate(
        self, csi: ArrayLike, *, time_s: float, user: Hashable = 0, los: float | None = None, **options: Any
    ) -> Positions:
        """Locate one sample. `los` and `options` are as in `Model.locate`."""
        with _opened(self._locator, csi, None if los is None else [los], [time_s], None, options) as source:
            if len(source) != 1 or not np.isfinite(time_s):
                raise UserError("a follower takes one sample at a time, with its time")
            position, measured, locator = _located(self._locator, source, None, final=False)
        if can_follow(locator):
            position = self._past.add(user, time_s, position, modes_of(locator, measured, position))
        return locator.marked(position)


def _opened(
    locator: Locator,
    csi: ArrayLike | PathLike,
    los: ArrayLike | None,
    time_s: ArrayLike | None,
    trajectory: ArrayLike | None,
    options: dict[str, Any],
) -> CsiSource:
    settings = ImportOptions.parse(options, "locate")
    if isinstance(csi, str | os.PathLike):
        source = open_csi(Path(csi), locator.site, settings)
    else:
        source = arrange(csi, locator.site, settings)  # type: ignore[arg-type]
    with ExitStack() as on_refusal:
        on_refusal.enter_context(source)
        locator.require_usable_delays(source.absolute_delays)
        given = SideTable(
            None if time_s is None else _column("time_s", time_s, len(source), float),
            None
            if trajectory is None
            else np.unique(_column("trajectory", trajectory, len(source), str), return_inverse=True)[1],
            None if los is None else _checked_flags(los, len(source)),
        )
        on_refusal.pop_all()
    return replace(source, side=source.side.overlaid(given))


def _located(
    locator: Locator, source: CsiSource, timeline: Timeline | None, final: bool = True
) -> tuple[Positions, Measured, Locator]:
    positions, measured, verdict = locate_recording(
        locator, source.read, len(source), source.side.los, timeline, final=final
    )
    for warning in verdict.warnings:
        warnings.warn(warning, stacklevel=3)
    return positions, measured, verdict.locator


def _column(name: str, values: ArrayLike, samples: int, kind: type) -> np.ndarray:
    try:
        # Dates would become numbers in a unit of their own.
        column: np.ndarray | None = (
            None if np.asarray(values).dtype.kind in "mM" else np.asarray(values, kind)
        )
    except (TypeError, ValueError):
        column = None
    if column is None or column.shape != (samples,):
        raise UserError(
            f"{name} must hold one {'number' if kind is float else 'name'} for each of the {samples} samples"
        )
    return column


def _checked_flags(los: ArrayLike, samples: int) -> Floats:
    flags = np.asarray(los, float)
    if flags.shape != (samples,) or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
        raise UserError(f"los must hold 1, 0 or NaN for each of the {samples} samples")
    return flags
