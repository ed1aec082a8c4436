"""The front end over time, for `health.html`."""

import numpy as np
from matplotlib.axes import Axes

from unilocpro.arrays import Complexes, Ints
from unilocpro.locating.receiver import Receiver
from unilocpro.radio.history import Stretches
from unilocpro.radio.wavefronts import Beams, strongest_waves
from unilocpro.reporting.drawing import new_axes

_MOST_MARKS = 20


def phases_over_time(csi: Complexes, rows: Ints, receiver: Receiver, changes: list[Stretches]) -> Axes | None:
    """What each sample's strongest wave has beyond a plane wave. `csi` is as it was recorded."""
    site, radio = receiver.site, receiver.radio
    beams = Beams(site.base_station, radio.live_antennas)
    if not site.base_station.is_array or beams.spare < 1 or not beams.can_fit():
        return None
    left = beams.fit(strongest_waves(csi, site, radio)[:, 0]).left
    axes = new_axes("phases over time", "sample", "antenna")
    degrees = np.where(left != 0, np.degrees(np.angle(left)), np.nan).T
    picture = axes.pcolormesh(
        rows, np.arange(len(degrees)), degrees, cmap="twilight_shifted", vmin=-180, vmax=180
    )
    axes.figure.colorbar(picture, label="degrees", ticks=range(-180, 181, 90))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    for stretches in (own for own in changes if len(own.starts) <= _MOST_MARKS):
        for start in stretches.starts[1:]:
            axes.axvline(start - 0.5, color="#16a34a")
    return axes


def delay_over_time(stretches: Stretches, samples: int) -> Axes:
    axes = new_axes("what the radio adds to all paths", "sample", "length (m)")
    axes.stairs(stretches.delay_m, np.append(stretches.starts, samples), baseline=None, linewidth=2)
    axes.grid(alpha=0.3)
    return axes
