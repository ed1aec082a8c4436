"""Locating with twelve stations, against its own time and memory for each of three."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Result, timed
from unilocpro.locating import positioning
from unilocpro.locating.locator import Locator
from unilocpro.radio.channel import direction_cosines
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.impairments import heard_at_stations
from unilocpro.radio.paths import PathSets
from unilocpro.settings.site import Site

_SAMPLES, _RING_M = 200, 50.0


def _located(stations: int) -> tuple[float, float, float]:
    """Seconds and bytes for each sample and station, and the mean error."""
    rng, turns = np.random.default_rng(0), 2 * np.pi * np.arange(stations) / stations
    ring = [
        {"position": (_RING_M * x, _RING_M * y, 8), "antennas": 8, "axis": (-y, x, 0), "facing": (-x, -y, 0)}
        for x, y in zip(np.cos(turns), np.sin(turns), strict=True)
    ]
    band = {"carrier_hz": 3.5e9, "subcarrier_spacing_hz": 480e3, "subcarriers": 128, "clock": "shared"}
    site, users = Site.parse(band | {"base_stations": ring}, ""), rng.uniform(-25, 25, (_SAMPLES, 2))
    offset_m, parts = rng.uniform(-30, 30, _SAMPLES), []
    for own in site.stations:
        line = np.column_stack([users, np.full(_SAMPLES, site.user_height_m)]) - own.base_station.position
        length_m = np.linalg.norm(line, axis=1)
        cosine = direction_cosines(line / length_m[:, None], own)
        parts.append(PathSets.from_flat(1j / length_m, cosine, length_m + offset_m, np.ones(_SAMPLES, int)))
    radios, snr_db = [FrontEnd.ideal(own) for own in site.stations], [np.full(_SAMPLES, 15.0)] * stations
    csi, locator = (
        np.concatenate(list(heard_at_stations(parts, site, radios, snr_db, rng))),
        Locator(site),
    )

    def locate() -> np.ndarray:
        return positioning.locate(locator, locator.measure(csi), np.full(_SAMPLES, np.nan)).xy

    seconds, xy = timed(locate)
    tracemalloc.start()
    locate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (
        seconds / _SAMPLES / stations,
        peak / _SAMPLES / stations,
        float(np.linalg.norm(xy - users, axis=1).mean()),
    )


def measure() -> Iterator[Result]:
    (few_s, few_bytes, few_m), (many_s, many_bytes, many_m) = _located(3), _located(12)
    answers = f"{many_bytes / 1e3:.0f} kB against {few_bytes / 1e3:.0f}; wrong by {many_m:.2f} m against {few_m:.2f}"
    yield Result(
        "Locating with 12 stations, against 3",
        "a sample and station",
        many_s,
        few_s,
        None,
        many_m < few_m < 0.5,
        answers,
    )
