"""A front end as users measure it, in a table, and as models and stages store it."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from unilocpro.errors import UserError
from unilocpro.formats.tables.numbers import numbers
from unilocpro.formats.tables.table import Table, read_table
from unilocpro.radio.front_end import FrontEnd
from unilocpro.settings.site import Site

_COLUMNS = {
    "antenna": "antenna(_(index|id|no|number))?",
    "subcarrier": "subcarrier(_(index|id|no|number))?",
    "gain_db": "(gain|amplitude|magnitude)_(in_)?db",
    "phase_deg": "phase_(in_)?(deg|degrees)",
    "delay_ns": "delay_(in_)?ns",
}


def measured_front_ends(site: Site) -> list[FrontEnd | None]:
    """One for each station. The table numbers the antennas as the CSI does, and its subcarriers hold for all."""
    whole = measured_front_end(site)
    return [
        whole
        and replace(whole, antenna_gain=whole.antenna_gain[rows], antenna_delay_s=whole.antenna_delay_s[rows])
        for rows in site.antenna_rows
    ]


def measured_front_end(site: Site) -> FrontEnd | None:
    """From the site's `front_end` table, in which each row describes one antenna or one subcarrier."""
    if site.front_end is None:
        return None
    table = read_table(Path(site.front_end), _COLUMNS).without_empty_rows()
    given = {name: numbers(table, name) for name in table.columns}
    if (
        not len(table)
        or not given.keys() & {"antenna", "subcarrier"}
        or not given.keys() - {"antenna", "subcarrier"}
    ):
        raise UserError(
            f"{table.path} needs rows under antenna or subcarrier, with gain_db, phase_deg or delay_ns"
        )
    if table.ignored:
        raise UserError(
            f"{table.path}: unknown columns {', '.join(table.ignored)}; use {', '.join(_COLUMNS)}"
        )
    antenna, subcarrier, gain_db, phase_deg, delay_ns = (
        given.get(name, np.full(len(table), np.nan)) for name in _COLUMNS
    )
    _refuse(
        table,
        next(iter(given)),
        np.isnan(antenna) == np.isnan(subcarrier),
        "must name one antenna or one subcarrier",
    )
    _refuse(table, "delay_ns", np.isnan(antenna) & (np.nan_to_num(delay_ns) != 0), "is for antennas only")
    _refuse(table, "gain_db", np.abs(gain_db) > 200, "is no gain in dB")
    response = 10 ** (np.nan_to_num(gain_db) / 20) * np.exp(1j * np.radians(np.nan_to_num(phase_deg)))
    front_end = FrontEnd.ideal(site)
    for name, named, labels, gain in (
        ("antenna", antenna, range(site.csi_shape[0]), front_end.antenna_gain),
        (
            "subcarrier",
            subcarrier,
            site.subcarrier_indices or range(site.subcarriers),
            front_end.subcarrier_gain,
        ),
    ):
        rows, place_of = (
            np.flatnonzero(~np.isnan(named)),
            {label: place for place, label in enumerate(labels)},
        )
        for row in rows.tolist():
            if (place := place_of.pop(named[row], None)) is None:
                raise table.error(
                    name, row, f"is repeated, or not among the site's, {min(labels)} to {max(labels)}"
                )
            gain[place] = response[row]
            if name == "antenna":
                front_end.antenna_delay_s[place] = 1e-9 * np.nan_to_num(delay_ns[row])
        gain /= np.median(np.abs(gain))
    return front_end


def encode_front_end(front_end: FrontEnd) -> dict[str, Any]:
    """For JSON. Complex gains become their real parts and their imaginary parts."""

    def plain(value: Any) -> Any:
        return (np.array([value.real, value.imag]) if np.iscomplexobj(value) else np.asarray(value)).tolist()

    return {field.name: plain(getattr(front_end, field.name)) for field in fields(front_end)}


def decode_front_end(stored: dict[str, Any], site: Site) -> FrontEnd:
    gains = {
        name: np.array([1, 1j]) @ stored[name]
        for name in ("antenna_gain", "subcarrier_gain", "image_gain")
        if stored.get(name) is not None
    }
    delay_s, seams = np.array(stored["antenna_delay_s"], float), tuple(map(int, stored.get("seams", ())))
    front_end = FrontEnd(**stored | gains | {"antenna_delay_s": delay_s, "seams": seams})
    image = front_end.antenna_gain if front_end.image_gain is None else front_end.image_gain
    if front_end.response(site).shape != site.csi_shape or len(image) != site.csi_shape[0]:
        raise ValueError("its front end is not that of its site")
    return front_end


def _refuse(table: Table, name: str, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise table.error(name, int(wrong.argmax()), problem)
