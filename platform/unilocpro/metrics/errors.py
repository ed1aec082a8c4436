"""Positioning errors."""

import numpy as np

from unilocpro.arrays import Floats, Metres

Summary = dict[str, float | None]


def error_summary(estimated: Metres, true: Metres, true_los: Floats) -> dict[str, Summary]:
    """MAE, RMSE and the 95th percentile for `los`, `nlos` and `all` users that have an estimate and a truth.

    Args:
        estimated, true: Shape [samples, 2], NaN where unknown.
        true_los: 1, 0 or NaN.
    """
    error = np.linalg.norm(estimated - true, axis=1)
    known = np.isfinite(error)
    groups = {"los": known & (true_los == 1), "nlos": known & (true_los == 0), "all": known}
    return {name: _summarise(error[members]) for name, members in groups.items()}


def _summarise(error: Metres) -> Summary:
    if not len(error):
        return {"users": 0, "mae_m": None, "rmse_m": None, "p95_m": None}
    return {
        "users": len(error),
        "mae_m": float(error.mean()),
        "rmse_m": float(np.sqrt(np.mean(error**2))),
        "p95_m": float(np.percentile(error, 95)),
    }
