"""`init`."""

import os
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from unilocpro.cli.console import Console
from unilocpro.cli.files import reading_options
from unilocpro.cli.inspection import Inspected, inspected, inspected_without_site, tell
from unilocpro.cli.neighbours import map_beside, table_beside
from unilocpro.cli.readings import inspected_readings
from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.opening import FORMATS, completed, format_of, holds_readings
from unilocpro.formats.csi.sources.station_list import listed_files
from unilocpro.formats.csi.stand_in_site import own_site
from unilocpro.formats.destination import Destination
from unilocpro.formats.maps.map_files import is_drawn, map_fault
from unilocpro.formats.maps.proposals import proposed_keys
from unilocpro.formats.settings.templates import left_empty, pipeline_template, site_template
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.map_keys import MAP_KEYS
from unilocpro.settings.site import Site

_BAND = ("carrier_hz", "subcarrier_spacing_hz", "subcarriers", "subcarrier_indices")


def init(options: Namespace) -> None:
    file, reading, out, console = options.file, reading_options(options), options.out, Console()
    is_list = format_of(file, reading) == "stations"
    sources = [(Path(one.file), one) for one in listed_files(file, reading)] if is_list else [(file, reading)]
    has_csi = all(FORMATS[format_of(*one)].shapes or dataset_site(one[0]) for one in sources)
    site_file, pipeline_file = out / "site.yaml", out / "pipeline.yaml"
    for path in (site_file, pipeline_file):
        Destination(path).check()
    if options.map and (fault := map_fault(str(options.map))):
        raise UserError(fault)

    each, findings = [_known(*one) for one in sources], []
    known = _known_of_list(each) if is_list else each[0]
    if has_readings := holds_readings(file, reading):
        table = inspected_readings(file, reading, dataset_site(file))
        tell(file, table)
        findings = [table.shape, *table.findings, *table.warnings]
        known = _known_of_readings(known, table.summary.site)
    elif has_csi:
        reading, found = _best_reading(file, reading)
        tell(file, found)
        findings = [found.shape, *found.findings, *found.warnings]
        known = _with_counts(known, found.locator.site)
        if is_list and any("subcarrier_indices" in own and "base_station" not in own for own in each):
            # Each Wi-Fi card times its packets by its own clock.
            known["clock"] = "independent"
    map_file, notes = (
        (options.map or known.get("map"), []) if options.map or "map" in known else map_beside(file)
    )
    for note in notes:
        console.note(note)
    to_fill: dict[str, Any] = {}
    if map_file:
        if fault := map_fault(str(map_file)):
            console.warn(fault)
        elif is_drawn(str(map_file)) and str(map_file) != known.get("map"):
            try:
                proposal = proposed_keys(Path(map_file))
            except UserError as error:
                if options.map:
                    raise
                console.note(f"{Path(map_file).name} is left out: {error}")
                map_file = None
            else:
                known = {key: value for key, value in known.items() if key not in MAP_KEYS} | proposal.keys
                findings, to_fill = findings + proposal.findings, proposal.to_fill
                print("\n- ".join([f"{map_file}: the map", *proposal.findings]))
    if map_file:
        known["map"] = _seen_from(out, map_file) if Path(map_file).suffix else str(map_file)
    data: dict[str, Any] = {"file": file} | reading.model_dump(exclude_defaults=True)
    data |= {key: _seen_from(out, data[key]) for key in ("file", "table", "offsets") if key in data}

    texts = {
        site_file: site_template(known, findings, to_fill),
        pipeline_file: pipeline_template(data, "map" in known, readings=has_readings),
    }
    for path, text in texts.items():
        Destination(path).write_text(text)
    print(f"Wrote {site_file} and {pipeline_file}")
    if empty := left_empty(texts[site_file]):
        print(f"Fill in {', '.join(dict.fromkeys(empty))} in {site_file}")
    if dataset_site(file) is None:
        print(f"Check user_height_m in {site_file}, which is a guess")
    print(f"Then: unilocpro run {shlex.quote(str(pipeline_file))}")


def _known(file: Path, reading: ImportOptions) -> dict[str, Any]:
    """The keys of a site that one recording gives."""
    stored = dataset_site(file)
    return stored.model_dump(mode="json", exclude_defaults=True) if stored else completed({}, file, reading)


def _known_of_list(each: list[dict[str, Any]]) -> dict[str, Any]:
    """The band as far as all files agree on it, and what each knows of its station."""
    band = {key: each[0][key] for key in _BAND if key in each[0]}
    band = {key: value for key, value in band.items() if all(own.get(key, value) == value for own in each)}
    return band | {"base_stations": [own.get("base_station", {}) for own in each]}


def _known_of_readings(stored: dict[str, Any], seen: Site) -> dict[str, Any]:
    """A dataset has `stored` its site. A table gives only its stations' names."""
    kept = {"name", "position"} if stored else {"name"}
    stations = [own.base_station.model_dump(mode="json", include=kept) for own in seen.stations]
    return stored | {"readings": True, "base_stations": stations}


def _with_counts(known: dict[str, Any], seen: Site) -> dict[str, Any]:
    """`known`, with what else the site that the samples were read with shows."""
    counted = [{"antennas": own.csi_shape[0]} for own in seen.stations]
    known = {"subcarriers": seen.subcarriers} | known
    if "base_stations" in known and len(known["base_stations"]) == len(counted):
        known["base_stations"] = [
            own | told for own, told in zip(counted, known["base_stations"], strict=True)
        ]
        return known
    if len(counted) > 1 and "base_station" not in known:
        return {"base_stations": counted} | known
    return {"base_station": {"antennas": seen.csi_shape[0]}} | known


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
        table, notes = table_beside(file, reading, found.locator.site)
        found.notes.extend(notes)
        reading = reading.model_copy(update={"table": str(table)}) if table else reading
    return reading, found


def _seen_from(folder: Path, file: Path | str) -> str:
    return os.path.relpath(Path(file).resolve(), folder.resolve())
