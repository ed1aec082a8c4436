"""A user's paths must not depend on who else is traced."""

import numpy as np
import pytest

from unilocpro.errors import UserNote
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.raytracing import tracer as tracing
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.raytracing.tracer import BATCH, Tracer
from unilocpro.settings.simulation import Tracing
from unilocpro.settings.site import SPEED_OF_LIGHT

QUICK = Tracing(rays=20_000)


def street():
    users = np.column_stack([np.linspace(5, 85, BATCH), np.linspace(-5, 7, BATCH)])
    return Tracer(scene_files("simple_street_canyon"), read_pipeline("quickstart", {}).site), users


def assert_same(paths, others):
    np.testing.assert_array_equal(paths.count, others.count)
    for user in range(len(paths.count)):
        (gain, _, range_m), (other_gain, _, other_m) = (each[[user]].flat()[:3] for each in (paths, others))
        np.testing.assert_allclose(np.sort(range_m), np.sort(other_m), rtol=1e-6)
        np.testing.assert_allclose(np.sort(abs(gain)), np.sort(abs(other_gain)), rtol=1e-4)


def test_a_users_paths_are_the_same_alone_in_company_and_in_any_order():
    tracer, users = street()
    together = tracer.trace(users, QUICK).paths
    assert_same(together[::-1], tracer.trace(users[::-1], QUICK).paths)
    for user in (0, 17, 49):
        assert_same(together[[user]], tracer.trace(users[[user]], QUICK).paths)


def test_no_path_is_missing_that_sionnas_own_table_keeps_and_none_comes_twice():
    tracer, users = street()
    ours = tracer.trace(users, QUICK).paths
    solver = tracing.import_sionna().PathSolver(deterministic=True)
    theirs = solver(tracer.scene, samples_per_src=QUICK.rays, refraction=False, diffraction=True)
    for user, delay_s in enumerate(np.array(theirs.tau, float).reshape(BATCH, -1)):
        range_m, their_m = ours[[user]].flat()[2], delay_s[delay_s >= 0] * SPEED_OF_LIGHT
        assert np.isin(their_m, range_m).all()
        assert np.isin(range_m, their_m).sum() == len(their_m)


def test_a_batch_that_fills_the_buffer_is_split(monkeypatch):
    tracer, users = street()
    roomy = tracer.trace(users[:2], QUICK).paths
    monkeypatch.setattr(tracing, "BATCH", 2)
    solver, candidates = tracer._solver, []
    solve = solver._image_method
    solver._image_method = lambda **step: candidates.append(step["paths"].buffer_size) or solve(**step)
    tracer.trace(users[:2], QUICK)
    # A small buffer stands in for a large scene: it holds either user's candidates, but not those of both.
    monkeypatch.setattr(tracing, "MOST_CANDIDATES", candidates[0] - 1)
    assert_same(roomy, tracer.trace(users[:2], QUICK).paths)
    assert len(tracer.scene.receivers) == 1


def test_a_user_who_fills_it_alone_is_told(monkeypatch):
    tracer, users = street()
    monkeypatch.setattr(tracing, "BATCH", 1)
    monkeypatch.setattr(tracing, "MOST_CANDIDATES", 10)
    with pytest.warns(UserNote, match=r"left out\. Lower tracing\.depth"):
        tracer.trace(users[:1], QUICK)
