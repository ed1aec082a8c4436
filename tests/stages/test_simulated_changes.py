from dataclasses import replace

import numpy as np
import pyarrow as pa

from sites import direct_paths, make_site
from unilocpro.radio.impairments import simulated_front_end
from unilocpro.radio.omp import estimate_paths
from unilocpro.settings.simulation import Channel, Radio
from unilocpro.stages.simulation import SimulatedCsi
from unilocpro.storage.columns import path_columns
from unilocpro.storage.folder import Folder
from unilocpro.storage.outputs import Output

SITE = make_site(32, antennas=4)
PATHS = direct_paths(np.column_stack([np.zeros(200), np.linspace(10, 90, 200)]), SITE)


def simulated(folder, **keys):
    channels, radio = Output.keyed(Folder(str(folder)), "channels", 1, shards=2), Radio(**keys)
    for shard in range(2):
        channels.write(shard, pa.table(path_columns(PATHS[100 * shard : 100 * shard + 100])))
    front_end = simulated_front_end(radio, SITE, np.random.default_rng(0))
    return SimulatedCsi(200, channels, SITE, Channel(radio=radio), [front_end], (0, 0), None)


def whole(csi):
    return np.concatenate([part for shard in range(2) for part in csi.read(shard)])


def test_a_simulated_radio_restarts_at_the_same_rows_however_it_is_read(tmp_path):
    csi = simulated(tmp_path, restarts=3)
    turns = (whole(csi) / whole(replace(csi, channel=Channel())))[..., 0]
    np.testing.assert_allclose(turns**4, 1, atol=1e-4)
    assert np.flatnonzero(np.abs(np.diff(turns, axis=0)).max(axis=1) > 0.1).tolist() == [49, 99, 149]
    np.testing.assert_array_equal(csi.read_range(90, 160), whole(csi)[90:160])


def test_a_simulated_advance_takes_off_whole_steps(tmp_path):
    length_m = estimate_paths(whole(simulated(tmp_path, timing_advance_m=20))[::10], SITE).length_m[:, 0]
    steps = (PATHS.length_m[::10, 0] - length_m) / 20
    np.testing.assert_allclose(steps, steps.round(), atol=1e-3)
    assert steps.max() > 2.5 and length_m.min() > 20 and length_m.max() < 40
