import subprocess
import sys

LITTERING = """
import gc, ray
from unilocpro.runtime.session import connected, ray_prepared
from unilocpro.settings.pipeline import Resources

with ray_prepared(None), connected(Resources(cpus=1)) as release:
    gc.freeze()
    references = [ray.put(number) for number in range(2000)]
    release()
    while references:
        cycle = [references.pop()]
        cycle.append(cycle)
        del cycle
        [[] for _ in range(5000)]
print("finished", gc.isenabled())
"""


def test_rays_leftovers_do_not_end_a_run_that_goes_on_while_ray_stops():
    done = subprocess.run([sys.executable, "-c", LITTERING], capture_output=True, text=True, timeout=300)
    assert done.stdout == "finished True\n", done.stderr
