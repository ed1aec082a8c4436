import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from courtyard import heard, yard_site
from unilocpro.locating import blocks
from unilocpro.locating.blocks import blocks_of, in_order, positions_in_order
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.locating.receiver import Measured
from unilocpro.motion.timeline import Timeline


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    lengths=st.lists(st.sampled_from([1, 30, 499, 700, 5000, 5001, 12_345]), max_size=5),
    untimed=st.integers(0, 600),
)
def test_each_sample_is_answered_once_and_only_long_walks_are_cut(lengths, untimed):
    rng = np.random.default_rng(untimed)
    trajectory = rng.permutation(np.repeat(np.arange(len(lengths) + 1), [*lengths, untimed]))
    time_s = np.where(trajectory < len(lengths), rng.random(len(trajectory)), np.nan)
    each = blocks_of(len(trajectory), Timeline.of(time_s, trajectory))
    assert in_order(each, [block.rows for block in each]).tolist() == list(range(len(trajectory)))
    for block in (block for block in each if block.timeline):
        assert len(block.rows) <= 5500 and (block.timeline.time_s == time_s[block.rows]).all()
        for walk, count in zip(*np.unique(trajectory[block.rows], return_counts=True), strict=True):
            assert count == lengths[walk] or lengths[walk] > 5000


def test_a_walk_in_pieces_is_located_as_it_is_whole(monkeypatch):
    monkeypatch.setattr(blocks, "_LONGEST_WALK", 60)
    monkeypatch.setattr(blocks, "_MARGIN", 20)
    turn, site, flags = np.linspace(0, 6, 150), yard_site(), np.full(150, np.nan)
    true = np.column_stack([30 + 20 * np.cos(turn), 20 + 12 * np.sin(turn), np.full(150, 1.5)])
    measured, timeline = (
        Measured.of_paths(heard(true, site, 0)),
        Timeline.of(np.arange(150.0), np.zeros(150, int)),
    )
    locator, each = Locator(site).with_law(measured.paths, flags, timeline), blocks_of(150, timeline)
    parts = [locate(locator, measured[block.rows], flags[block.rows], block.timeline) for block in each]
    pieced, whole = positions_in_order(each, parts), locate(locator, measured, flags, timeline)
    assert len(each) == 3 and (pieced.status == whole.status).all()
    assert np.max(np.linalg.norm(pieced.xy - whole.xy, axis=1) / whole.radius_m) < 0.3
