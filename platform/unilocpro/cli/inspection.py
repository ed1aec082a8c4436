"""`inspect`."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.cli.console import Console
from unilocpro.cli.files import checked_output, given_site, reading_options
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.csi.stand_in_site import own_site, stand_in_site
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.own_files import is_page
from unilocpro.locating.acquaintance import examine_radio, together
from unilocpro.locating.examination import judge
from unilocpro.locating.locator import Locator, Measured
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.findings import counted, of_station, snr_finding
from unilocpro.radio.layout import read_rows
from unilocpro.radio.stations import unwrapped, why_no_metres
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


@dataclass(frozen=True)
class Inspected:
    """`csi` and `time_s` are those of the `rows` that were looked at, and `heard` what each station made of them."""

    shape: str
    rows: Ints
    time_s: Floats | None
    csi: Complexes
    locator: Locator
    heard: list[Measured | None]
    findings: list[str]
    notes: list[str]
    warnings: list[str]


def inspected(file: Path, reading: ImportOptions, site: Site, *, described: bool) -> Inspected:
    """Unless it is `described`, the site only stands in for one."""
    with open_csi(file, site, reading) as source:
        rows = probe_rows(len(source), site)
        csi, samples, time_s = read_rows(source.read, rows), len(source), source.side.time_s
        notes, ranged = list(source.notes), source.absolute_delays and described
    shape = "{} of {} by {}".format(
        *map(counted, (samples, *site.csi_shape), ("sample", "antenna", "subcarrier"))
    )
    locator, csi = replace(site_locator(site), absolute_delays=ranged), unwrapped(csi, site)
    locator, heard, findings, warnings = _examined(csi, locator)
    if described and (obstacle := why_no_metres(site)):
        notes.append(f"geometry cannot give metres here: {obstacle}")
    times = None if time_s is None else time_s[rows]
    return Inspected(shape, rows, times, csi, locator, heard, findings, notes, warnings)


def inspected_without_site(file: Path, reading: ImportOptions) -> Inspected:
    """The samples are the first axis, unless they make sense only as the longest, as MATLAB's users save them."""
    site = stand_in_site(file, reading)
    found = inspected(file, reading, site, described=False)
    if (turned := stand_in_site(file, reading, most_samples=True)) != site:
        other = inspected(file, reading, turned, described=False)
        found = other if _explained_share(other) > 2 * _explained_share(found) else found
    if found.locator.site.base_station.is_array:
        other_order = ", and --axes names another axis order" * (site.subcarrier_indices is None)
        found.notes.append(f"without a site file the antennas are taken to lie in one line{other_order}")
    return found


def tell(file: Path, found: Inspected) -> None:
    console = Console()
    print("\n- ".join([f"{file}: {found.shape}", *found.findings]), flush=True)
    for note in found.notes:
        console.note(note)
    for warning in found.warnings:
        console.warn(warning)


def inspect(options: Namespace) -> None:
    reading = reading_options(options)
    described = given_site(options) if options.site else own_site(options.file, reading)
    out = options.out and checked_output(
        options, described or stand_in_site(options.file, reading), reading, is_page, (".html", ".htm")
    )
    if described:
        found = inspected(options.file, reading, described, described=True)
    else:
        found = inspected_without_site(options.file, reading)
    site = found.locator.site
    tell(options.file, found)
    if out:
        from unilocpro.reporting.health import Health, health_page

        common = options.file.name, found.shape, described is not None, found.rows, found.time_s
        healths = [
            Health(*common, found.csi[:, antennas], ear, own)
            for antennas, ear, own in zip(site.antenna_rows, found.locator.ears, found.heard, strict=True)
        ]
        out.write_text(health_page(healths, found.findings, found.notes, found.warnings))
        print(f"Wrote {options.out}")


def _explained_share(found: Inspected) -> float:
    """Of one station's values. Along a wrong axis, samples are no sums of waves or most antennas or columns look dead."""
    heard, front_end = found.heard[0], found.locator.ears[0].front_end
    if heard is None or front_end is None:
        return 0.0
    live = front_end.live_antennas.mean() * front_end.live_subcarriers.mean()
    return float(np.mean(heard.status == "ok") * live)


def _examined(
    csi: Complexes, locator: Locator
) -> tuple[Locator, list[Measured | None], list[str], list[str]]:
    """The model with its radios, what each station heard, the findings and the warnings."""
    site, examined, warnings = locator.site, [], []
    for number, (ear, antennas) in enumerate(zip(locator.ears, site.antenna_rows, strict=True)):
        try:
            examined.append(examine_radio(csi[:, antennas], ear.site, ear.front_end))
        except UserError as error:
            warnings += of_station(site, number, [str(error)])
    if warnings:
        return locator, [None] * len(locator.ears), [], warnings
    radios = together(examined, csi, locator)
    locator, findings = radios.fitted(locator), []
    # The page shows the delays as they are, even where they are no times of flight.
    measured = replace(locator, absolute_delays=True).measure(csi)
    heard = [
        Measured(own.paths, own.status, snr_db=own.snr_db, leftover=own.leftover)
        for own in locator.shares(measured)
    ]
    for number, own in enumerate(heard):
        findings += of_station(site, number, _findings(own))
    faultless = measured.paths.count.any() and any(own.base_station.is_array for own in site.stations)
    findings += radios.findings or ["the radio shows no fault"] * bool(faultless)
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
