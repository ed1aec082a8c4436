"""Locate radio users from base stations' CSI, without position labels.

The names here are the public Python interface; docs/deployment.md describes them.
"""

import sys
from typing import TYPE_CHECKING, Any

from unilocpro.errors import UserError
from unilocpro.released.moved import Forwarder

if TYPE_CHECKING:
    from unilocpro.api import Model, Positions

__version__ = "0.3.0"
__all__ = ["Model", "Positions", "UserError"]

sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts at once.
    if name in __all__:
        from unilocpro import api

        return getattr(api, name)
    raise AttributeError(f"module 'unilocpro' has no attribute '{name}'")
