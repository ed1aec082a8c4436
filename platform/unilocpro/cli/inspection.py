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
from unilocpro.radio.calibration import probe_rows, read_rows
from unilocpro.radio.findings import front_end_findings, snr_finding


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
    antennas, subcarriers = site.csi_shape
    shape = f"{samples:,} samples of {antennas} antennas by {subcarriers} subcarriers"
    print(f"{options.file}: {shape}", flush=True)
    if described is None:
        notes.append(
            "without --site the antennas are taken to lie in one line, and --axes names another axis order"
        )

    locator, findings, measured = site_locator(site), [], None
    try:
        front_end, fault = examine_radio(csi, site, locator.front_end)
    except UserError as error:
        warnings = [str(error)]
    else:
        locator = replace(locator, front_end=front_end)
        measured = locator.measure(csi)
        warnings = list(judge(replace(locator, absolute_delays=ranged), measured, fault).warnings)
        statuses = ", ".join(
            f"{count} {status}" for status, count in Counter(measured.status.tolist()).items()
        )
        findings = [f"of {len(rows)} samples that were looked at: {statuses}", snr_finding(measured.snr_db)]
        if (usable := measured.paths.count > 0).any():
            findings.append(f"a typical sample has {np.median(measured.paths.count[usable]):.0f} paths")
            findings += front_end_findings(front_end) or ["the radio shows no fault"]
    for finding in findings:
        print(f"- {finding}")
    for note in notes:
        console.note(note)
    for warning in warnings:
        console.warn(warning)
    if options.out:
        from unilocpro.reporting.health import Health, health_page

        times = None if time_s is None else time_s[rows]
        health = Health(options.file.name, shape, described is not None, rows, times, csi, locator, measured)
        page = health_page(health, findings, notes, warnings)
        write_whole(options.out, lambda path: path.write_text(page, encoding="utf-8"))
        print(f"Wrote {options.out}")
