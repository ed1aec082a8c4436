"""Join a node to the Ray head at the given address.

`ray start` joins only after giving up the setting that keeps every service on loopback. This is how Ray's own
`cluster_utils` adds a node.
"""

import signal
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams

if __name__ == "__main__":
    ports = {"min_worker_port": 0, "max_worker_port": 0, "dashboard_agent_listen_port": 0}
    node = Node(
        RayParams(gcs_address=sys.argv[1], num_cpus=1, object_store_memory=300_000_000, **ports), head=False
    )
    print("Ray runtime started", flush=True)
    signal.pause()
