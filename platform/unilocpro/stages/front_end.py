"""The radio is learned once, and all of its samples are heard through it."""

import json
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

from unilocpro.formats.models.front_ends import decode_front_end, encode_front_end
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import Radios, examine_radios
from unilocpro.locating.surveys import with_survey
from unilocpro.radio.front_end import FrontEnd
from unilocpro.runtime.stages import Stage
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site
from unilocpro.stages.csi import Recording
from unilocpro.stages.kernels import await_kernels
from unilocpro.stages.survey_table import survey_of
from unilocpro.storage.outputs import Output


def _front_end(
    shard: int, csi: Recording, site: Site, measured: list[FrontEnd | None], area: shapely.Geometry | None
) -> pa.Table:
    radios = examine_radios(csi.probe(), Locator(site, area=area).with_radios(measured))
    encoded = [json.dumps(encode_front_end(front_end)) for front_end in radios.front_ends]
    texts = {"front_ends": encoded, "findings": radios.findings, "faults": radios.faults}
    columns = {name: pa.array([lines], pa.list_(pa.string())) for name, lines in texts.items()}
    return pa.table(columns | {"turn_rad": [radios.turn_rad]})


FRONT_END = Stage("front-end", 3, _front_end, after=await_kernels)


def radios_of(front_end: Output, site: Site) -> Radios:
    (row,) = front_end.read().to_pylist()
    each = zip(row["front_ends"], site.stations, strict=True)
    front_ends = [decode_front_end(json.loads(stored), own) for stored, own in each]
    return Radios(front_ends, np.array(row["turn_rad"]), row["findings"], row["faults"])


@dataclass(frozen=True)
class Hearing:
    """All that decides how CSI becomes paths. `area` is given only where it settles aliases, and `survey` later on."""

    front_end: Output
    site: Site
    estimation: Estimation
    absolute_delays: bool
    area: shapely.Geometry | None
    survey: Output | None = None

    def examined(self) -> Radios:
        return radios_of(self.front_end, self.site)

    def radios(self) -> list[FrontEnd]:
        return self.examined().front_ends

    def described(self, locator: Locator) -> Locator:
        """With the radios as their stage found them, and the site as the survey did."""
        locator = self.examined().fitted(locator)
        return with_survey(locator, survey_of(self.survey)) if self.survey else locator

    def locator(self) -> Locator:
        locator = Locator(
            self.site, estimation=self.estimation, absolute_delays=self.absolute_delays, area=self.area
        )
        return locator.with_radios(self.radios())
