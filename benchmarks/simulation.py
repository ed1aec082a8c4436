"""One traced antenna with the array applied afterwards, against Sionna with the whole array."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import PIPELINE, SITE, Result, new_tracer, timed, users
from unilocpro.arrays import Complexes
from unilocpro.radio.channel import synthesise_csi
from unilocpro.raytracing.tracer import BATCH, import_sionna


def measure() -> Iterator[Result]:
    rt, positions, tracing = import_sionna(), users()[0][:BATCH], PIPELINE.tracing
    tracer = new_tracer()
    ours_s, ours = timed(lambda: synthesise_csi(tracer.trace(positions, tracing).paths, SITE))

    # The same scene, with its receivers where the last trace left them.
    scene, solver = tracer.scene, rt.PathSolver(deterministic=True)
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=SITE.csi_shape[0], pattern="iso", polarization="V")
    scene.get("base-station").orientation = [-np.pi / 2, 0, 0]
    frequencies = np.arange(SITE.subcarriers) * SITE.subcarrier_spacing_hz

    def whole_array() -> Complexes:
        paths = solver(
            scene, max_depth=tracing.depth, samples_per_src=tracing.rays, refraction=False, diffraction=True
        )
        return paths.cfr(frequencies, normalize_delays=False, out_type="numpy").reshape(ours.shape)

    baseline_s, baseline = timed(whole_array, 2)
    # Sionna refers phases to the array's middle, and we to its first antenna, so paths add up differently.
    ours_db, baseline_db = (
        20 * np.log10(np.abs(np.fft.fft2(csi)).max(axis=(1, 2))) for csi in (ours, baseline)
    )
    same_peak = np.mean(
        [
            np.abs(np.fft.fft2(a)).argmax() == np.abs(np.fft.fft2(b)).argmax()
            for a, b in zip(ours, baseline, strict=True)
        ]
    )
    gap_db = np.median(np.abs(ours_db - baseline_db))
    answers = f"{same_peak:.0%} of the strongest angle-delay bins equal, their level within {gap_db:.2f} dB (median)"
    yield Result(
        "Simulation to CSI",
        "a user",
        ours_s / BATCH,
        baseline_s / BATCH,
        3,
        same_peak > 0.8 and gap_db < 0.5,
        answers,
    )
