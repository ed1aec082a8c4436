"""What all figures share. They are made without pyplot, so no display and no global state is involved."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_axes(title: str, across: str, up: str) -> Axes:
    axes = Figure(figsize=(6.4, 4.6), layout="constrained").add_subplot()
    axes.set_title(title, parse_math=False)
    axes.set(xlabel=across, ylabel=up)
    return axes


def as_png(axes: Axes) -> bytes:
    buffer = io.BytesIO()
    axes.figure.figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
