import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from ray import cloudpickle

import unilocpro
from unilocpro.runtime.progress import Progress, Stopwatch
from unilocpro.runtime.versions import Code, code_probe, mismatch
from unilocpro.tracking.archived_model import pack, unpacked

PACKAGE, OWN = Path(unilocpro.__file__).parent, Code(*code_probe()()[1:])


def answer_of_a_node_with(folder):
    """Without site-packages, so the probe can rely on nothing but what it was sent as."""
    code = "import pickle, sys; print(*pickle.loads(sys.stdin.buffer.read())(), sep='|', end='')"
    pickler = folder / "library/ray"
    shutil.copytree(Path(cloudpickle.__file__).parent, pickler / "cloudpickle", dirs_exist_ok=True)
    (pickler / "cloudpickle/__init__.py").write_text("")
    path = os.pathsep.join([str(folder), str(pickler.parent)])
    sent, environment = cloudpickle.dumps(code_probe()), os.environ | {"PYTHONPATH": path}
    told = subprocess.check_output(
        [sys.executable, "-S", "-c", code], input=sent, env=environment, cwd=folder
    )
    return tuple(told.decode().split("|"))


def test_a_models_archive_holds_the_same_code_and_an_edit_is_named(tmp_path):
    folder = unpacked(archive := pack(PACKAGE, tmp_path))
    assert unpacked(archive) == folder and (folder / "unilocpro/reporting/base.html.jinja").exists()
    assert OWN.version == unilocpro.__version__
    assert mismatch("10.0.0.5", answer_of_a_node_with(folder), OWN) is None
    with (folder / "unilocpro/errors.py").open("a") as file:
        file.write("\n")
    assert "Install the same code" in mismatch("10.0.0.5", answer_of_a_node_with(folder), OWN)


@pytest.mark.parametrize(("installed", "told"), [(True, "has unilocpro 0.1.0"), (False, "does not have")])
def test_a_node_of_an_earlier_release_or_of_none_is_named_with_both_versions(tmp_path, installed, told):
    if installed:
        (tmp_path / "unilocpro").mkdir()
        (tmp_path / "unilocpro/__init__.py").write_text("")
    answer = answer_of_a_node_with(tmp_path)
    said = mismatch("10.0.0.5", answer, OWN)
    assert all(part in said for part in (answer[0], "10.0.0.5", told, unilocpro.__version__))


def test_the_times_of_stages_that_run_side_by_side_add_up():
    watch = Stopwatch(Progress(), iter([0, 4, 4, 7, 9, 10, 11, 30]).__next__)
    for word in [("a", 0), ("b", 0), ("a", 1), ("b", 1), ("a", 2), ("models", 0), ("train x", 2)]:
        watch.advance(*word, 2)
    assert watch.seconds == {"start": 4, "a": 4, "b": 2, "other": 1, "training": 19}
