import numpy as np
import shapely

from sites import direct_paths, make_site
from unilocpro.maps.prior import draw_positions
from unilocpro.metrics.plausibility import site_fault
from unilocpro.radio.geometry import at_nominal_range
from unilocpro.settings.estimation import Estimation


def test_a_wrong_site_is_noticed_and_its_cause_named():
    site, mapped = make_site(), shapely.box(10, 10, 60, 40)
    paths = direct_paths(draw_positions(mapped, 200, np.random.default_rng(0)), site)
    assert site_fault(paths, site, Estimation(), mapped) is None
    in_feet = shapely.transform(shapely.box(10, 10, 60, 40), lambda xy: xy / 0.3048)
    normalised = type(paths)(paths.gain, paths.cosine, 0 * paths.length_m, paths.count)
    cases = {
        "facing points away": (paths, make_site(facing=(0, -1, 0)), mapped),
        "axis is reversed": (paths, make_site(axis=(-1, 0, 0)), mapped),
        "quarter turn": (paths, make_site(axis=(0, -1, 0), facing=(1, 0, 0)), mapped),
        "feet": (paths, site, in_feet),
        "normalised delays": (normalised, site, mapped),
    }
    for cause, (seen, believed, area) in cases.items():
        assert cause in site_fault(seen, believed, Estimation(), area).message
    np.testing.assert_allclose(
        at_nominal_range(normalised, site).length_m, at_nominal_range(paths, site).length_m
    )
