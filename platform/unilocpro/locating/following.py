"""Follow users whose samples arrive one by one. Each is the last of a short walk, which only the past informs."""

import numpy as np

from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import Assessment, conclude
from unilocpro.locating.positions import Positions
from unilocpro.motion.timeline import Timeline

_WINDOW = 40


class Past:
    def __init__(self) -> None:
        self._recent: dict[object, list[tuple[float, Assessment]]] = {}

    def add(self, user: object, time_s: float, locator: Locator, assessed: Assessment) -> Positions:
        """Of one sample. One that is not its user's latest starts the walk anew."""
        recent = self._recent.get(user, [])
        recent = recent[1 - _WINDOW :] if recent and time_s >= recent[-1][0] else []
        self._recent[user] = recent = [*recent, (time_s, assessed)]
        times, each = map(list, zip(*recent, strict=True))
        timeline = Timeline.of(np.array(times), np.zeros(len(times), int))
        joined = Assessment.concatenate(each)
        return conclude(locator, locator.inference_for(joined.observed), joined, timeline).positions[-1:]
