"""A dissimilarity between the paths of one station, made to serve several and to ignore unknown clocks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unilocpro.arrays import Floats
from unilocpro.dissimilarity.metric import Block
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import without_offsets
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site


def over_stations(compute: Callable[[Block, PathSets, Site, float], Floats]) -> Callable[..., Floats]:
    """The mean over the stations that heard both samples. A pair that none did is as far apart as any."""

    def averaged(block: Block, paths: PathSets, site: Site, setting: float) -> Floats:
        if not site.joint:
            return compute(block, paths, site, setting)
        pairs = block.pairs()
        total, stations = np.zeros(len(pairs)), np.zeros(len(pairs))
        for part, own in zip(without_offsets(paths, site, Estimation()), site.stations, strict=True):
            both = (part.count > 0)[pairs].all(axis=1)
            total += both * compute(block, replace(part, count=np.maximum(part.count, 1)), own, setting)
            stations += both
        mean = total / np.maximum(stations, 1)
        return np.where(stations > 0, mean, mean.max(initial=0))

    return averaged
