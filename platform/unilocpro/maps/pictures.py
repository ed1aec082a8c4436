"""A picture of a floor, to draw results on."""

from dataclasses import dataclass

from unilocpro.arrays import Metres


@dataclass(frozen=True)
class Picture:
    """`corners` are its top left, top right and bottom left one, shape [3, 2]."""

    png: bytes
    corners: Metres
