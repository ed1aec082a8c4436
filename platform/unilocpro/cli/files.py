"""`locate` and `import`."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from unilocpro.cli.console import Console
from unilocpro.errors import UserError
from unilocpro.formats.csi_source import open_csi
from unilocpro.formats.dataset import write_dataset
from unilocpro.formats.model_files import read_model
from unilocpro.formats.positions import check_writable, position_columns, write_positions
from unilocpro.formats.site_file import read_site
from unilocpro.learning.locator import Locator
from unilocpro.metrics.plausibility import plausibility_warning
from unilocpro.settings.importing import ImportOptions
from unilocpro.stages.locating import is_large, locate_on_ray

_CHECKED_SAMPLES = 200


def locate(options: Namespace) -> None:
    console, reading = Console(), _reading(options)
    locator = read_model(options.model) if options.model else Locator(read_site(options.site, need_map=False))
    check_writable(options.out)
    if options.out.resolve() in (
        Path(given).resolve() for given in (options.file, options.site, reading.table) if given
    ):
        raise UserError(f"--out {options.out} is one of the inputs, and would be overwritten")
    with open_csi(options.file, locator.site, reading) as source:
        locator.require_usable_delays(source.absolute_delays)
        for note in source.notes:
            console.note(note)
        if is_large(source, locator) if options.ray is None else options.ray:
            positions = locate_on_ray(options.file, reading, len(source), locator, console)
            paths = locator.locate_range(source.read, 0, min(len(source), _CHECKED_SAMPLES), None)[1]
        else:
            positions, paths = locator.locate_range(source.read, 0, len(source), source.side.los)
    write_positions(options.out, position_columns(positions, locator))
    area = locator.regions.area if locator.regions else None
    if not locator.absolute_delays:
        console.note("these are the coordinates of a relative chart, not positions on a map")
    elif warning := plausibility_warning(paths, locator.site, locator.estimation, area):
        console.warn(warning)
    counts = ", ".join(f"{count} {status}" for status, count in Counter(positions.status.tolist()).items())
    print(f"Wrote {len(positions.xy)} rows to {options.out} ({counts})")


def import_file(options: Namespace) -> None:
    console, site = Console(), read_site(options.site, need_map=False)
    with open_csi(options.file, site, _reading(options)) as source:
        for note in source.notes:
            console.note(note)
        if not source.absolute_delays:
            console.note("the data has no absolute delays, so a pipeline will give a relative chart")
        write_dataset(source, site, options.out, lambda done, total: console.advance("import", done, total))
        print(f"Wrote {len(source)} samples to {options.out}")


def _reading(options: Namespace) -> ImportOptions:
    given = {name: getattr(options, name) for name in ImportOptions.model_fields}
    if given["table"]:
        given["table"] = str(Path(given["table"]).expanduser().resolve())
    return ImportOptions.parse({name: value for name, value in given.items() if value is not None}, "flags")
