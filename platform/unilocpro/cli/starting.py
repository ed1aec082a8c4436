"""`init`."""

import os
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from unilocpro.cli.files import reading_options
from unilocpro.cli.inspection import Inspected, inspected, inspected_without_site, tell
from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.opening import FORMATS, completed, format_of, open_csi
from unilocpro.formats.csi.stand_in_site import own_site
from unilocpro.formats.destination import Destination
from unilocpro.formats.settings.templates import left_empty, pipeline_template, site_template
from unilocpro.formats.tables.side_table import read_side_table
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


def init(options: Namespace) -> None:
    file, reading, out = options.file, reading_options(options), options.out
    has_csi = FORMATS[format_of(file, reading)].shapes is not None
    stored = dataset_site(file)
    site_file, pipeline_file = out / "site.yaml", out / "pipeline.yaml"
    for path in (site_file, pipeline_file):
        Destination(path).check()
    if options.map and not options.map.is_file():
        raise UserError(f"the map {options.map} does not exist")

    known, findings = (
        stored.model_dump(mode="json", exclude_defaults=True) if stored else completed({}, file, reading),
        [],
    )
    if has_csi or stored:
        reading, found = _best_reading(file, reading)
        site = found.locator.site
        tell(file, found)
        findings = [found.shape, *found.findings, *found.warnings]
        known = {"subcarriers": site.subcarriers, "base_station": {"antennas": site.csi_shape[0]}} | known
    maps = _beside(file, ".geojson")
    if map_file := options.map or known.get("map") or (maps[0] if len(maps) == 1 else None):
        known["map"] = _seen_from(out, map_file) if Path(map_file).suffix else map_file
    data: dict[str, Any] = {"file": file} | reading.model_dump(exclude_defaults=True)
    data |= {key: _seen_from(out, data[key]) for key in ("file", "table", "offsets") if key in data}

    texts = {
        site_file: site_template(known, findings),
        pipeline_file: pipeline_template(data, "map" in known),
    }
    for path, text in texts.items():
        Destination(path).write_text(text)
    print(f"Wrote {site_file} and {pipeline_file}")
    if empty := left_empty(texts[site_file]):
        print(f"Fill in {', '.join(empty)} in {site_file}")
    if stored is None:
        print(f"Check user_height_m in {site_file}, which is a guess")
    print(f"Then: unilocpro run {shlex.quote(str(pipeline_file))}")


def _best_reading(file: Path, reading: ImportOptions) -> tuple[ImportOptions, Inspected]:
    """With a table that lies beside the file and fits it, and in FFT order if only that explains the samples."""
    own = own_site(file, reading)

    def look(how: ImportOptions) -> Inspected:
        return inspected(file, how, own, described=True) if own else inspected_without_site(file, how)

    found = look(reading)
    if found.warnings and not reading.fft_order:
        swapped = reading.model_copy(update={"fft_order": True})
        if not (other := look(swapped)).warnings:
            other.findings.append("the subcarriers are in FFT order, and the pipeline says so")
            reading, found = swapped, other
    if reading.table is None:
        site = found.locator.site
        with open_csi(file, site, reading) as source:
            timed = [table for table in _beside(file, ".csv") if _has_times(table, len(source), site)]
        reading = reading.model_copy(update={"table": str(timed[0])}) if len(timed) == 1 else reading
    return reading, found


def _has_times(table: Path, samples: int, site: Site) -> bool:
    try:
        return read_side_table(table, samples, site).time_s is not None
    except UserError:
        return False


def _beside(file: Path, suffix: str) -> list[Path]:
    return [
        other
        for other in sorted(file.resolve().parent.iterdir())
        if other.suffix.lower() == suffix and other != file.resolve()
    ]


def _seen_from(folder: Path, file: Path | str) -> str:
    return os.path.relpath(Path(file).resolve(), folder.resolve())
