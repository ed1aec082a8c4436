"""A loaded model, against the 200 samples a second that it should reach, and on a real radio against an ideal one."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import SITE, Result, timed, users
from unilocpro import Model
from unilocpro.arrays import Complexes
from unilocpro.formats.models.model_files import read_model
from unilocpro.radio.calibration import learn_front_end, probe_rows
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.impairments import simulated_front_end
from unilocpro.settings.simulation import Radio
from unilocpro.storage.places import home

REAL = Radio(
    guard_subcarriers=12,
    dc_subcarriers=3,
    dead_antennas=2,
    gain_error_db=1,
    phase_error_deg=10,
    ripple_db=0.5,
    droop_db=3,
)


def measure() -> Iterator[Result]:
    true, traced, ideal_csi = users()
    ideal = read_model(home() / "quickstart/models/unilocpro")
    real_csi = synthesise_csi(traced.paths, SITE, simulated_front_end(REAL, SITE, np.random.default_rng(0)))
    front_end = learn_front_end(real_csi[probe_rows(len(real_csi), SITE)], SITE)
    real = ideal.with_radios([front_end])
    real = real.with_experience(real.measure(real_csi))

    def located(model: Model, csi: Complexes) -> tuple[float, bool, str]:
        seconds, positions = timed(lambda: model.locate(csi, axes="sample,antenna,subcarrier"), 5)
        error_m = np.nanmean(np.linalg.norm(positions.xy - true, axis=1))
        return (
            seconds / len(csi),
            error_m < 8,
            f"{len(csi) / seconds:.0f} samples a second, MAE {error_m:.1f} m",
        )

    ideal_s, *verdict = located(Model(ideal), ideal_csi)
    yield Result("Locating, against 200 a second", "a sample", ideal_s, 1 / 200, 1, *verdict)
    real_s, *verdict = located(Model(real), real_csi)
    yield Result(
        "Locating on a calibrated real radio, against an ideal one",
        "a sample",
        real_s,
        ideal_s,
        0.5,
        *verdict,
    )
