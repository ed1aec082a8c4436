"""`inspect`."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.cli.console import Console
from unilocpro.cli.files import checked_output, given_site, reading_options
from unilocpro.cli.maps import InspectedMap
from unilocpro.cli.readings import InspectedReadings, inspected_readings
from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.opening import format_of, holds_readings, open_csi
from unilocpro.formats.csi.source import CsiSource
from unilocpro.formats.csi.sources.station_list import listed_files, read_alone
from unilocpro.formats.csi.stand_in_site import own_site, stand_in_site, stand_in_stations
from unilocpro.formats.csi.station_counts import antennas_by_station
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.own_files import is_page
from unilocpro.formats.settings.site_checks import site_warnings
from unilocpro.locating.examination import judge, measure_range
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import examine_radio, examine_radios, together
from unilocpro.locating.receiver import Measured
from unilocpro.locating.steps import steps_of
from unilocpro.locating.turns import turn_history
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.findings import counted, of_station, snr_finding
from unilocpro.radio.history import History, undone
from unilocpro.radio.layout import read_rows
from unilocpro.radio.stations import unwrapped, why_no_metres
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_PAGE_ENDINGS = (".html", ".htm")
_FAULTLESS = "the radio shows no fault"
# Steps of the paths show only if every row is measured, which must take no more than seconds.
_MOST_WALKED, _MOST_VALUES = 2500, 2**24


@dataclass(frozen=True)
class Inspected:
    """`csi` and `time_s` are those of the `rows` that were looked at, and `heard` what each station made of them.
    `recorded` is that CSI before the `histories` were undone.

    Stations that no site file places cannot be examined together. Each is then one of the `parts`, and of the rest
    only the site and the words hold for all.
    """

    shape: str
    rows: Ints
    time_s: Floats | None
    csi: Complexes
    locator: Locator
    heard: list[Measured | None]
    findings: list[str]
    notes: list[str]
    warnings: list[str]
    parts: tuple["Inspected", ...] = ()
    recorded: Complexes | None = None
    histories: Sequence[History] = ()


def inspected(file: Path, reading: ImportOptions, site: Site, *, described: bool) -> Inspected:
    """Unless it is `described`, the site only stands in for one."""
    with open_csi(file, site, reading) as source:
        rows = probe_rows(len(source), site)
        recorded, samples, time_s = read_rows(source.read, rows), len(source), source.side.time_s
        notes, ranged = list(source.notes), source.absolute_delays and described
        locator = replace(site_locator(site), absolute_delays=ranged)
        histories = _histories(locator, source, recorded, described=described)
    shape, csi = _shape(samples, site), recorded
    for history in histories:
        csi = history.undone(csi, rows)
    locator, heard, findings, warnings = _examined(csi, locator)
    if histories:
        findings = [line for line in findings if line != _FAULTLESS]
    warnings = [*source.warnings, *(line for history in histories for line in history.findings), *warnings]
    if described and (obstacle := why_no_metres(site)):
        notes.append(f"geometry cannot give metres here: {obstacle}")
    times = None if time_s is None else time_s[rows]
    return Inspected(
        shape, rows, times, csi, locator, heard, findings, notes, warnings, (), recorded, histories
    )


def _histories(locator: Locator, source: CsiSource, probe: Complexes, *, described: bool) -> list[History]:
    """Without a site, the antennas' places are a guess, and only turns from packet to packet are told."""
    samples, timeline = len(source), source.side.timeline()
    try:
        histories = [turn_history(locator, source.read, samples, timeline, probe, lasting=described)]
        if described and timeline and samples <= min(_MOST_WALKED, _MOST_VALUES // probe[0].size):
            read = undone(source.read, histories)
            locator = examine_radios(read_rows(read, probe_rows(samples, locator.site)), locator).fitted(
                locator
            )
            histories.append(steps_of(locator, measure_range(locator, read, 0, samples).paths, timeline))
    except UserError:
        # The examination of the radio names the cause.
        return []
    return list(filter(None, histories))


def inspected_without_site(file: Path, reading: ImportOptions) -> Inspected:
    """Of a file of CSI, or of a list with one for each station."""
    if format_of(file, reading) == "stations":
        found = _inspected_list(file, reading)
    else:
        found = _split_into_stations(_inspected_alone(file, reading))
    site = found.locator.site
    if any(own.base_station.is_array for own in site.stations):
        other_order = ", and --axes names another axis order" * (site.subcarrier_indices is None)
        whose = "each station's" if site.base_stations else "the"
        found.notes.append(f"without a site file {whose} antennas are taken to lie in one line{other_order}")
    return found


def _inspected_alone(file: Path, reading: ImportOptions, *, listed: bool = False) -> Inspected:
    """The samples are the first axis, unless they make sense only as the longest, as MATLAB's users save them."""
    site = stand_in_site(file, reading, listed=listed)
    found = inspected(file, reading, site, described=False)
    if (turned := stand_in_site(file, reading, most_samples=True, listed=listed)) != site:
        other = inspected(file, reading, turned, described=False)
        found = other if _explained_share(other) > 2 * _explained_share(found) else found
    return found


def _inspected_list(file: Path, reading: ImportOptions) -> Inspected:
    parts = []
    for one in (read_alone(one, reading) for one in listed_files(file, reading)):
        path = Path(one.file)
        own = dataset_site(path)
        part = inspected(path, one, own, described=False) if own else _inspected_alone(path, one, listed=True)
        parts.append(replace(part, findings=[f"{path.name} holds {part.shape}", *part.findings]))
    site = stand_in_stations(file, [part.locator.site for part in parts])
    with open_csi(file, site, reading) as source:
        whole = _of_parts(parts, site, _shape(len(source), site), list(source.notes))
        return replace(whole, warnings=[*source.warnings, *whole.warnings])


def _split_into_stations(found: Inspected) -> Inspected:
    """Taken for one array, the antennas of all stations but one would be called dead."""
    alone = found.locator.site
    # A Wi-Fi log is one card's, though a sender's cyclic shifts give its streams different delays.
    if alone.subcarrier_indices is not None or len(counts := antennas_by_station(found.csi)) == 1:
        return found
    site, parts = alone.with_stations([alone.with_station(antennas=count) for count in counts]), []
    for own, antennas in zip(site.stations, site.antenna_rows, strict=True):
        csi = found.csi[:, antennas]
        examined = _examined(csi, replace(site_locator(own), absolute_delays=False))
        locator, heard, findings, warnings = examined
        parts.append(
            replace(
                found,
                csi=csi,
                recorded=None,
                histories=(),
                locator=locator,
                heard=heard,
                findings=findings,
                warnings=warnings,
            )
        )
    whole = _of_parts(parts, site, found.shape, found.notes)
    whole.findings.insert(
        0,
        f"the antennas seem to be those of {len(counts)} stations, with {', '.join(map(str, counts))} antennas, "
        "since these groups hear paths at different delays; a site file lists them under base_stations",
    )
    return whole


def _of_parts(parts: list[Inspected], site: Site, shape: str, notes: list[str]) -> Inspected:
    findings, warnings = [], []
    for number, part in enumerate(parts):
        findings += of_station(site, number, part.findings)
        warnings += of_station(site, number, part.warnings)
    return replace(
        parts[0],
        shape=shape,
        locator=site_locator(site),
        findings=findings,
        notes=notes,
        warnings=warnings,
        parts=tuple(parts),
    )


def _shape(samples: int, site: Site) -> str:
    return "{} of {} by {}".format(
        *map(counted, (samples, *site.csi_shape), ("sample", "antenna", "subcarrier"))
    )


def tell(file: Path, found: Inspected | InspectedReadings) -> None:
    console = Console()
    stations = [] if isinstance(found, Inspected) else found.summary.station_findings()
    print("\n- ".join([f"{file}: {found.shape}", *found.findings, *stations]), flush=True)
    for note in found.notes:
        console.note(note)
    for warning in found.warnings:
        console.warn(warning)


def inspect(options: Namespace) -> None:
    reading = reading_options(options)
    described = given_site(options) if options.site else own_site(options.file, reading)
    # Told first, since a fault of the site may be why the samples are then refused.
    doubts = site_warnings(described) if described else []
    for doubt in doubts:
        Console().warn(doubt)
    if holds_readings(options.file, reading):
        _inspect_readings(options, reading, described, doubts)
        return
    if described:
        out = options.out and checked_output(options, described, reading, is_page, _PAGE_ENDINGS)
        found = inspected(options.file, reading, described, described=True)
    else:
        found = inspected_without_site(options.file, reading)
        out = options.out and checked_output(options, found.locator.site, reading, is_page, _PAGE_ENDINGS)
    tell(options.file, found)
    drawn = InspectedMap.told(described)
    if out:
        from unilocpro.reporting.health import Health, health_page

        common = options.file.name, found.shape, described is not None
        healths = [
            Health(
                *common,
                part.rows,
                part.time_s,
                unwrapped(part.locator.without_images(part.csi), part.locator.site)[:, antennas],
                part.locator.receivers[number],
                part.heard[number],
                (part.csi if part.recorded is None else part.recorded)[:, antennas],
                [history.stations[number] for history in part.histories if number in history.stations],
            )
            for part in found.parts or [found]
            for number, antennas in enumerate(part.locator.site.antenna_rows)
        ]
        words = found.findings, found.notes, doubts + found.warnings
        out.write_text(health_page(healths, *words, drawn.view() if drawn else None))
        print(f"Wrote {options.out}")


def _inspect_readings(
    options: Namespace, reading: ImportOptions, site: Site | None, doubts: list[str]
) -> None:
    found = inspected_readings(options.file, reading, site)
    out = options.out and checked_output(options, found.summary.site, reading, is_page, _PAGE_ENDINGS)
    tell(options.file, found)
    drawn = InspectedMap.told(site)
    if out:
        from unilocpro.reporting.readings_health import readings_page

        words = found.findings, found.notes, doubts + found.warnings
        out.write_text(
            readings_page(
                options.file.name, found.shape, found.summary, *words, drawn.view() if drawn else None
            )
        )
        print(f"Wrote {options.out}")


def _explained_share(found: Inspected) -> float:
    """Of one station's values. Along a wrong axis, samples are no sums of waves or most antennas or columns look dead."""
    heard, front_end = found.heard[0], found.locator.receivers[0].front_end
    if heard is None or front_end is None:
        return 0.0
    live = front_end.live_antennas.mean() * front_end.live_subcarriers.mean()
    return float(np.mean(heard.status == "ok") * live)


def _examined(
    csi: Complexes, locator: Locator
) -> tuple[Locator, list[Measured | None], list[str], list[str]]:
    """The model with its radios, what each station heard, the findings and the warnings."""
    site, examined, warnings = locator.site, [], []
    for number, (receiver, antennas) in enumerate(zip(locator.receivers, site.antenna_rows, strict=True)):
        try:
            examined.append(examine_radio(csi[:, antennas], receiver.site, receiver.front_end))
        except UserError as error:
            warnings += of_station(site, number, [str(error)])
    if warnings:
        return locator, [None] * len(locator.receivers), [], warnings
    radios = together(examined, csi, locator)
    locator, findings = radios.fitted(locator), []
    # The page shows the delays as they are, even where they are no times of flight.
    measured = replace(locator, absolute_delays=True).measure(csi)
    heard = [
        Measured(own.paths, own.status, snr_db=own.snr_db, leftover=own.leftover)
        for own in locator.by_station(measured)
    ]
    for number, own in enumerate(heard):
        findings += of_station(site, number, _findings(own))
    faultless = measured.paths.count.any() and any(own.base_station.is_array for own in site.stations)
    findings += radios.findings or [_FAULTLESS] * bool(faultless)
    return locator, [*heard], findings, list(judge(locator, measured, "; ".join(radios.faults)).warnings)


def _findings(measured: Measured) -> list[str]:
    statuses = ", ".join(f"{count} {status}" for status, count in Counter(measured.status.tolist()).items())
    findings = [
        f"of {counted(len(measured.status), 'sample')} looked at: {statuses}",
        snr_finding(measured.snr_db),
    ]
    if (usable := measured.paths.count > 0).any():
        findings.append(
            f"a typical sample has {counted(round(np.median(measured.paths.count[usable])), 'path')}"
        )
    return findings
