"""A Wi-Fi log as CSI. Each packet is a sample, with those of the site's subcarriers that it has."""

from collections import Counter
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from unilocpro.arrays import Complexes, Floats, Ints
from unilocpro.errors import UserError
from unilocpro.formats.csi.source import CsiSource, Format, head_of
from unilocpro.formats.csi.wifi.packets import Log, Packet
from unilocpro.formats.csi.wifi.tones import HE_SPACING_HZ, restored
from unilocpro.formats.failures import reading
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.radio.layout import subcarrier_places
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

_HEAD_BYTES, _CHANNEL_HZ, _BESIDE = 8192, 20e6, 4


class _Kind(NamedTuple):
    antennas: int
    indices: tuple[int, ...]
    spacing_hz: float
    carrier_hz: float | None
    which: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.antennas} antennas by {len(self.indices)} subcarriers" + (
            f" at {self.carrier_hz / 1e6:.0f} MHz" if self.carrier_hz else ""
        )


def wifi_format(reader: ModuleType, flags: str = "", suffixes: str = "") -> Format:
    def kinds(path: Path, options: ImportOptions) -> tuple[Log, list[_Kind]]:
        log = _log(reader, path, options.key, path.stat().st_ctime_ns)
        found = Counter(_kind(packet) for packet in log.packets if packet.indices)
        if not found:
            raise UserError(f"{path} holds no whole packet with CSI")
        return log, [kind for kind, _ in found.most_common()]

    def describes(path: Path, options: ImportOptions) -> dict[str, Any]:
        kind = kinds(path, options)[1][0]
        band = {"subcarrier_spacing_hz": kind.spacing_hz, "subcarriers": len(kind.indices)}
        carrier = {"carrier_hz": kind.carrier_hz} if kind.carrier_hz else {}
        return band | carrier | {"subcarrier_indices": kind.indices}

    def opened(path: Path, site: Site, options: ImportOptions, open_files: ExitStack) -> CsiSource:
        return _source(path, *kinds(path, options), site)

    return Format(
        lambda path: reader.recognises(head_of(path, _HEAD_BYTES)),
        opened,
        flags,
        suffixes,
        lambda path, options, _: [(kind.antennas, len(kind.indices)) for kind in kinds(path, options)[1][:1]],
        describes=describes,
    )


@lru_cache(maxsize=1)
def _log(reader: ModuleType, path: Path, key: str | None, changed_at: int) -> Log:
    with reading(path, "a Wi-Fi log"), np.errstate(all="ignore"):
        return reader.read(path, key)


def _kind(packet: Packet) -> _Kind:
    return _Kind(len(packet.csi), packet.indices, packet.spacing_hz, packet.carrier_hz, packet.antennas)


def _source(path: Path, log: Log, kinds: list[_Kind], site: Site) -> CsiSource:
    kind = next((kind for kind in kinds if (kind.antennas, len(kind.indices)) == site.csi_shape), None)
    if kind is None:
        raise UserError(
            f"{path} has packets of {'; '.join(map(str, kinds[:4]))}, but the site has "
            "{} antennas and {} subcarriers".format(*site.csi_shape)
        )
    offsets_hz = kind.spacing_hz * np.array(kind.indices)
    if np.ptp(offsets_hz - site.subcarrier_spacing_hz * subcarrier_places(site)) > kind.spacing_hz / 10:
        raise UserError(
            f"{path}: its subcarriers are not where the site has them. Leave the band out of the site file, or give "
            f"subcarrier_spacing_hz: {kind.spacing_hz:g} and subcarrier_indices: {list(kind.indices)}"
        )
    own = [_kind(packet) for packet in log.packets]
    csi, fitting = np.zeros((len(own), *site.csi_shape), np.complex64), np.zeros(len(own), bool)
    for other in kinds:
        if (shared := _shared_tones(other, kind)) is not None:
            rows = np.flatnonzero([one == other for one in own])
            packets = [log.packets[row] for row in rows]
            values = np.array([restored(one.csi, one.indices, one.spoiled) for one in packets], np.complex64)
            # 802.11ax turns no part of its band.
            if other.spacing_hz != HE_SPACING_HZ:
                values *= _unrotation(values, other.spacing_hz * np.array(other.indices))
            csi[np.ix_(rows, np.arange(kind.antennas), shared[1])], fitting[rows] = (
                values[..., shared[0]],
                True,
            )
    kept = [packet for packet, one in zip(log.packets, own, strict=True) if one == kind]
    spoiled = " and ".join(f"{index:+}" for index in sorted({at for packet in kept for at in packet.spoiled}))
    alike = fitting | [one._replace(which=kind.which) == kind for one in own]
    trajectory = np.unique([packet.sender.hex() for packet in log.packets], return_inverse=True)[1]
    heard = len(np.unique(trajectory[fitting]))
    notes = {
        "the last packet was cut short, and is left out": log.cut,
        f"{np.sum(~alike):,} of {len(alike):,} packets are not of {kind}, and count as empty": not alike.all(),
        f"{np.sum(alike & ~fitting):,} of {len(alike):,} packets were heard by other antennas of the card than the "
        "rest, and count as empty": (alike & ~fitting).any(),
        f"{np.sum(fitting) - len(kept):,} of {len(own):,} packets have another width, and give the subcarriers "
        "that they share with the rest": fitting.sum() > len(kept),
        f"the card may overwrite subcarrier {spoiled}, so its neighbours predict it instead": spoiled,
        f"the packets come from {heard} senders, and each is a trajectory": heard > 1,
    }
    side = SideTable(np.array([packet.time_s for packet in log.packets]), trajectory)
    told = tuple(f"{path.name}: {note}" for note, applies in notes.items() if applies)
    return CsiSource(
        len(csi), lambda start, stop: csi[start:stop].copy(), side, absolute_delays=False, notes=told
    )


def _shared_tones(own: _Kind, wanted: _Kind) -> tuple[Ints, Ints] | None:
    """The columns of each at the same frequencies, if those are most of the narrower one's and the antennas match."""
    if (own.antennas, own.which) != (wanted.antennas, wanted.which):
        return None
    apart_hz = own.carrier_hz - wanted.carrier_hz if own.carrier_hz and wanted.carrier_hz else 0
    places = np.round((apart_hz + own.spacing_hz * np.array(own.indices)) / wanted.spacing_hz, 2)
    _, columns, wanted_columns = np.intersect1d(places, wanted.indices, return_indices=True)
    return (columns, wanted_columns) if 2 * len(columns) > min(len(places), len(wanted.indices)) else None


def _unrotation(csi: Complexes, offsets_hz: Floats) -> Complexes:
    """Senders turn the 20 MHz parts of a wider band by quarter turns, and only some cards undo that."""
    factor, parts = np.ones(len(offsets_hz), np.complex64), round(np.ptp(offsets_hz) / _CHANNEL_HZ)
    products, gaps_hz = csi[..., 1:] * csi[..., :-1].conj(), np.diff(offsets_hz)
    for edge_hz in _CHANNEL_HZ * (np.arange(1, parts) - parts / 2):
        at = np.searchsorted(offsets_hz, edge_hz) - 1
        beside = np.r_[at - _BESIDE : at, at + 1 : at + 1 + _BESIDE]
        if beside.min() < 0 or beside.max() >= len(gaps_hz):
            continue
        usual_hz = np.median(gaps_hz[beside])
        slope = np.angle(products[..., beside[gaps_hz[beside] == usual_hz]].sum(axis=2)) / usual_hz
        jump = np.sum(products[..., at] * np.exp(-1j * slope * gaps_hz[at]))
        factor[at + 1 :] *= (-1j) ** round(np.angle(jump) / (np.pi / 2))
    return factor
