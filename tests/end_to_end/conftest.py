import pytest
from filelock import FileLock

from end_to_end.harness import TINY, unilocpro


@pytest.fixture(scope="session")
def finished(tmp_path_factory, worker_id):
    """The working folder of a real run through Ray, Sionna, TensorFlow and MLflow. All test processes share it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "first"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "stdout").exists():
            printed = unilocpro("run", TINY, cwd=folder)
            (folder / "stderr").write_text(printed.stderr)
            (folder / "stdout").write_text(printed.stdout)
    return folder
