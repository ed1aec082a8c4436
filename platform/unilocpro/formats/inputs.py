"""Which files a command reads."""

from pathlib import Path

from unilocpro.formats.csi.opening import files_of
from unilocpro.formats.maps.map_files import files_of_map
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.site import Site


def recording_files(path: Path, site: Site, options: ImportOptions) -> list[Path]:
    return [*files_of(path, options), *_named(options.table), *_site_files(site)]


def pipeline_files(pipeline: Pipeline) -> list[Path]:
    site, data = pipeline.site, pipeline.data
    return [
        *_site_files(site),
        *_named(pipeline.density),
        *(recording_files(Path(data.file), site, data) if data else ()),
    ]


def _site_files(site: Site) -> list[Path]:
    return [*(file for path in _named(site.map) for file in files_of_map(path)), *_named(site.front_end)]


def _named(*names: str | None) -> list[Path]:
    return [Path(name) for name in names if name and Path(name).is_file()]
