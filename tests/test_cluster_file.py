import json
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml

CLUSTER = yaml.safe_load((Path(__file__).parents[1] / "cluster.yaml").read_text())
SCHEMA = json.loads((Path(find_spec("ray").origin).parent / "autoscaler/ray-schema.json").read_text())


def test_the_cluster_file_fits_rays_schema():
    jsonschema.validate(CLUSTER, SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(CLUSTER | {"max_wrokers": 1}, SCHEMA)
    groups = CLUSTER["available_node_types"]
    assert CLUSTER["head_node_type"] in groups
    assert sum(group.get("max_workers", 0) for group in groups.values()) <= CLUSTER["max_workers"]


def test_ray_adds_no_commands_of_its_own():
    defaults = yaml.safe_load(
        (Path(find_spec("ray").origin).parent / "autoscaler/aws/defaults.yaml").read_text()
    )
    filled = {key for key, value in defaults.items() if key.endswith("_commands") and value}
    assert "head_setup_commands" in filled and filled <= CLUSTER.keys()


def test_no_node_is_open_to_the_internet():
    assert CLUSTER["provider"]["use_internal_ips"]
    for group in CLUSTER["available_node_types"].values():
        (interface,) = group["node_config"]["NetworkInterfaces"]
        # Without a group of the user's own, Ray would create one that admits SSH from anywhere.
        assert interface["Groups"] and interface["AssociatePublicIpAddress"] is False
    assert "--dashboard-host=127.0.0.1" in CLUSTER["head_start_ray_commands"][-1]
