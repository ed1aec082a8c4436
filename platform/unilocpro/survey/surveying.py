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
from unilocpro.survey.blocks import Block, blocks_of, buildings_of, views
from unilocpro.survey.findings import Finding
from unilocpro.survey.guesses import conjugates
from unilocpro.survey.mixups import mixups
from unilocpro.survey.placement import placed_map
from unilocpro.survey.poses import Poses, fitted_pose, likeliest_pose, most_strained
from unilocpro.survey.sounding import Each, Sounding, Traffic
from unilocpro.survey.structures import mended_blocks

MOST_SAMPLES, STEPS, _ROUNDS = 800, 6, 3
# No building is a prism and no echo is unbiased, so some change to a right description always helps a little. A wrong one
# costs each sample at least one bit.
_WRONG_NATS = float(np.log(2))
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
    if end.held_out_evidence > start.held_out_evidence + (0 if checked else _WRONG_NATS):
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
    places, lone = sounding.places, len(poses.errors) == 1
    if not lone:
        poses, sounding = _several_poses(poses, sounding, traffic, each)
    findings: list[Finding] = []
    if not lone and places.buildings and not places.buildings.empty:
        places, findings = placed_map(sounding)
    places = replace(places, site=poses.site)
    if not places.detours or places.buildings is None:
        return places, [*poses.findings(), *findings]
    blocks, plan, users = blocks_of(places.buildings), places.buildings.plan, sounding.peak[:, :2]

    def described(blocks: list[Block]) -> Places:
        """With only the buildings that matter, which is quicker."""
        matter = views(blocks, users, places.stations.positions[:, :2] + places.origin[:2])[1]
        return replace(
            places, site=poses.site, buildings=buildings_of([blocks[number] for number in matter], plan)
        )

    stated = blocks
    sounding = Sounding.of(places, traffic) if findings else sounding
    for done in range(_ROUNDS):
        sounding = Sounding.of(described(blocks), traffic) if done else sounding
        # The pose is fitted against the stated map, and again once that is mostly mended.
        if lone and done in (0, _ROUNDS - 1):
            poses = fitted_pose(poses, 0, sounding.searching(), each)
            if poses.site != sounding.places.site:
                sounding = Sounding.of(sounding.places.with_site(poses.site), traffic)
        sounding = replace(sounding, places=described(blocks))
        changed = mended_blocks(blocks, sounding, each)
        gain = sounding.evidence(described(changed)) - sounding.evidence(sounding.places)
        on_round(done + 1)
        # Where something else was found wrong, the map gets no benefit of the doubt.
        doubted = blocks is not stated or poses.errors.any() or bool(findings)
        if gain[sounding.held_out].mean() <= (0 if doubted else _WRONG_NATS):
            break
        blocks = changed
    findings += [finding for block in blocks for finding in block.findings()]
    buildings = buildings_of(blocks, plan) if blocks is not stated else places.buildings
    return replace(places, site=poses.site, buildings=buildings), [*poses.findings(), *findings]


def _several_poses(poses: Poses, sounding: Sounding, traffic: Traffic, each: Each) -> tuple[Poses, Sounding]:
    """Wrong stations are found one by one under a rough law, and then placed under the recording's own."""
    rough, others = sounding.roughly(), list(range(len(poses.errors)))
    while others:
        others.remove(number := most_strained(poses, rough, others, each))
        tried = likeliest_pose(poses, number, rough, each)
        moved = rough.following(rough.places.with_site(tried.site))
        gain = rough.searched(moved.places) - rough.searched(rough.places)
        # A law that is twice as wide as the errors sees only a part of the gain.
        if gain[rough.held_out].sum() <= _WRONG_NATS / 4 * rough.observed.heard[rough.held_out, number].sum():
            break
        # Behind walls a station's ranges are late, and seem to come from further away. Moving it leaves them scattered.
        shares = moved.direct_shares()
        if shares[number] > 0.75 * np.nanmedian(shares):
            poses, rough = tried, moved
    if poses.errors.any():
        sounding = Sounding.of(replace(sounding.places, site=poses.site), traffic)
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
    if places.buildings and not places.buildings.empty:
        seen = (
            "that no path meets" if places.detours else "one by one, since no reflection off them is resolved"
        )
        unknown.append(f"the walls and heights of the map {seen}")
    return unknown
