"""The radio is learned once, and all of its samples are heard through it."""

import json
from dataclasses import dataclass

import pyarrow as pa
import shapely

from unilocpro.formats.models.front_ends import decode_front_end, encode_front_end
from unilocpro.locating.examination import examine_radio
from unilocpro.locating.joint import new_locator
from unilocpro.locating.locator import Locator
from unilocpro.radio.findings import of_station
from unilocpro.radio.front_end import FrontEnd
from unilocpro.runtime.stages import Stage
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site
from unilocpro.stages.csi import Recording
from unilocpro.stages.kernels import await_kernels
from unilocpro.storage.outputs import Output


def _front_end(shard: int, csi: Recording, site: Site, measured: list[FrontEnd | None]) -> pa.Table:
    """A row for each station."""
    probe, each = csi.probe(), zip(site.antenna_rows, site.stations, measured, strict=True)
    front_ends, faults = zip(
        *(examine_radio(probe[:, rows], own, known) for rows, own, known in each), strict=True
    )
    encoded = [json.dumps(encode_front_end(front_end)) for front_end in front_ends]
    return pa.table({"front_end": encoded, "fault": pa.array(faults, pa.string())})


FRONT_END = Stage("front-end", 1, _front_end, after=await_kernels)


@dataclass(frozen=True)
class Hearing:
    """All that decides how CSI becomes paths. `area` is given only where it settles aliases."""

    front_end: Output
    site: Site
    estimation: Estimation
    absolute_delays: bool
    area: shapely.Geometry | None

    def radios(self) -> list[FrontEnd]:
        each = zip(self.front_end.read()["front_end"].to_pylist(), self.site.stations, strict=True)
        return [decode_front_end(json.loads(stored), own) for stored, own in each]

    def order_fault(self) -> str:
        faults = enumerate(self.front_end.read()["fault"].to_pylist())
        return "; ".join(line for number, fault in faults for line in of_station(self.site, number, [fault]))

    def locator(self) -> Locator:
        fields = {"estimation": self.estimation, "absolute_delays": self.absolute_delays, "area": self.area}
        return new_locator(self.site, **fields).with_radios(self.radios())
