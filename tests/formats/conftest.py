from pathlib import Path

import numpy as np
import pytest

from unilocpro.formats.csi.opening import open_csi
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


@pytest.fixture(scope="session")
def make_site():
    def make(antennas=6, subcarriers=9, position=(0, -9, 20), **others):
        station = {"position": position, "antennas": antennas, "axis": (1, 0, 0), "facing": (0, 1, 0)}
        if not isinstance(antennas, int):
            station["second_axis"] = (0, 0, 1)
        values = {"carrier_hz": 10e9, "subcarrier_spacing_hz": 960e3, "subcarriers": subcarriers}
        return Site.parse(values | {"base_station": station} | others, "test")

    return make


@pytest.fixture(scope="session")
def site(make_site):
    return make_site()


@pytest.fixture(scope="session")
def csi():
    """Five samples of small whole numbers, which every dtype holds exactly."""
    real, imag = np.random.default_rng(0).integers(-99, 99, (2, 5, 6, 9))
    values = real + 1j * imag
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def load(site):
    """Read a whole source, in two parts so that random access is exercised too."""

    def read(path, site=site, **options):
        with open_csi(path, site, ImportOptions(**options)) as source:
            tail, head = source.read(2, len(source)), source.read(0, 2)
        assert head.flags.c_contiguous and head.flags.writeable
        return np.concatenate([head, tail])

    return read


@pytest.fixture(scope="session")
def outside_data():
    def find(name):
        folder = Path(__file__).parents[3] / "shared/data" / name
        if not folder.is_dir():
            pytest.skip(f"the outside data set {name} is not here")
        return folder

    return find
