"""What to call a run's site. Site files have no name, so the user's own file names supply one."""

from pathlib import Path

from unilocpro.settings.pipeline import Pipeline

_SAY_NOTHING = frozenset(
    {"pipeline", "best", "run", "runs", "results", "config", "site", "map", "plan", "scene", "buildings"}
    | {"csi", "data", "dataset", "samples", ""}
)


def site_title(run_name: str, pipeline: Pipeline) -> str:
    """The site, and after it the run if that adds something."""
    files = [Path(name) for name in (pipeline.site.map, pipeline.data and pipeline.data.file) if name]
    names = [file.stem for file in files] + [folder.name for file in files for folder in file.parents]
    site = next((name for name in names if name.lower() not in _SAY_NOTHING), "")
    parts = dict.fromkeys(
        name.replace("_", " ") for name in (site, run_name) if name.lower() not in _SAY_NOTHING
    )
    return ": ".join(parts) or run_name
