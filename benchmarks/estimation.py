"""OMP with refinement against OMP on an oversampled grid."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import SITE, Result, timed, users
from unilocpro.arrays import Complexes
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.omp import estimate_paths
from unilocpro.radio.paths import PathSets

OVERSAMPLING, SAMPLES = 4, 20


def grid_omp(csi: Complexes, count: int) -> PathSets:
    """It too uses the atoms' separability, and never builds the dictionary."""
    sizes, residual, picks = OVERSAMPLING * np.array(csi.shape), csi, []
    for _ in range(count):
        spectrum = np.fft.fft2(residual, sizes.tolist(), axes=(0, 1))
        picks.append(np.unravel_index(np.abs(spectrum).argmax(), spectrum.shape) / sizes)
        cycles = np.array(picks)
        rows, columns = (
            np.exp(2j * np.pi * np.outer(np.arange(size), cycles[:, axis]))
            for axis, size in enumerate(csi.shape)
        )
        gram = (rows.conj().T @ rows) * (columns.conj().T @ columns)
        gain = np.linalg.lstsq(gram, np.sum((rows.conj().T @ csi) * columns.conj().T, axis=1))[0]
        residual = csi - ((rows * gain) @ columns.T).astype(csi.dtype)
    cosine = ((cycles[:, :1] + 0.5) % 1 - 0.5) / SITE.base_station.spacings[0]
    return PathSets.from_flat(gain, cosine, -cycles[:, 1] % 1 * SITE.unambiguous_range_m, np.array([count]))


def measure() -> Iterator[Result]:
    csi = users()[2][:SAMPLES]
    ours_s, ours = timed(lambda: estimate_paths(csi, SITE))
    baseline_s, baseline = timed(lambda: PathSets.concatenate(list(map(grid_omp, csi, ours.count))), 1)
    left = [np.linalg.norm(synthesise_csi(paths, SITE) - csi, axis=(1, 2)) for paths in (ours, baseline)]
    ours_db, baseline_db = np.median(20 * np.log10(left / np.linalg.norm(csi, axis=(1, 2))), axis=1)
    answers = f"residual {ours_db:.0f} dB against {baseline_db:.0f} dB"
    yield Result(
        "OMP, 256 x 416",
        "a sample",
        ours_s / SAMPLES,
        baseline_s / SAMPLES,
        10,
        ours_db < baseline_db,
        answers,
    )
