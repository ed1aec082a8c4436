"""Settings that keep the libraries from contacting hosts that the user did not name."""

import os

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "AWS_EC2_METADATA_DISABLED": "true",
}


def keep_private() -> dict[str, str]:
    """Apply them to this process, unless the user chose otherwise, and return them for its workers."""
    return {name: os.environ.setdefault(name, value) for name, value in _QUIET.items()}
