import subprocess
import sys

import pytest

CALLED = "from unilocpro.compiled import leaf\nfrom numbers_ import STEP\n\n@leaf\ndef step():\n    return STEP + 1\n"
CALLER = "from unilocpro.compiled import kernel\nfrom called import step\n\n@kernel\ndef run():\n    return step()\n"


@pytest.mark.parametrize(
    ("file", "text"), [("called.py", CALLED.replace("+ 1", "+ 20")), ("numbers_.py", "STEP = 20\n")]
)
def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path, file, text):
    def answer():
        code = "from caller import run; print(run(), sum(run.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    for name, first in (("called.py", CALLED), ("caller.py", CALLER), ("numbers_.py", "STEP = 1\n")):
        (tmp_path / name).write_text(first)
    assert [answer(), answer()] == [["2", "0"], ["2", "1"]]
    (tmp_path / file).write_text(text)
    assert answer() == ["21", "0"]
