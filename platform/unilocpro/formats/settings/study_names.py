"""A dot joins the parts of a setting's key, and may also stand in a study's name. This keeps the two apart."""

from collections.abc import Mapping
from typing import Any

from unilocpro.settings.studies import Study

# No YAML file and no command line can hold it.
_HIDDEN_DOT = "\0"


def with_names_joined(changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes` with the dots in studies' names hidden from `with_changes`."""
    joined = {}
    for key, value in changes.items():
        section, _, rest = str(key).partition(".")
        if section == "studies" and rest:
            joined[f"studies.{_joined(rest, value)}"] = value
        elif section == "studies" and isinstance(value, Mapping):
            joined[key] = {_joined(str(name), study): study for name, study in value.items()}
        else:
            joined[key] = value
    return joined


def with_names_restored(values: dict[str, Any]) -> dict[str, Any]:
    studies = values.get("studies")
    if not isinstance(studies, Mapping):
        return values
    return values | {"studies": {name.replace(_HIDDEN_DOT, "."): study for name, study in studies.items()}}


def _joined(key: str, value: Any) -> str:
    """The name reaches to the first of a study's own keys, or is all of `key` if `value` is a whole study."""
    parts = key.split(".")
    whole = value is None or isinstance(value, Mapping)
    ends = [end for end in range(1, len(parts)) if parts[end] in Study.model_fields]
    if isinstance(value, Mapping) and "cases" in value:
        ends = []
    end = ends[0] if ends else max(1, len(parts) - (not whole))
    return ".".join([_HIDDEN_DOT.join(parts[:end]), *parts[end:]])
