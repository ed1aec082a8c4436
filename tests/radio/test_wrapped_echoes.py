import numpy as np
import pytest

from courtyard import court_site
from unilocpro.radio.geometry import first_arrival
from unilocpro.radio.paths import PathSets
from unilocpro.settings.estimation import Estimation


@pytest.mark.parametrize(
    ("clock", "lead_m", "first"), [("shared", 130, 1), ("shared", 40, 0), ("absolute", 130, 0)]
)
def test_without_a_clock_a_very_late_echo_is_not_the_first_arrival(clock, lead_m, first):
    length_m = 208 + np.array([-lead_m, 0.0, 9, 20, 31, 44, 60])
    gain = np.array([0.2, 1, 0.5, 0.5, 0.4, 0.3, 0.3], complex)
    paths = PathSets.from_flat(gain, np.zeros((7, 2)), length_m, np.array([7]))
    assert first_arrival(paths, court_site().model_copy(update={"clock": clock}), Estimation()) == [first]
