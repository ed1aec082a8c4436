"""What all figures share. They are made without pyplot, so no display and no global state is involved."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_axes(title: str, across: str, up: str) -> Axes:
    axes = Figure(figsize=(6.4, 4.6), layout="constrained").add_subplot()
    axes.set(title=plain(title), xlabel=plain(across), ylabel=plain(up))
    return axes


def plain(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as a formula."""
    return text.replace("$", r"\$")


def rendered(figures: dict[str, Axes], kind: str = "png") -> dict[str, bytes]:
    """Images by file name."""
    images = {}
    for name, axes in figures.items():
        buffer = io.BytesIO()
        axes.figure.figure.savefig(buffer, format=kind, dpi=110 if kind == "png" else 200)
        images[f"{name}.{kind}"] = buffer.getvalue()
    return images
