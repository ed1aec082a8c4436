"""`health.html`: what a recording says of its radio."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from matplotlib.axes import Axes

from unilocpro.arrays import Bools, Complexes, Floats, Ints
from unilocpro.locating.receiver import Measured, Receiver
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.front_end import FrontEnd
from unilocpro.radio.gaps import present
from unilocpro.radio.geometry import first_arrival
from unilocpro.radio.history import Stretches
from unilocpro.radio.omp import NOISELESS_DB
from unilocpro.reporting.array_figure import bearing_powers, bearings_deg, layout_figure
from unilocpro.reporting.drawing import new_axes, plain, rendered
from unilocpro.reporting.history_figure import delay_over_time, phases_over_time
from unilocpro.reporting.map_view import MapView
from unilocpro.reporting.page import page

_PICTURES, _PICTURE_RANGE_DB, _OVERSAMPLING, _MARGIN_BINS = 6, 60, 3, 8


@dataclass(frozen=True)
class Health:
    """`csi`, `time_s` and `measured` are those of `rows`. Without a site that is `described`, delays are in bins.

    `recorded` is the CSI before the station's `changes` were undone.
    """

    name: str
    shape: str
    described: bool
    rows: Ints
    time_s: Floats | None
    csi: Complexes
    receiver: Receiver
    measured: Measured | None
    recorded: Complexes | None = None
    changes: Sequence[Stretches] = ()

    @property
    def delay_unit(self) -> tuple[float, str]:
        return (
            (1.0, "path length (m)") if self.described else (self.receiver.site.delay_bin_m, "delay (bins)")
        )


def health_page(
    healths: Sequence[Health],
    findings: Sequence[str],
    notes: Sequence[str],
    warnings: Sequence[str],
    drawn: MapView | None = None,
) -> str:
    """`healths` has one entry for each station."""
    figures = {}
    for number, health in enumerate(healths):
        own, site = _powers(health), health.receiver.site
        if health.described and site.base_station.is_array:
            own["layout"] = layout_figure(site, health.receiver.radio.live_antennas)
        if health.measured is not None:
            own |= _responses(health) if health.receiver.site.base_station.is_array else {}
            own |= _over_time(health)
            own |= _samples(health, health.measured, max(_PICTURES // len(healths), 1))
        for name, axes in own.items():
            if len(healths) > 1:
                axes.set_title(
                    f"station {plain(health.receiver.site.base_station.name or str(number))}: {axes.get_title()}"
                )
            figures[f"{name}-{number}"] = axes
    return page(
        "health",
        rendered(figures),
        title=health.name,
        drawn=drawn,
        shape=health.shape,
        findings=findings,
        notes=notes,
        warnings=warnings,
    )


def _lines(health: Health) -> dict[str, tuple[Ints, Bools]]:
    """The number of each antenna and subcarrier, and whether it carries signal."""
    site, front_end = health.receiver.site, health.receiver.front_end
    antennas, subcarriers = (
        np.arange(site.csi_shape[0]),
        np.array(site.subcarrier_indices or range(site.subcarriers)),
    )
    return {
        "antenna": (antennas, front_end.live_antennas if front_end else antennas >= 0),
        "subcarrier": (
            subcarriers,
            front_end.live_subcarriers if front_end else np.ones(len(subcarriers), bool),
        ),
    }


def _powers(health: Health) -> dict[str, Axes]:
    lines, figures = _lines(health), {}
    amplitude = np.abs(np.where(np.isfinite(health.csi), health.csi, 0))
    peak = (amplitude * np.outer(*(live for _, live in lines.values()))).max(axis=(1, 2), keepdims=True)
    power = np.mean((amplitude / np.where(peak > 0, peak, np.inf)) ** 2, axis=0)
    by_line = power[:, lines["subcarrier"][1]].mean(axis=1), power[lines["antenna"][1]].mean(axis=0)
    for (name, (numbers, live)), mean in zip(lines.items(), by_line, strict=True):
        if len(numbers) == 1:
            continue
        axes = figures[f"power-{name}"] = new_axes(f"power by {name}", name, "dB from the median")
        level_db = 10 * np.log10(np.where(mean > 0, mean, np.nan) / max(np.median(mean[live]), 1e-300))
        axes.plot(numbers[live], level_db[live], ".")
        if not live.all():
            lowest_db = np.nanmin([0, *level_db]) - 1
            shown = np.nan_to_num(level_db[~live], nan=lowest_db)
            axes.plot(
                numbers[~live],
                shown,
                "x",
                color="#c2410c",
                label="no usable signal (empty ones at the bottom)",
            )
            axes.figure.legend(loc="outside lower center", frameon=False)
        _span_at_least(axes, 2)
    return figures


def _responses(health: Health) -> dict[str, Axes]:
    front_end, figures = health.receiver.front_end, {}
    assert front_end is not None
    gains = front_end.antenna_gain, front_end.subcarrier_gain
    for (name, (numbers, live)), gain in zip(_lines(health).items(), gains, strict=True):
        curves = {
            "gain (dB)": 20 * np.log10(np.abs(gain[live])),
            "phase (°)": np.degrees(np.angle(gain[live])),
        }
        if name == "antenna" and front_end.antenna_delay_s.any() and health.described:
            curves["delay (ns)"] = 1e9 * front_end.antenna_delay_s[live]
        for unit, values in curves.items():
            quantity = unit.partition(" ")[0]
            axes = figures[f"response-{name}-{quantity}"] = new_axes(f"{quantity} by {name}", name, unit)
            axes.plot(numbers[live], values, ".")
            _span_at_least(axes, 1)
    return figures


def _over_time(health: Health) -> dict[str, Axes]:
    csi, figures = health.csi if health.recorded is None else health.recorded, {}
    if len(csi) > 1 and (axes := phases_over_time(csi, health.rows, health.receiver, list(health.changes))):
        figures["history-phases"] = axes
    for stretches in (own for own in health.changes if own.delay_m.any()):
        figures["history-delay"] = delay_over_time(stretches, int(health.rows[-1]) + 1)
    return figures


def _samples(health: Health, measured: Measured, pictures: int) -> dict[str, Axes]:
    figures, paths, (unit_m, delay_title) = {}, measured.paths, health.delay_unit
    if not np.isnan(measured.snr_db).all():
        axes = figures["samples-snr"] = new_axes(
            "spread of SNR", f"dB, counted up to {NOISELESS_DB:.0f}", "samples"
        )
        axes.hist(np.minimum(measured.snr_db[~np.isnan(measured.snr_db)], NOISELESS_DB), bins=20)
    usable = np.flatnonzero(paths.count > 0)
    if not len(usable):
        return figures
    timed = health.time_s is not None and np.isfinite(health.time_s).any()
    when = health.time_s - np.nanmin(health.time_s) if timed and health.time_s is not None else health.rows
    first = first_arrival(paths, health.receiver.site, health.receiver.estimation)
    axes = figures["samples-delays"] = new_axes(
        "delays over time", "time (s)" if timed else "sample", delay_title
    )
    axes.plot(
        np.repeat(when, paths.count), paths.flat()[2] / unit_m, ".", color="#b8c2cf", ms=3, label="all paths"
    )
    axes.plot(when[usable], paths.length_m[usable, first[usable]] / unit_m, ".", label="first arrival")
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False)
    by_snr = usable[np.argsort(-measured.snr_db[usable], kind="stable")]
    for sample in dict.fromkeys(by_snr[np.linspace(0, len(by_snr) - 1, pictures).astype(int)].tolist()):
        figures[f"picture-{sample}"] = _picture(health, measured, sample, first[sample])
    return figures


def _picture(health: Health, measured: Measured, sample: int, first: int) -> Axes:
    site, front_end, (unit_m, delay_title) = (
        health.receiver.site,
        health.receiver.front_end,
        health.delay_unit,
    )
    assert front_end is not None
    station, count = site.base_station, measured.paths.count[sample]
    length_m, cosine = measured.paths.length_m[sample, :count], measured.paths.cosine[sample, :count, 0]
    csi, response = health.csi[sample : sample + 1], front_end.response(site)
    # Filled from the fit, holes make no side lobes.
    fitted = synthesise_csi(measured.paths[sample : sample + 1], site) if station.polarisations == 1 else 0
    there = np.outer(*present(csi[0], front_end.live_antennas, front_end.live_subcarriers))
    filled = np.where(there, np.where(there, csi, 0) / np.where(there, response, 1), fitted)
    values = FrontEnd.ideal(site).evened(filled, site).reshape(-1, station.shape[0], site.subcarrier_span)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in values.shape[1:]))
    # The numbers of antennas at free positions do not say which are at the edge.
    values = values * (taper.max(axis=0) if station.frame else taper) / np.abs(values).max()
    angles, taps = _OVERSAMPLING * max(station.shape[0], 16), _OVERSAMPLING * site.subcarrier_span
    tap_m = site.unambiguous_range_m / taps
    margin = _MARGIN_BINS * _OVERSAMPLING
    shown = np.arange(int(length_m.min() / tap_m) - margin, int(length_m.max() / tap_m) + margin)
    responses = scipy.fft.ifft(values, taps)[..., shown % taps]
    if station.frame:
        across, power = bearing_powers(responses[0], site)
        angle, angle_title = bearings_deg(measured.paths.cosine[sample, :count], site), "bearing (°)"
    else:
        period = 1 / station.spacings[0]
        power = np.fft.fftshift(np.sum(np.abs(scipy.fft.fft(responses, angles, axis=1)) ** 2, axis=0), axes=0)
        across = np.fft.fftshift(np.fft.fftfreq(angles)) * period
        angle, angle_title = (cosine + period / 2) % period - period / 2, "cosine along the axis"
    snr = f", SNR {measured.snr_db[sample]:.0f} dB" if np.isfinite(measured.snr_db[sample]) else ""
    title, level_db = (
        f"sample {health.rows[sample]}{snr}",
        10 * np.log10(np.maximum(power / power.max(), 1e-12)),
    )
    if not station.is_array:
        axes, profile = new_axes(title, delay_title, "dB"), (shown * tap_m / unit_m, level_db[0])
        axes.plot(*profile)
        axes.plot(length_m / unit_m, np.interp(length_m / unit_m, *profile), "o", mfc="none", mec="grey")
        axes.axvline(length_m[first] / unit_m, color="red")
        return axes
    axes = new_axes(title, delay_title, angle_title)
    picture = axes.pcolormesh(
        shown * tap_m / unit_m,
        across,
        level_db,
        vmin=-_PICTURE_RANGE_DB,
    )
    axes.figure.colorbar(picture, label="dB")
    axes.plot(length_m / unit_m, angle, "o", mfc="none", mec="white")
    axes.plot(length_m[first] / unit_m, angle[first], "o", mfc="none", mec="red", ms=12)
    return axes


def _span_at_least(axes: Axes, span: float) -> None:
    """Or a flat response would look wild."""
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -span / 2), max(high, span / 2))
    axes.grid(alpha=0.3)
