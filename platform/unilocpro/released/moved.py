"""Modules that a release had under another name. Importing the old name gives the module itself."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "unilocpro.learning.alignment": "unilocpro.locating.alignment",
    "unilocpro.learning.features": "unilocpro.locating.features",
    "unilocpro.learning.locator": "unilocpro.released.locator",
    "unilocpro.learning.perceptron": "unilocpro.locating.perceptron",
    "unilocpro.learning.radius": "unilocpro.released.locator",
    "unilocpro.motion.estimates": "unilocpro.released.smoothing",
    "unilocpro.motion.smoothing": "unilocpro.released.smoothing",
    "unilocpro.radio.multilateration": "unilocpro.released.multilateration",
    "unilocpro.learning.sight": "unilocpro.locating.sight",
    "unilocpro.maps.motion": "unilocpro.motion.timeline",
    "unilocpro.maps.tour": "unilocpro.motion.tour",
    "unilocpro.formats.csi_source": "unilocpro.formats.csi.opening",
    "unilocpro.formats.model_files": "unilocpro.formats.models.model_files",
    "unilocpro.formats.pipeline_file": "unilocpro.formats.settings.pipeline_file",
    "unilocpro.formats.site_file": "unilocpro.formats.settings.site_file",
}


class Forwarder:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
