"""Locate users from Python. Nothing here starts Ray or imports TensorFlow."""

import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from unilocpro.arrays import Floats
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import arrange, open_csi
from unilocpro.formats.models.model_files import read_model
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.settings.site_file import read_site
from unilocpro.locating.examination import locate_recording
from unilocpro.locating.locator import Locator, Positions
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
        return cls(site_locator(read_site(Path(site_file), need_map=False)))

    def locate(self, csi: ArrayLike | PathLike, *, los: ArrayLike | None = None, **options: Any) -> Positions:
        """Locate the samples of an array or a file. What speaks against the result goes to `warnings.warn`.

        Args:
            los: For each sample 1 (LoS), 0 (NLoS) or NaN (unknown), from an identifier of your own.
            options: The flags of `unilocpro locate`, such as `conjugate=True` or `axes="sample,antenna,subcarrier"`.
        """
        locator, settings = self._locator, ImportOptions.parse(options, "locate")
        if isinstance(csi, str | os.PathLike):
            source = open_csi(Path(csi), locator.site, settings)
        else:
            source = arrange(csi, locator.site, settings)  # type: ignore[arg-type]
        with source:
            locator.require_usable_delays(source.absolute_delays)
            flags = source.side.los if los is None else _checked_flags(los, len(source))
            positions, _, verdict = locate_recording(locator, source.read, len(source), flags)
        for warning in verdict.warnings:
            warnings.warn(warning, stacklevel=2)
        return positions


def _checked_flags(los: ArrayLike, samples: int) -> Floats:
    flags = np.asarray(los, float)
    if flags.shape != (samples,) or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
        raise UserError(f"los must hold 1, 0 or NaN for each of the {samples} samples")
    return flags
