"""Draw the README's picture from the results of `unilocpro run walks`:  readme_picture RESULTS PICTURE"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from shapely.plotting import patch_from_polygon

from unilocpro.formats.models.model_files import read_model
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.maps.shadows import polygons_of

_TITLES = {"model-based": "Geometry alone", "unilocpro-twin": "UNILocPro with its twin"}


def draw(results: Path, picture: Path) -> None:
    table, pipeline = (
        pd.read_parquet(results / "predictions.parquet"),
        read_pipeline(str(results / "pipeline.yaml"), {}),
    )
    regions = read_model(results / "models/model-based").regions
    assert regions is not None
    west, south, east, north = regions.area.bounds
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    for axes, (method, title) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), _TITLES.items(), strict=True
    ):
        rows = table[table.method == method]
        layers = (
            (regions.los, "#fdf3cf", "in sight"),
            (regions.nlos, "#e1ebf7", "out of sight"),
            (regions.buildings, "#c4c4c4", "buildings"),
        )
        for region, colour, label in layers:
            axes.add_patch(
                patch_from_polygon(polygons_of(region), facecolor=colour, linewidth=0, label=label)
            )
        axes.plot(*pipeline.site.base_station.position[:2], "k^", label="base station")
        for walk, own in rows.groupby(rows.sample_id // pipeline.users.walk_samples):
            axes.plot(
                own.true_x, own.true_y, color="black", linewidth=0.6, label=None if walk else "true walks"
            )
            axes.plot(
                own.x,
                own.y,
                ".",
                color=f"C{walk}",
                markersize=3,
                zorder=1,
                label=None if walk else "estimates",
            )
        error_m = np.hypot(rows.x - rows.true_x, rows.y - rows.true_y).mean()
        axes.set(title=f"{title}: mean error {error_m:.1f} m", aspect="equal", xlabel="x (m)")
        axes.set(xlim=(west - 4, east + 4), ylim=(south - 12, north + 3))
    figure.axes[0].set_ylabel("y (m)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    draw(*map(Path, sys.argv[1:]))
