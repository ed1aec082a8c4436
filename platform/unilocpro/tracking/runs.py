"""Send a finished run to MLflow: a child run and a registered model for each method."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path

from unilocpro.formats.models.model_files import encode_model
from unilocpro.locating.locator import Locator
from unilocpro.reporting.results import RunResult
from unilocpro.tracking import archived_model
from unilocpro.tracking.tracker import Tracker

_SERVING_NEEDS = ("mlflow", "numba", "numpy", "pydantic", "pyyaml", "scipy", "shapely", "threadpoolctl")


def log_run(
    tracker: Tracker,
    parent: str,
    result: RunResult,
    files: Mapping[str, bytes],
    locators: Mapping[str, Locator],
) -> None:
    tracker.files(parent, files)
    # The table of runs shows only the parents at first, so each stands for one of its methods.
    shown = next((method for method in result.methods if method.name == result.trusted), result.methods[-1])
    tracker.tag(parent, "method", shown.name)
    tracker.metrics(parent, shown.scores)
    for method in result.methods:
        scores = method.scores
        tracker.metrics(parent, {f"{method.name}/{name}": value for name, value in scores.items()})
        run = tracker.start(method.name, result.settings | {"method": method.name}, parent)
        tracker.tag(run, "method", method.name)
        tracker.metrics(run, scores)
        tracker.curves(run, method.curves)
        tracker.files(
            run,
            {
                name: files[name]
                for kind in ("estimates", "loss")
                if (name := f"{kind}-{method.name}.png") in files
            },
        )
        register_model(tracker, run, result.name, locators[method.name])
        tracker.end(run, "FINISHED")
    for case in (case for study in result.studies for case in study.cases):
        run = tracker.start(case.title, case.settings | {"method": case.method.name}, parent)
        tracker.metrics(
            run, case.method.scores | {f"paper_{name}": value for name, value in case.paper.items()}
        )
        tracker.curves(run, case.method.curves)
        tracker.end(run, "FINISHED")


def register_model(tracker: Tracker, run: str, pipeline_name: str, locator: Locator) -> None:
    """As a new version of the registered model PIPELINE-METHOD."""
    name = re.sub(r"[^\w.-]", "_", f"{pipeline_name}-{locator.method}")
    tracker.attempt(partial(_register, tracker, run, name, locator))


def _register(tracker: Tracker, run: str, name: str, locator: Locator) -> None:
    import mlflow.pyfunc
    from mlflow.exceptions import MlflowException
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema

    client = tracker.client
    columns = {"x": "double", "y": "double", "branch": "string", "status": "string", "radius_m": "double"}
    columns["reason"] = "string"
    with tempfile.TemporaryDirectory() as scratch:
        stored, packaged = Path(scratch) / "locator", Path(scratch) / "model"
        stored.mkdir()
        for file, content in encode_model(locator).items():
            (stored / file).write_bytes(content)
        loader = Path(shutil.copy(archived_model.__file__, Path(scratch) / "unilocpro_loader.py"))
        # The package travels inside the model, because no package index has it.
        mlflow.pyfunc.save_model(
            str(packaged),
            loader_module=loader.stem,
            data_path=str(stored),
            code_paths=[str(loader), str(archived_model.pack(Path(__file__).parents[1], Path(scratch)))],
            # MLflow would refuse every type of number but one, so the input is described and not enforced.
            metadata=None if locator.site.readings else {"input_shape": [-1, *locator.site.csi_shape, 2]},
            signature=ModelSignature(
                None, Schema([ColSpec(kind, column) for column, kind in columns.items()])
            ),
            pip_requirements=[f"{package}=={version(package)}" for package in _SERVING_NEEDS],
        )
        client.log_artifacts(run, str(packaged), "model")
    try:
        client.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    client.create_model_version(name, f"{client.get_run(run).info.artifact_uri}/model", run)
