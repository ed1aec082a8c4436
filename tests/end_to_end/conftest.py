import pytest

from end_to_end.harness import TINY, unilocpro


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """A real run through Ray, Sionna, TensorFlow and MLflow: its working folder and what it printed."""
    folder = tmp_path_factory.mktemp("first")
    return folder, unilocpro("run", TINY, cwd=folder)


@pytest.fixture(scope="session")
def finished(first_run):
    return first_run[0]
