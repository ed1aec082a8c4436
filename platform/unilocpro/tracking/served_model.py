"""The MLflow pyfunc. Stored models name this module, so it must keep its place."""

from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.api import Model
from unilocpro.formats.csi.opening import is_table
from unilocpro.formats.models.model_files import read_model


class ServedModel:
    def __init__(self, folder: str) -> None:
        locator = read_model(Path(folder))
        self._model = Model(locator)
        # The estimator compiles on first use, which could make the first request time out.
        locator.measure(np.ones((1, *locator.site.csi_shape), np.complex64))

    def predict(self, csi: np.ndarray, params: dict[str, Any] | None = None) -> Any:
        """From [samples, antennas, subcarriers, 2], real and imaginary parts of any type, to a table of positions.

        A DataFrame is a table of readings.
        """
        import pandas

        positions = self._model.locate(csi, axes=None if is_table(csi) else "sample,antenna,subcarrier")
        x, y = positions.xy.T
        table = pandas.DataFrame({"x": x, "y": y, "branch": positions.branch, "status": positions.status})
        table["radius_m"], table["reason"] = positions.radius_m, positions.reason
        # JSON has no NaN, so a missing number is sent as null.
        return table.astype(object).where(table.notna(), None) if table.isna().any(axis=None) else table


def _load_pyfunc(data_path: str) -> ServedModel:
    return ServedModel(data_path)
