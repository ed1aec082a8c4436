"""`inspect`."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.cli.console import Console
from unilocpro.cli.files import check_output, given_site, reading_options
from unilocpro.errors import UserError
from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.csi.stand_in_site import own_site, stand_in_site
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.own_files import is_page
from unilocpro.formats.tables.positions import write_whole
from unilocpro.locating.acquaintance import examine_radio, together
from unilocpro.locating.examination import judge
from unilocpro.locating.locator import Locator, Measured
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.findings import of_station, snr_finding
from unilocpro.radio.layout import read_rows
from unilocpro.radio.stations import unwrapped, why_no_metres


def inspect(options: Namespace) -> None:
    console, reading = Console(), reading_options(options)
    described = given_site(options) if options.site else own_site(options.file, reading)
    site = described or stand_in_site(options.file, reading)
    if options.out:
        check_output(options, site, reading, is_page)
    with open_csi(options.file, site, reading) as source:
        rows = probe_rows(len(source), site)
        csi, samples, time_s = read_rows(source.read, rows), len(source), source.side.time_s
        notes, ranged = list(source.notes), source.absolute_delays and described is not None
    shape = "{:,} samples of {} antennas by {} subcarriers".format(samples, *site.csi_shape)
    print(f"{options.file}: {shape}", flush=True)
    if described is None and site.base_station.is_array:
        other_order = ", and --axes names another axis order" * (site.subcarrier_indices is None)
        notes.append(f"without --site the antennas are taken to lie in one line{other_order}")

    locator, csi = replace(site_locator(site), absolute_delays=ranged), unwrapped(csi, site)
    locator, heard, findings, warnings = _examined(csi, locator)
    if described and (obstacle := why_no_metres(site)):
        notes.append(f"geometry cannot give metres here: {obstacle}")
    for finding in findings:
        print(f"- {finding}")
    for note in notes:
        console.note(note)
    for warning in warnings:
        console.warn(warning)
    if options.out:
        from unilocpro.reporting.health import Health, health_page

        times = None if time_s is None else time_s[rows]
        healths = [
            Health(options.file.name, shape, described is not None, rows, times, csi[:, antennas], ear, own)
            for antennas, ear, own in zip(site.antenna_rows, locator.ears, heard, strict=True)
        ]
        page = health_page(healths, findings, notes, warnings)
        write_whole(options.out, lambda path: path.write_text(page, encoding="utf-8"))
        print(f"Wrote {options.out}")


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
        f"of {len(measured.status)} samples that were looked at: {statuses}",
        snr_finding(measured.snr_db),
    ]
    if (usable := measured.paths.count > 0).any():
        findings.append(f"a typical sample has {np.median(measured.paths.count[usable]):.0f} paths")
    return findings
