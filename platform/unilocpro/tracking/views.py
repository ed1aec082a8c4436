"""Addresses in MLflow's pages, and the view of the runs' table on which a user should land."""

import json

LOCAL_PORT = 5000
_VIEW = "errors"
# Without it, MLflow shows its pages for language models.
_WORKFLOW = "workflowType=machine_learning"
_COLUMNS = (
    "tags.`method`",
    "metrics.`all_mae_m`",
    "metrics.`nlos_mae_m`",
    "metrics.`median_radius_m`",
    "metrics.`held_out_evidence`",
)
EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{_VIEW}": json.dumps({"selectedColumns": _COLUMNS}),
}


def runs_link(server: str, experiment: str) -> str:
    return f"{server.rstrip('/')}/#/experiments/{experiment}/runs?{_WORKFLOW}&viewStateShareKey={_VIEW}"


def run_link(server: str, experiment: str, run: str) -> str:
    return f"{server.rstrip('/')}/#/experiments/{experiment}/runs/{run}?{_WORKFLOW}"
