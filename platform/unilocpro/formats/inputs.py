"""Which files a command reads."""

from pathlib import Path

from unilocpro.formats.csi.opening import files_of
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.site import Site


def recording_files(path: Path, site: Site, options: ImportOptions) -> list[Path]:
    return [*files_of(path, options), *_named(options.table, site.map, site.front_end)]


def pipeline_files(pipeline: Pipeline) -> list[Path]:
    site, data = pipeline.site, pipeline.data
    return [
        *_named(site.map, site.front_end, pipeline.density),
        *(recording_files(Path(data.file), site, data) if data else ()),
    ]


def _named(*names: str | None) -> list[Path]:
    return [Path(name) for name in names if name and Path(name).is_file()]
