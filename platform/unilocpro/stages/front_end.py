"""The radio is learned once, and all of its samples are heard through it."""

import json
from dataclasses import dataclass

import pyarrow as pa
import shapely

from unilocpro.formats.models.front_ends import decode_front_end, encode_front_end
from unilocpro.locating.examination import examine_radio
from unilocpro.locating.locator import Locator
from unilocpro.radio.front_end import FrontEnd
from unilocpro.runtime.stages import Stage
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site
from unilocpro.stages.csi import Recording
from unilocpro.stages.kernels import await_kernels
from unilocpro.storage.outputs import Output


def _front_end(shard: int, csi: Recording, site: Site, measured: FrontEnd | None) -> pa.Table:
    front_end, fault = examine_radio(csi.probe(), site, measured)
    return pa.table(
        {"front_end": [json.dumps(encode_front_end(front_end))], "fault": pa.array([fault], pa.string())}
    )


FRONT_END = Stage("front-end", 1, _front_end, after=await_kernels)


@dataclass(frozen=True)
class Hearing:
    """All that decides how CSI becomes paths. `area` is given only where it settles aliases."""

    front_end: Output
    site: Site
    estimation: Estimation
    absolute_delays: bool
    area: shapely.Geometry | None

    def radio(self) -> FrontEnd:
        return decode_front_end(json.loads(self.front_end.read()["front_end"][0].as_py()), self.site)

    def order_fault(self) -> str | None:
        return self.front_end.read()["fault"][0].as_py()

    def locator(self) -> Locator:
        return Locator(
            self.site,
            estimation=self.estimation,
            absolute_delays=self.absolute_delays,
            front_end=self.radio(),
            area=self.area,
        )
