"""`inspect`."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace

import numpy as np

from unilocpro.cli.console import Console
from unilocpro.cli.files import check_output, reading_options
from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.csi.stand_in_site import stand_in_site
from unilocpro.formats.models.site_model import site_locator
from unilocpro.formats.own_files import is_page
from unilocpro.formats.settings.site_file import read_site
from unilocpro.formats.tables.positions import write_whole
from unilocpro.locating.examination import examine_radio, judge
from unilocpro.locating.locator import Locator, Measured
from unilocpro.radio.calibration import probe_rows
from unilocpro.radio.findings import front_end_findings, of_station, snr_finding
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.layout import read_rows
from unilocpro.radio.stations import unwrapped, why_no_metres
from unilocpro.settings.site import Site


def inspect(options: Namespace) -> None:
    console, reading = Console(), reading_options(options)
    described = read_site(options.site, need_map=False) if options.site else dataset_site(options.file)
    site = described or stand_in_site(options.file, reading)
    if options.out:
        check_output(options, site, reading, is_page)
    with open_csi(options.file, site, reading) as source:
        rows = probe_rows(len(source), site)
        csi, samples, time_s = read_rows(source.read, rows), len(source), source.side.time_s
        notes, ranged = list(source.notes), source.absolute_delays and described is not None
    shape = "{:,} samples of {} antennas by {} subcarriers".format(samples, *site.csi_shape)
    print(f"{options.file}: {shape}", flush=True)
    if described is None:
        notes.append(
            "without --site the antennas are taken to lie in one line, and --axes names another axis order"
        )

    locator, findings, warnings, faults = site_locator(site), [], [], []
    csi = unwrapped(csi, site)
    ears: list[tuple[Locator, Measured | None]] = []
    for number, (ear, antennas) in enumerate(zip(locator.ears, site.antenna_rows, strict=True)):
        try:
            front_end, fault = examine_radio(csi[:, antennas], ear.site, ear.front_end)
        except UserError as error:
            warnings += of_station(site, number, [str(error)])
            ears.append((ear, None))
        else:
            ear = replace(ear, front_end=front_end)
            ears.append((ear, measured := ear.measure(csi[:, antennas])))
            findings += of_station(site, number, _findings(measured, front_end, ear.site))
            faults += of_station(site, number, [fault])
    if not warnings:
        locator = replace(locator.with_ears([ear for ear, _ in ears]), absolute_delays=ranged)
        warnings += judge(
            locator, locator.measure(csi) if site.joint else measured, "; ".join(faults)
        ).warnings
    if obstacle := why_no_metres(site):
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
            Health(options.file.name, shape, described is not None, rows, times, csi[:, antennas], *heard)
            for antennas, heard in zip(site.antenna_rows, ears, strict=True)
        ]
        page = health_page(healths, findings, notes, warnings)
        write_whole(options.out, lambda path: path.write_text(page, encoding="utf-8"))
        print(f"Wrote {options.out}")


def _findings(measured: Measured, front_end: FrontEnd, site: Site) -> list[str]:
    statuses = ", ".join(f"{count} {status}" for status, count in Counter(measured.status.tolist()).items())
    findings = [
        f"of {len(measured.status)} samples that were looked at: {statuses}",
        snr_finding(measured.snr_db),
    ]
    if (usable := measured.paths.count > 0).any():
        findings.append(f"a typical sample has {np.median(measured.paths.count[usable]):.0f} paths")
        findings += front_end_findings(front_end) or ["the radio shows no fault"] * site.base_station.is_array
    return findings
