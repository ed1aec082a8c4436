"""The names that a site's `map` may give in place of a file."""

from importlib.util import find_spec
from pathlib import Path


def builtin_scenes() -> dict[str, Path]:
    """Sionna's scenes, found without importing it."""
    spec = find_spec("sionna")
    roots = spec.submodule_search_locations if spec else None
    return {file.stem: file for root in roots or () for file in sorted(Path(root).glob("rt/scenes/*/*.xml"))}
