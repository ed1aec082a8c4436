import numpy as np
import yaml

from antenna_layouts import circle
from unilocpro.formats.settings.pipeline_file import pipeline_yaml, read_pipeline


def test_each_way_to_describe_an_array_replaces_an_inherited_one(tmp_path):
    ring = read_pipeline("quickstart", {"site.base_station.antenna_positions_m": circle(5, 0.01).tolist()})
    (tmp_path / "ring.yaml").write_bytes(pipeline_yaml(ring))
    assert ring.site.csi_shape[0] == 5 and read_pipeline(str(tmp_path / "ring.yaml"), {}) == ring

    panel = {"antennas": [4, 2], "azimuth_deg": 180}
    (tmp_path / "panel.yaml").write_text(
        yaml.safe_dump({"extends": "ring.yaml", "site": {"base_station": panel}})
    )
    station = read_pipeline(str(tmp_path / "panel.yaml"), {}).site.base_station
    assert station.frame is None and np.allclose(
        [*station.axes, station.front], [[-1, 0, 0], [0, 0, 1], [0, -1, 0]]
    )
