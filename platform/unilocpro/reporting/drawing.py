"""What all figures share. They are made without pyplot, so no display and no global state is involved."""

import io
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage, imread
from matplotlib.transforms import Affine2D

from unilocpro.maps.pictures import Picture

# A row of a legend holds about this many letters, and a key takes the room of a few.
_LETTERS_IN_A_ROW, _LETTERS_IN_A_KEY = 92, 8


def new_axes(title: str, across: str, up: str) -> Axes:
    axes = Figure(figsize=(6.4, 4.6), layout="constrained").add_subplot()
    axes.set(title=plain(title), xlabel=plain(across), ylabel=plain(up))
    return axes


def legend_below(axes: Axes, entries: Sequence[Artist]) -> None:
    """In as many columns as fit. Left to find the entries, Matplotlib skips labels that start with an underscore."""
    labels = [str(entry.get_label()) for entry in entries]

    def letters(columns: int) -> int:
        each = np.array_split([len(label) for label in labels], columns)
        return sum(max(column) + _LETTERS_IN_A_KEY for column in each)

    columns = max(
        (count for count in range(1, len(labels) + 1) if letters(count) <= _LETTERS_IN_A_ROW), default=1
    )
    wrapped = [textwrap.fill(label, _LETTERS_IN_A_ROW - _LETTERS_IN_A_KEY) for label in labels]
    axes.figure.legend(
        entries, wrapped, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )


def draw_picture(axes: Axes, picture: Picture) -> None:
    """Faintly, below all else, and without changing the view."""
    corner, right, down = picture.corners
    to_metres = Affine2D.from_values(*(right - corner), *(down - corner), *corner)
    image = AxesImage(axes, extent=(0, 1, 1, 0), alpha=0.5, zorder=0)
    image.set_data(imread(io.BytesIO(picture.png)))
    image.set_transform(to_metres + axes.transData)
    image.set_in_layout(False)
    axes.add_image(image)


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
