"""The whole survey: plain faults first, then the stations' poses and the map in turn, and last a check of it all."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from unilocpro.arrays import Metres
from unilocpro.belief.fitting import FEWEST_TO_FIT
from unilocpro.belief.places import Places
from unilocpro.maps.buildings import Buildings
from unilocpro.radio.stations import spare_readings
from unilocpro.settings.site import Site
from unilocpro.survey.findings import Finding
from unilocpro.survey.guesses import conjugates
from unilocpro.survey.mixups import mixups
from unilocpro.survey.placement import placed_map
from unilocpro.survey.poses import Poses, fitted_pose, likeliest_pose, most_strained
from unilocpro.survey.rounds import ROUNDS, mended_in_rounds
from unilocpro.survey.sounding import WRONG_NATS, Each, Sounding, Traffic

MOST_SAMPLES, STEPS = 800, 3 + ROUNDS
_WHOLE_SITE = "a shift or a turn of the whole site, stations and map together"


@dataclass(frozen=True)
class Survey:
    """Attributes:
    site, area: As corrected.
    buildings: None unless the map was corrected.
    unknown: What this recording cannot show.
    fault: What is wrong with every position, and cannot be undone.
    gain: What the corrections add to the log evidence of a held-out sample.
    before, after: Where some samples were and now are believed to be.
    """

    site: Site
    area: shapely.Geometry | None = None
    buildings: Buildings | None = None
    findings: tuple[Finding, ...] = ()
    unknown: tuple[str, ...] = ()
    fault: str | None = None
    gain: float = 0.0
    before: Metres = field(default_factory=lambda: np.zeros((0, 2)))
    after: Metres = field(default_factory=lambda: np.zeros((0, 2)))


def survey(
    places: Places, traffic: Traffic, each: Each = map, on_step: Callable[[int], None] = lambda done: None
) -> Survey:
    """If a station turns out to be conjugated, that is all: its CSI must first be read again.

    Args:
        on_step: Told how many of the `STEPS` are done.
    """
    places = replace(places, regions=None)
    if obstacle := _why_no_survey(places, traffic):
        return Survey(places.site, places.area, unknown=(f"all of the description, because {obstacle}",))
    plain = mixups(places, traffic)
    found = Survey(
        plain.poses.site,
        places.area,
        None,
        (*plain.findings, *plain.poses.findings()),
        (_WHOLE_SITE,),
        plain.fault,
    )
    if plain.fault or conjugates(found.site, places.site):
        return found
    on_step(1)
    stated = Sounding.of(places, traffic)
    start = Sounding.of(replace(places, site=found.site), traffic) if found.findings else stated
    on_step(2)
    mended, findings = _mended(plain.poses, start, traffic, each, lambda done: on_step(2 + done))
    end = Sounding.of(mended, traffic) if findings != list(plain.poses.findings()) else start
    # Several stations have each passed a check of their own, and a turn that is already known is only refined.
    checked = len(plain.poses.errors) > 1 or plain.poses.errors.any()
    if end.held_out_evidence > start.held_out_evidence + (0 if checked else WRONG_NATS):
        buildings = None if mended.buildings is places.buildings else mended.buildings
        found = replace(
            found,
            site=mended.site,
            area=mended.area,
            buildings=buildings,
            findings=(*plain.findings, *findings),
        )
    else:
        end = start
    return replace(
        found,
        unknown=(_WHOLE_SITE, *_unknown(stated)),
        gain=end.held_out_evidence - stated.held_out_evidence,
        before=stated.peak[:, :2],
        after=end.peak[:, :2],
    )


def _mended(
    poses: Poses, sounding: Sounding, traffic: Traffic, each: Each, on_round: Callable[[int], None]
) -> tuple[Places, list[Finding]]:
    """`sounding` is of `poses.site`."""
    places, findings = sounding.places, list[Finding]()
    if len(poses.errors) > 1:
        poses, moved = _several_poses(poses, sounding.thinned(), traffic, each)
        if places.buildings and not places.buildings.empty and not places.storeys:
            places, findings = placed_map(moved)
        places = replace(places, site=poses.site)
    if not places.detours or places.buildings is None or places.storeys:
        return places, [*poses.findings(), *findings]
    if findings or places.site != sounding.places.site:
        sounding = Sounding.of(places, traffic)
    places, found = mended_in_rounds(poses, sounding, traffic, each, on_round, doubted=bool(findings))
    return places, [*found, *findings]


def _several_poses(poses: Poses, sounding: Sounding, traffic: Traffic, each: Each) -> tuple[Poses, Sounding]:
    """Wrong stations are found one by one under a rough law, and then placed under the recording's own."""
    rough, others = sounding.roughly(), list(range(len(poses.errors)))
    level = rough.searched(rough.places)
    while others:
        others.remove(number := most_strained(poses, rough, others, each))
        tried = likeliest_pose(poses, number, rough, each)
        moved = rough.following(rough.places.with_site(tried.site))
        gain = rough.searched(moved.places) - level
        # A law that is twice as wide as the errors sees only a part of the gain.
        if gain[rough.held_out].sum() <= WRONG_NATS / 4 * rough.observed.heard[rough.held_out, number].sum():
            break
        # Behind walls a station's ranges are late, and seem to come from further away. Moving it leaves them scattered.
        shares = moved.direct_shares()
        if shares[number] > 0.75 * np.nanmedian(shares):
            poses, rough, level = tried, moved, level + gain
    if poses.errors.any():
        sounding = Sounding.of(replace(sounding.places, site=poses.site), traffic).thinned()
    for number in np.flatnonzero(poses.errors.any(axis=1)).tolist():
        poses = fitted_pose(poses, number, sounding, each)
        sounding = sounding.following(replace(sounding.places, site=poses.site))
    return poses, sounding


def _why_no_survey(places: Places, traffic: Traffic) -> str | None:
    site, stations = places.site, len(places.site.stations)
    if len(traffic.paths) < FEWEST_TO_FIT:
        return f"a survey needs {FEWEST_TO_FIT} samples with a path, and there are {len(traffic.paths)}"
    if stations == 1 and not places.detours:
        return "nothing checks a lone station but the paths of an array round the buildings of a map"
    if stations > 1 and not (
        places.detours or site.readings or spare_readings(np.ones(stations, bool), site) > 0
    ):
        return "the stations only just fix a position, and so cannot check each other"
    return None


def _unknown(stated: Sounding) -> list[str]:
    places, unknown = stated.places, []
    if places.site.clock != "absolute":
        hidden = (
            "a delay that all stations share" if places.site.clock == "shared" else "any delay of a station"
        )
        unknown.append(f"{hidden}, which the unknown clock hides")
    if len(places.site.stations) == 1:
        unknown.append("whether it is the station or the map that is misplaced; the map is taken to be right")
    if places.storeys:
        unknown.append("the whole map, since one of several storeys is not surveyed")
    elif places.buildings and not places.buildings.empty:
        seen = (
            "that no path meets" if places.detours else "one by one, since no reflection off them is resolved"
        )
        unknown.append(f"the walls and heights of the map {seen}")
    return unknown
