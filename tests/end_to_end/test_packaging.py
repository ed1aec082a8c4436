import os
import subprocess
import sys
import zipfile

from end_to_end.harness import ROOT


def test_a_wheel_carries_the_built_in_definitions_and_works_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "installed")
    script = """
import unilocpro.reporting.page
from unilocpro.formats.settings import pipeline_file
print(pipeline_file.find_definition("tune", "paper-parameters", pipeline_file.Path()))
print(pipeline_file.read_pipeline("quickstart", {}).site.map)
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    sweep, scene = printed.splitlines()
    assert sweep.startswith(str(tmp_path / "installed")) and scene == "simple_street_canyon"
