"""What the package's description and the benchmarks claim."""

import tomllib
from pathlib import Path

import numpy as np
from packaging.specifiers import SpecifierSet

from benchmarks.agreement import compare_steps

ROOT = Path(__file__).parents[1]


def test_only_pythons_for_which_the_pins_have_wheels_are_admitted():
    admitted = SpecifierSet(
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    )
    assert [minor for minor in range(8, 20) if f"3.{minor}.0" in admitted] == [11, 12, 13]
    assert "h5py==3.14.0" in (ROOT / "constraints.txt").read_text(), "a newer h5py may allow Python 3.14"


def test_a_benchmarks_gradients_must_have_one_direction_and_size():
    gradient = np.array([[1.0, 0]])
    others = ([[1, 0.01]], [[0.9, 0.436]], [[2, 0]])
    assert [compare_steps(1, gradient, 1, np.array(other))[0] for other in others] == [True, False, False]
    assert not compare_steps(1, gradient, 1.1, gradient)[0]


def test_the_readme_says_what_flatters_the_simulated_figures():
    limits = " ".join((ROOT / "README.md").read_text().partition("## Accuracy")[2].split())
    assert all(words in limits for words in ("same ray tracer", "true size", "exact odometry"))
