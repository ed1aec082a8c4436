"""The ground's height round a site. It is part of the site, so that a stored model or dataset needs no raster."""

import base64
import zlib
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from unilocpro.arrays import Floats, Metres
from unilocpro.settings.base import Settings

# Along each side. It keeps a stored site to a few hundred kilobytes.
MOST_POINTS = 400


class Terrain(Settings):
    """Heights on a square grid in the site's metres. Between its points they are bilinear, and beyond it the edge's."""

    source: str = Field(description="The name of the raster that it was read from.")
    corner: tuple[float, float] = Field(description="The x and y of its south-west point.")
    step_m: float = Field(gt=0, description="From one point to the next.")
    shape: tuple[int, int] = Field(description="How many points it has along x and along y.")
    packed: str = Field(
        repr=False, description="Steps in centimetres from point to point, compressed, in Base64."
    )
    gaps: str = Field("", description="A warning of where the raster had no heights.")

    @classmethod
    def of(
        cls, heights_m: Floats, corner: tuple[float, float], step_m: float, source: str, gaps: str = ""
    ) -> Self:
        """`heights_m[i, j]` lies at `corner + step_m * (i, j)`."""
        steps = np.diff(np.round(100 * heights_m).ravel(), prepend=0).astype("<i4")
        packed = base64.b64encode(zlib.compress(steps.tobytes())).decode()
        shape = heights_m.shape[0], heights_m.shape[1]
        return cls(source=source, corner=corner, step_m=step_m, shape=shape, packed=packed, gaps=gaps)

    @property
    def heights_m(self) -> Floats:
        return _unpacked(self.packed, self.shape)

    @property
    def axes(self) -> tuple[Metres, Metres]:
        """The x and the y of its points."""
        x, y = (
            start + self.step_m * np.arange(count)
            for start, count in zip(self.corner, self.shape, strict=True)
        )
        return x, y

    def at(self, xy: Metres) -> Metres:
        """Shape [..., 2] to [...]. NaN stays NaN."""
        place = np.clip((np.asarray(xy) - self.corner) / self.step_m, 0, np.subtract(self.shape, 1))
        cell = np.minimum(np.nan_to_num(place).astype(int), np.subtract(self.shape, 2))
        (i, j), (u, v), z = np.moveaxis(cell, -1, 0), np.moveaxis(place - cell, -1, 0), self.heights_m
        return (1 - u) * ((1 - v) * z[i, j] + v * z[i, j + 1]) + u * (
            (1 - v) * z[i + 1, j] + v * z[i + 1, j + 1]
        )

    def slopes(self, xy: Metres) -> Floats:
        """The rise for each metre along x and along y, over one step. Shape [..., 2]."""
        steps = np.eye(2) * self.step_m / 2
        return np.stack([self.at(xy + step) - self.at(xy - step) for step in steps], axis=-1) / self.step_m

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if not 2 <= min(self.shape) <= max(self.shape) <= MOST_POINTS:
            raise ValueError(f"its shape must be from 2 to {MOST_POINTS} points each way")
        _unpacked(self.packed, self.shape)
        return self


@lru_cache(maxsize=4)
def _unpacked(packed: str, shape: tuple[int, int]) -> Floats:
    try:
        steps = zlib.decompressobj().decompress(base64.b64decode(packed), 4 * MOST_POINTS**2 + 4)
        return np.cumsum(np.frombuffer(steps, "<i4")).reshape(shape) / 100
    except (ValueError, zlib.error):
        raise ValueError("its packed heights are damaged; name the raster again") from None
