"""Formerly `radio.multilateration`."""

from unilocpro.belief.agreement import Fix, surveyed_deviations
from unilocpro.belief.agreement import fix as multilaterate

__all__ = ["Fix", "multilaterate", "surveyed_deviations"]
