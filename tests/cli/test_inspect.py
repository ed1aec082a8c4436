import subprocess
import sys

import numpy as np
import pytest

from radios import Field
from sites import outside_data
from unilocpro.cli.main import main


def test_inspect_needs_neither_a_site_nor_ray(tmp_path):
    Field().through_a_real_radio().save(tmp_path)
    (tmp_path / "csi.npy").rename(tmp_path / "<b>.npy")
    script = "import sys, unilocpro.cli.main as cli; cli.main(['inspect', '<b>.npy', '--out=health.html']); "
    script += "print(sorted({'ray', 'tensorflow'} & set(sys.modules)))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "40 samples of 24 antennas by 96 subcarriers" in printed and printed.endswith("[]\n")
    assert "1 of 24 antennas: 7" in printed and "8 of 96 subcarriers: 0-3, 48, 93-95" in printed
    page = (tmp_path / "health.html").read_text()
    assert page.count("data:image/png") >= 12 and "&lt;b&gt;.npy" in page and "<b>.npy" not in page


@pytest.mark.parametrize(("value", "found"), [(0, "all-zero"), (np.nan, "not-finite")])
def test_inspect_says_when_a_file_holds_nothing(tmp_path, capsys, value, found):
    np.save(tmp_path / "csi.npy", np.full((5, 8, 32), value, complex))
    assert main(["inspect", str(tmp_path / "csi.npy"), f"--out={tmp_path}/health.html"]) == 0
    assert f"5 {found}" in capsys.readouterr().out


def test_inspect_opens_measured_samples(capsys):
    assert main(["inspect", str(outside_data("kuleuven-ula"))]) == 0
    assert "3 samples of 64 antennas by 100 subcarriers" in capsys.readouterr().out
