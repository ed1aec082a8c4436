"""Which axis of an array is which, from the site's antenna and subcarrier counts."""

import itertools
import math
import re

import numpy as np

from unilocpro.arrays import Complexes
from unilocpro.errors import UserError
from unilocpro.formats.csi.containers.stored import StoredArray, as_complex
from unilocpro.formats.csi.lookalikes import SIONNA_CIR, is_sionna_cir, resource_grid_advice
from unilocpro.settings.site import Site

Axes = tuple[str | int, ...]
"""For each axis of an array, its role or the one index to take."""

_ROLES = ("sample", "board", "antenna", "row", "column", "subcarrier", "tap", "complex")
_SYNONYMS = {"user": "sample", "time": "sample", "frequency": "subcarrier", "frequencies": "subcarrier"}
_SYNONYMS |= {"station": "board", "panel": "board", "array": "board", "delay": "tap"}
_SIONNA_AXES = 6


def possible_axes(array: StoredArray, site: Site) -> list[Axes]:
    """Every reading of the array's shape that agrees with the site."""
    long_axes = [axis for axis, size in enumerate(array.shape) if size != 1]
    readings: list[Axes] = []
    for sizes in _role_sizes(array, site):
        for roles in (list(sizes), [*sizes, "sample"]):
            for order in itertools.permutations(roles) if len(roles) == len(long_axes) else ():
                named = dict(zip(long_axes, order, strict=True))
                if all(role == "sample" or sizes[role] == array.shape[axis] for axis, role in named.items()):
                    readings.append(tuple(named.get(axis, 0) for axis in range(len(array.shape))))
    readings = [axes for axes in readings if axes[-1] == "complex"] or readings
    readings = [axes for axes in readings if _is_nested(axes)] or readings
    return [axes for axes in readings if _is_sionna_cfr(axes)] or readings


def find_axes(array: StoredArray, site: Site, written: str | None, name: str) -> Axes:
    """The axes that `--axes` gives, else the only possible ones. `name` is for messages."""
    subject = f"{name} has shape {array.shape}"
    if 0 in array.shape:
        raise UserError(f"{subject}, so it holds no samples")
    if written is not None:
        return _written_axes(array, site, written, subject)
    if advice := resource_grid_advice(array, site.csi_shape):
        raise UserError(f"{subject}, {advice}")
    readings = possible_axes(array, site)
    if len(readings) > 1:
        choices = " or ".join("--axes " + ",".join(map(str, axes)) for axes in readings[:6])
        raise UserError(f"{subject}, whose axis order is ambiguous; give {choices}")
    if not readings:
        raise UserError(f"{subject}, {_misfit(array, site)}")
    return readings[0]


def sample_count(array: StoredArray, axes: Axes) -> int:
    return math.prod(size for size, role in zip(array.shape, axes, strict=True) if role == "sample")


def read_samples(array: StoredArray, axes: Axes, start: int, stop: int) -> Complexes:
    """Shape [stop - start, antennas, subcarriers]. Of several axes of one role, the last counts fastest."""
    sample_axes = [axis for axis, role in enumerate(axes) if role == "sample"]
    if len(sample_axes) > 1:
        outer = sample_axes[0]
        inner = sample_count(array, axes) // array.shape[outer]
        parts = []
        for index in range(start // inner, (stop - 1) // inner + 1):
            first, last = max(start - index * inner, 0), min(stop - index * inner, inner)
            parts.append(read_samples(array, (*axes[:outer], index, *axes[outer + 1 :]), first, last))
        return np.concatenate(parts)
    wanted = slice(start, stop)
    values = array.read(
        tuple(r if isinstance(r, int) else wanted if r == "sample" else slice(None) for r in axes)
    )
    order = np.argsort([_ROLES.index(role) for role in axes if isinstance(role, str)], kind="stable")
    csi = as_complex(values.transpose(order), copy=not array.lasting)
    return csi.reshape(stop - start, -1, csi.shape[-1])


def _role_sizes(array: StoredArray, site: Site) -> list[dict[str, int]]:
    """The axes that must be there besides the samples', for each way of storing the antennas."""
    station = site.base_station
    antennas: list[dict[str, int]] = [{"antenna": site.csi_shape[0]}]
    if site.csi_shape[0] == 1:
        antennas.append({})
    if len(station.shape) == 2 and len(site.stations) == 1 and _is_in_rows(site):
        antennas.append({"row": station.shape[1], "column": station.shape[0]})
    boards = {(own.base_station.antenna_count, *own.base_station.shape) for own in site.stations}
    if len(site.stations) > 1 and len(boards) == 1 and station.is_array:
        antennas.append({"board": len(site.stations), "antenna": station.antenna_count})
        if len(station.shape) == 2 and all(map(_is_in_rows, site.stations)):
            antennas.append(
                {"board": len(site.stations), "row": station.shape[1], "column": station.shape[0]}
            )
    rest = {"subcarrier": site.subcarriers} | ({} if array.is_complex else {"complex": 2})
    return [sizes | rest for sizes in antennas]


def _is_in_rows(site: Site) -> bool:
    return site.base_station.polarisations == 1 and site.base_station.antenna_order == "rows"


def _is_nested(axes: Axes) -> bool:
    """Samples hold boards, which hold rows, and so on: from the first axis to the last, or as MATLAB has it."""
    ranks = [_ROLES.index(role) for role in axes if isinstance(role, str) and role != "complex"]
    return "board" in axes and ranks in (sorted(ranks), sorted(ranks, reverse=True))


def _is_sionna_cfr(axes: Axes) -> bool:
    """[rx, rx_ant, tx, tx_ant, time, frequency], with the base station at either end."""
    roles = [role for role in axes if role != "complex"]
    if len(roles) != _SIONNA_AXES or roles[5] != "subcarrier":
        return False
    return (roles[:2], roles[3]) == ([0, "antenna"], 0) or (roles[2:4], roles[1]) == ([0, "antenna"], 0)


def _misfit(array: StoredArray, site: Site) -> str:
    antennas, subcarriers = site.csi_shape
    if is_sionna_cir(array.shape, site.csi_shape):
        return f"which does not match the site's {subcarriers} subcarriers. It {SIONNA_CIR}"
    if not any(_contains(array.shape, sizes, but="complex") for sizes in _role_sizes(array, site)):
        hint = ""
        if (
            subcarriers in array.shape
            and 2 * antennas in array.shape
            and site.base_station.polarisations == 1
        ):
            hint = "; if each antenna has two polarisations, set base_station.polarisations to 2"
        elif antennas in array.shape and any(subcarriers / 2 < size < subcarriers for size in array.shape):
            hint = "; if the file omits subcarriers, list those that it has in subcarrier_indices"
        if len(array.shape) == 3 and array.shape[1] == antennas and array.shape[2] < subcarriers:
            hint += "; if it holds the first taps of impulse responses, give --axes sample,antenna,tap"
        elif (
            len(array.shape) > 3
            and array.shape[-1] == subcarriers
            and math.prod(array.shape[1:-1]) == antennas
        ):
            axes = f"sample,{'antenna,' * (len(array.shape) - 2)}subcarrier"
            hint = f"; to take its antennas in the order of the file, give --axes {axes}"
        return f"which does not match the site's {antennas} antennas and {subcarriers} subcarriers{hint}"
    if not any(_contains(array.shape, sizes) for sizes in _role_sizes(array, site)):
        return "but is real: CSI must be complex, or have an axis of two for the real and imaginary parts"
    return (
        "with more axes than samples, antennas and subcarriers; name each with --axes, where 'sample' may "
        "repeat and a number takes one index, as in --axes sample,0,0,antenna,sample,subcarrier"
    )


def _contains(shape: tuple[int, ...], sizes: dict[str, int], but: str = "") -> bool:
    needed = [size for role, size in sizes.items() if role != but]
    return all(shape.count(size) >= needed.count(size) for size in needed)


def _written_axes(array: StoredArray, site: Site, written: str, subject: str) -> Axes:
    roles = [_role(word) for word in re.findall(r"[^\s,;\[\]()]+", written.lower())]
    if not array.is_complex and "complex" not in roles and array.shape[-1:] == (2,):
        roles.append("complex")
    if len(roles) == sum(size != 1 for size in array.shape):
        given = iter(roles)
        roles = [0 if size == 1 else next(given) for size in array.shape]
    if len(roles) != len(array.shape):
        raise UserError(f"{subject}, so --axes {written} must name {len(array.shape)} axes")
    pairs = list(zip(roles, array.shape, strict=True))
    if any(isinstance(role, int) and role >= size for role, size in pairs):
        raise UserError(f"{subject}, so an index in --axes {written} is out of range")
    named = [
        (role, size) for role, size in pairs if isinstance(role, str) and role not in ("sample", "antenna")
    ]
    if "antenna" in roles:
        named.append(("antenna", math.prod(size for role, size in pairs if role == "antenna")))
    # An impulse response may be cut short.
    named = sorted(
        ("subcarrier", max(size, site.subcarriers)) if role == "tap" else (role, size) for role, size in named
    )
    allowed = _role_sizes(array, site)
    if not any(named == sorted(sizes.items()) for sizes in allowed):
        needs = " or ".join(", ".join(f"{role} = {size}" for role, size in s.items()) for s in allowed)
        raise UserError(f"{subject}, but --axes {written} does not give the site's {needs}")
    return tuple(roles)


def _role(word: str) -> str | int:
    if word.isdecimal():
        return int(word)
    for spelling in (word, word.removesuffix("s")):
        if (role := _SYNONYMS.get(spelling, spelling)) in _ROLES:
            return role
    raise UserError(f"--axes: unknown axis '{word}'; use {', '.join(_ROLES)} or an index")
