"""Pipeline and sweep files, by built-in name or by path."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.opening import completed
from unilocpro.formats.settings.site_file import read_site, resolve_site
from unilocpro.formats.settings.study_names import with_names_joined, with_names_restored
from unilocpro.formats.settings.yaml_files import read_yaml
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.pipeline import RUN_SECTIONS, Pipeline, with_changes
from unilocpro.settings.station import replaced_keys
from unilocpro.settings.sweep import Sweep

_PACKAGE = Path(__file__).parents[2]
_FILE_KEYS = (
    "site",
    "site.map",
    "site.front_end",
    "site.terrain",
    "density",
    "data.file",
    "data.table",
    "data.offsets",
)
_LONGEST_CHAIN = 10


def built_in(kind: str) -> dict[str, Path]:
    """`kind` is pipelines or tune."""
    # A wheel carries the definitions inside the package; a checkout has them at its top.
    home = _PACKAGE / "builtin" if (_PACKAGE / "builtin").is_dir() else _PACKAGE.parents[1]
    return {file.stem: file for file in sorted((home / kind).glob("*.yaml"), key=lambda file: file.stem)}


def find_definition(kind: str, name: str, folder: Path) -> Path:
    """A built-in name, or a path that is taken from `folder`."""
    builtin = built_in(kind)
    path = folder / Path(name).expanduser()
    if name in builtin:
        return builtin[name]
    if not path.is_file():
        raise UserError(f"'{name}' is neither a file nor built in ({', '.join(builtin)})")
    return path.resolve()


def read_pipeline(name: str, changes: Mapping[str, Any], folder: Path = Path()) -> Pipeline:
    """Read a pipeline and apply `changes`, whose paths start at the working directory."""
    values = _merged(_inherited(name, folder, 0), changes, Path())
    recorded: Any = values.get("data")
    if _names_a_file(recorded):
        stored = None if "site" in values else dataset_site(Path(recorded["file"]))
        site = stored.model_dump() if stored else _completed(values.get("site") or {}, recorded)
        values |= {"site": site} if site else {}
    pipeline = Pipeline.parse(with_names_restored(values), name)
    if pipeline.site.readings and pipeline.data is None:
        raise UserError(
            f"{name}: only CSI can be simulated, for which the site needs carrier_hz, subcarrier_spacing_hz and "
            "subcarriers. For a table of readings, set data.file"
        )
    return pipeline.model_copy(update={"site": resolve_site(pipeline.site, Path())})


def read_sweep(name: str, changes: Mapping[str, Any]) -> tuple[Sweep, Pipeline]:
    """A change goes to the sweep if it names one of the sweep's keys, and otherwise to its pipeline."""
    path = find_definition("tune", name, Path())
    own = {key: value for key, value in changes.items() if key in Sweep.model_fields}
    sweep = Sweep.parse(read_yaml(path) | own, name)
    shared = _anchored(with_changes({}, with_names_joined(sweep.set)), path.parent)
    others = with_names_joined({key: value for key, value in changes.items() if key not in own})
    return sweep, read_pipeline(sweep.pipeline, with_changes(shared, others), path.parent)


def definition_files(kind: str, name: str, folder: Path = Path()) -> list[Path]:
    """A pipeline's or a sweep's file that reads well, and those that it builds on."""
    path = find_definition(kind, name, folder)
    values = read_yaml(path)
    parent = values.get("pipeline" if kind == "tune" else "extends")
    return [path, *(definition_files("pipelines", str(parent), path.parent) if parent else ())]


def pipeline_yaml(pipeline: Pipeline) -> bytes:
    """A file that gives `pipeline` again, wherever it lies."""
    return yaml.safe_dump(pipeline.model_dump(mode="json"), sort_keys=False, default_flow_style=None).encode()


def _inherited(name: str, folder: Path, depth: int) -> dict[str, Any]:
    if depth > _LONGEST_CHAIN:
        raise UserError(f"{name}: 'extends' goes round in a circle")
    path = find_definition("pipelines", name, folder)
    values = read_yaml(path)
    parent = values.pop("extends", None)
    for study in values["studies"].values() if isinstance(values.get("studies"), dict) else ():
        if isinstance(study, dict) and isinstance(study.get("cases"), list):
            study["cases"] = [_extended(case, path.parent, depth) for case in study["cases"]]
    return _merged(
        {} if parent is None else _inherited(str(parent), path.parent, depth + 1), values, path.parent
    )


def _extended(case: Any, folder: Path, depth: int) -> Any:
    """A study's case that `extends` a pipeline takes that one's settings, except its seed and those of a whole run."""
    if not isinstance(case, dict) or "extends" not in case or not isinstance(case.get("set", {}), dict):
        return case
    taken = _inherited(str(case["extends"]), folder, depth + 1)
    taken = {key: value for key, value in taken.items() if key not in (*RUN_SECTIONS, "seed")}
    return {key: value for key, value in case.items() if key != "extends"} | {
        "set": with_changes(taken, case.get("set", {}))
    }


def _merged(values: dict[str, Any], changes: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    changes = _anchored(with_changes({}, with_names_joined(changes)), folder)
    if isinstance(changes.get("site"), str):
        complete = partial(_completed, recorded=with_changes(values, changes).get("data"))
        changes["site"] = read_site(Path(changes["site"]), complete=complete).model_dump()
    inherited, given = (_station_in(own) for own in (values, changes))
    if stale := inherited.keys() & replaced_keys(given):
        kept = {key: value for key, value in inherited.items() if key not in stale}
        values = values | {"site": values["site"] | {"base_station": kept}}
    return with_changes(values, changes)


def _station_in(values: Mapping[str, Any]) -> dict[str, Any]:
    station = values["site"].get("base_station") if isinstance(values.get("site"), dict) else None
    return station if isinstance(station, dict) else {}


def _names_a_file(recorded: Any) -> bool:
    return isinstance(recorded, dict) and isinstance(recorded.get("file"), str)


def _completed(site: Any, recorded: Any) -> Any:
    """What is wrong with either is left for the pipeline's own check."""
    if not (isinstance(site, dict) and _names_a_file(recorded)):
        return site
    named = {key: str(recorded[key]) for key in ("format", "key", "offsets") if recorded.get(key)}
    return completed(site, Path(recorded["file"]), ImportOptions.model_validate(named))


def _anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make the paths in `values` absolute, so that they survive being merged with another file's."""
    if isinstance(values.get("data"), str):
        values = values | {"data": {"file": values["data"]}}
    for key in _FILE_KEYS:
        section, _, inner = key.partition(".")
        value = values.get(section)
        if inner:
            value = value.get(inner) if isinstance(value, dict) else None
        if isinstance(value, str) and (key != "site.map" or Path(value).suffix):
            values = with_changes(
                values, {key: str((folder / Path(value.replace("\\", "/")).expanduser()).resolve())}
            )
    return values
