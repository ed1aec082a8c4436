import os
import subprocess
import sys

import pytest

AFTER_COMPILING = """
from unilocpro.dissimilarity.gospa import _gospa_pairs
from unilocpro.radio.fitting.pursuit import pursue
from unilocpro.stages.kernels import await_kernels, check_kernels

await_kernels()
check_kernels()
print([(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)) for kernel in (pursue, _gospa_pairs)])
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True).splitlines()[-1]


@pytest.mark.slow
def test_on_a_fresh_install_kernels_come_from_the_cache_and_are_not_compiled_in_place(tmp_path):
    assert python(AFTER_COMPILING, NUMBA_CACHE_DIR=str(tmp_path)) == "[(1, 0), (1, 0)]"


def test_the_driver_does_not_import_tensorflow():
    code = "import sys, unilocpro.experiments.run, unilocpro.experiments.sweep; "
    code += "from unilocpro.learning.methods import FAMILIES, Method; [Method.named(name).needs for name in FAMILIES]; "
    code += "print('tensorflow' in sys.modules)"
    assert python(code) == "False"
