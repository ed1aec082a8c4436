"""`locate` and `import`."""

from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path

from unilocpro.cli.console import Console
from unilocpro.formats.csi.dataset import write_dataset
from unilocpro.formats.csi.opening import completed, holds_readings, open_csi
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.destination import Destination, Recogniser
from unilocpro.formats.inputs import recording_files
from unilocpro.formats.maps.checks import map_notes
from unilocpro.formats.maps.map_files import files_of_map, is_drawn
from unilocpro.formats.models.model_files import read_model
from unilocpro.formats.models.site_model import readings_locator, site_locator
from unilocpro.formats.own_files import is_positions
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.formats.settings.site_file import grid_of, read_site
from unilocpro.formats.tables.positions import (
    POSITION_ENDINGS,
    frame_notes,
    is_geojson_name,
    position_columns,
    write_positions,
)
from unilocpro.locating.examination import locate_recording
from unilocpro.raytracing.scene_files import portable_scene
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site
from unilocpro.stages.locating import is_large, locate_on_ray, on_spare_cores


def locate(options: Namespace) -> None:
    console, reading = Console(), reading_options(options)
    locator = read_model(options.model) if options.model else site_locator(warned_of(given_site(options)))
    locator = readings_locator(locator) if holds_readings(options.file, reading) else locator
    out = checked_output(options, locator.site, reading, is_positions, POSITION_ENDINGS)
    with open_csi(options.file, locator.site, reading) as source:
        locator.require_usable_delays(source.absolute_delays)
        tell_of(source, console)
        if is_large(source, locator) if options.ray is None else options.ray:
            positions, verdict = locate_on_ray(
                options.file, reading, source, locator, console, smoothing=options.smoothing
            )
        else:
            positions, _, verdict = locate_recording(
                locator,
                source.read,
                len(source),
                source.side.los,
                source.side.timeline(),
                on_spare_cores(source, locator),
                smoothing=options.smoothing,
            )
    in_metres = is_geojson_name(options.out) and not (locator.site.origin_lon_lat or locator.relative)
    columns, crs = position_columns(positions, locator), grid_of(locator.site) if in_metres else None
    out.write(partial(write_positions, columns=columns, crs=crs))
    if in_metres:
        console.note(
            "the points are in the metres of the site's map; with origin_lon_lat they would be in degrees"
        )
    for note in (*([] if options.model else map_notes(locator.site)), *frame_notes(locator), *verdict.notes):
        console.note(note)
    for warning in verdict.warnings:
        console.warn(warning)
    counts = ", ".join(f"{count} {status}" for status, count in Counter(positions.status.tolist()).items())
    print(f"Wrote {len(positions.xy)} rows to {options.out} ({counts})")


def import_file(options: Namespace) -> None:
    console, site = Console(), warned_of(given_site(options))
    # The dataset stores the site, and so is conjugated whenever it is read.
    with open_csi(options.file, site.with_each_station(conjugated=False), reading_options(options)) as source:
        tell_of(source, console)
        if not source.absolute_delays and site.clock == "absolute":
            console.note("the data has no absolute delays, so a pipeline will give a relative chart")
        stored, files = _with_own_files(site)
        write_dataset(source, stored, options.out, partial(console.advance, "import"), files)
        print(f"Wrote {len(source)} samples to {options.out}")


def tell_of(source: CsiSource, console: Console) -> None:
    for note in source.notes:
        console.note(note)
    for warning in source.warnings:
        console.warn(warning)


def _with_own_files(site: Site) -> tuple[Site, dict[str, bytes]]:
    """The site as a dataset stores it, and the files that make the dataset whole on any machine."""
    files: dict[str, bytes] = {}
    names = {}
    for key in ("map", "front_end"):
        path = Path(getattr(site, key) or "")
        if path.is_absolute() and path.is_file():
            if key == "front_end" or (path.suffix.lower() == ".geojson" and not site.map_layers):
                own = {key + path.suffix: path.read_bytes()}
            elif is_drawn(str(path)):
                # A layer may be named after its file.
                own = {file.name: file.read_bytes() for file in files_of_map(path)}
            else:
                own = portable_scene(str(path))
            files |= {f"site/{name}": content for name, content in own.items()}
            names[key] = f"site/{next(iter(own))}"
    return site.model_copy(update=names), files


def given_site(options: Namespace) -> Site:
    complete = partial(completed, path=options.file, options=reading_options(options))
    return read_site(options.site, need_map=False, complete=complete)


def warned_of(site: Site) -> Site:
    for warning in site_warnings(site):
        Console().warn(warning)
    return site


def checked_output(
    options: Namespace, site: Site, reading: ImportOptions, is_ours: Recogniser, endings: tuple[str, ...]
) -> Destination:
    inputs = [*recording_files(options.file, site, reading), *filter(None, [options.site])]
    destination = Destination(options.out, is_ours, inputs, endings)
    destination.check()
    return destination


def reading_options(options: Namespace) -> ImportOptions:
    given = {name: getattr(options, name) for name in ImportOptions.model_fields}
    given |= {
        name: str(Path(given[name]).expanduser().resolve()) for name in ("table", "offsets") if given[name]
    }
    return ImportOptions.parse({name: value for name, value in given.items() if value is not None}, "flags")
