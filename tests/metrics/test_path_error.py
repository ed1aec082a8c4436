from dataclasses import replace

import numpy as np

from sites import block_site
from unilocpro.maps.detours import Detours
from unilocpro.maps.prior import crowded, draw_positions
from unilocpro.metrics.label_free import map_mismatch_m
from unilocpro.metrics.path_error import PathJudge
from unilocpro.radio.geometry import model_based_positions
from unilocpro.reporting.results import MethodResult
from unilocpro.reporting.trust import trust, trust_by_agreement
from unilocpro.settings.estimation import Estimation

SITE, BUILDINGS, REGIONS = block_site()


def test_the_path_error_ranks_estimates_of_uneven_users_on_a_rough_map():
    rng = np.random.default_rng(0)
    true = draw_positions(REGIONS.nlos, 600, rng, crowded(REGIONS.nlos, None, 50))
    paths = Detours.to(true, BUILDINGS, SITE).paths
    true, paths = true[paths.count > 0], paths[paths.count > 0]
    rough = BUILDINGS.moved(rng.normal(0, BUILDINGS.per_surface(0.5, 1.0)))
    judge = PathJudge.of(paths, np.zeros(len(paths), bool), rough, REGIONS, None, SITE, Estimation())
    even = draw_positions(REGIONS.nlos, len(true), rng)
    noisy = [true + rng.normal(0, spread_m, true.shape) for spread_m in (0, 0.5, 2)]
    errors_m = [judge.error_m(estimates) for estimates in (*noisy, even)]
    assert errors_m == sorted(errors_m) and errors_m[0] < 1 and errors_m[-1] > 8
    assert judge.error_m(model_based_positions(paths, SITE)) > errors_m[1]
    assert map_mismatch_m(even, REGIONS, None) < map_mismatch_m(true, REGIONS, None)


def scored(name, score_m, path_error_m=1.0):
    diagnostics = {"label_free_m": score_m, "path_error_m": path_error_m}
    return MethodResult(name, np.zeros((0, 2)), False, False, None, None, diagnostics, {}, 0.0)


def test_the_verdict_names_the_best_label_free_method_or_says_that_none_will_do():
    supervised = replace(scored("fingerprinting", 0.1), uses_labels=True)
    assert trust([scored("uniloc", 2), scored("unilocpro", 1), supervised], REGIONS).method == "unilocpro"
    bad = trust([scored("model-based", 9), scored("unilocpro", 7)], REGIONS)
    assert bad.method is None and bad.alarming and "no method" in bad.sentence
    assert trust([scored("unilocpro", 1), scored("unilocpro-twin", 7)], REGIONS).failed == ("unilocpro-twin",)
    unknown = trust([scored("unilocpro", 0.5, path_error_m=None)], REGIONS)
    assert unknown.method is None and not unknown.alarming


def test_where_paths_are_not_resolved_the_stations_agreement_and_the_radii_decide():
    def placed(name, radius_m, share):
        nothing, radii_m = np.zeros((3, 2)), np.full(3, radius_m)
        return MethodResult(
            name, nothing, False, False, None, None, {"los_share": share}, {}, 0.0, radius_m=radii_m
        )

    assert (
        trust_by_agreement([placed("model-based", 0.3, 0.9), placed("unilocpro", 0.2, 0.9)]).method
        == "unilocpro"
    )
    assert trust_by_agreement([placed("model-based", 0.3, 0.2)]).alarming
