"""A map's buildings and a lone station's pose, in rounds. Each round puts more samples in their right places."""

from collections.abc import Callable
from dataclasses import replace

from unilocpro.belief.places import Places
from unilocpro.survey.blocks import Block, blocks_of, buildings_of, views
from unilocpro.survey.findings import Finding
from unilocpro.survey.poses import Poses, fitted_pose
from unilocpro.survey.sounding import WRONG_NATS, Each, Sounding, Traffic
from unilocpro.survey.structures import mended_blocks

ROUNDS = 3


def mended_in_rounds(
    poses: Poses,
    sounding: Sounding,
    traffic: Traffic,
    each: Each,
    on_round: Callable[[int], None],
    *,
    doubted: bool,
) -> tuple[Places, list[Finding]]:
    """`sounding` is of `poses.site`. A `doubted` description has already been found wrong in something else."""
    places, lone = sounding.places, len(poses.errors) == 1
    assert places.buildings is not None
    stated, plan, users = blocks_of(places.buildings), places.buildings.plan, sounding.peak[:, :2]

    def described(blocks: list[Block]) -> Places:
        """With only the buildings that matter, which is quicker."""
        matter = views(blocks, users, places.stations.positions[:, :2] + places.origin[:2])[1]
        buildings = buildings_of([blocks[number] for number in matter], plan)
        return replace(places, site=poses.site, buildings=buildings)

    blocks = sounded = stated
    for done in range(ROUNDS):
        if blocks is not sounded:
            sounding, sounded = Sounding.of(described(blocks), traffic), blocks
        # The pose is searched for against the stated map, or else once that is mended, and is then only refined.
        if lone and (not done or (done == 1 and blocks is not stated and not poses.errors.any())):
            poses = fitted_pose(poses, 0, sounding.searching(), each)
            if poses.site != sounding.places.site:
                sounding = Sounding.of(sounding.places.with_site(poses.site), traffic)
        elif lone and poses.errors.any() and blocks is not stated:
            poses = fitted_pose(poses, 0, sounding, each)
            sounding = sounding.following(sounding.places.with_site(poses.site))
        # Under a wrong map, hidden samples are misplaced, and would bend buildings to suit those places.
        voters = replace((sounding if done else sounding.in_sight()).thinned(), places=described(blocks))
        changed = mended_blocks(blocks, voters, replace(sounding, places=voters.places), each)
        gain = voters.evidence(described(changed)) - voters.evidence(voters.places)
        on_round(done + 1)
        doubted = doubted or blocks is not stated or bool(poses.errors.any())
        if gain[voters.held_out].mean() > (0 if doubted else WRONG_NATS):
            blocks = changed
        elif done:
            break
    buildings = buildings_of(blocks, plan) if blocks is not stated else places.buildings
    findings = [*poses.findings(), *(finding for block in blocks for finding in block.findings())]
    return replace(places, site=poses.site, buildings=buildings), findings
