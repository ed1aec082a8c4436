"""A site's stations, from a list of where each antenna is."""

from typing import Any

import numpy as np

from unilocpro.arrays import Metres

_SAME = 0.05
FURTHEST_WAVELENGTHS = 3.0


def stations_at(positions: Metres, wavelength_m: float) -> list[dict[str, Any]]:
    """Antennas that follow in even steps are a row, and rows that do so are a planar array.

    Several arrays face the middle of them all. A single one faces +y, or +x if it lies along y.
    """
    rows = _even_runs([point[None] for point in positions], wavelength_m)
    arrays = _even_runs([row[:, 0] for row in rows], wavelength_m)
    stations = []
    for array in arrays:
        middle, (count, columns, _) = array.mean(axis=(0, 1)), array.shape
        station: dict[str, Any] = {"position": middle.tolist(), "antennas": columns}
        if columns > 1:
            step = (array[0, -1] - array[0, 0]) / (columns - 1)
            alone = (0, 1, 0) if abs(step[0]) > abs(step[1]) or not step[1] else (1, 0, 0)
            facing = (positions.mean(axis=0) - middle).tolist() if len(arrays) > 1 else alone
            spacing = float(np.linalg.norm(step)) / wavelength_m
            station |= {"axis": step.tolist(), "facing": facing, "spacing_wavelengths": spacing}
        if count > 1:
            station |= {"antennas": (columns, count), "second_axis": (array[1, 0] - array[0, 0]).tolist()}
        stations.append(station)
    return stations


def _even_runs(parts: list[Metres], wavelength_m: float) -> list[Metres]:
    """Stack successive `parts` [antennas, 3] that are one near step apart, across their own line and of its size."""
    runs = [parts[:1]]
    for part in parts[1:]:
        run = runs[-1]
        fits = part.shape == run[-1].shape
        if fits:
            step = (run[1] if len(run) > 1 else part)[0] - run[0][0]
            size_m, along = np.linalg.norm(step), part[1] - part[0] if len(part) > 1 else None
            fits = bool(0 < size_m < FURTHEST_WAVELENGTHS * wavelength_m)
            fits &= bool(np.abs(part - run[-1] - step).max() < _SAME * size_m)
            if along is not None:
                fits &= (
                    abs(along @ step) < _SAME * size_m**2
                    and abs(np.linalg.norm(along) - size_m) < _SAME * size_m
                )
        if fits:
            run.append(part)
        else:
            runs.append([part])
    return [np.array(run) for run in runs]
