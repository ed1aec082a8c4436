"""Print docs/settings.md, which is made from the settings' own defaults and descriptions."""

from collections.abc import Iterator

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from unilocpro.settings.importing import Data
from unilocpro.settings.pipeline import Pipeline
from unilocpro.settings.site import Site
from unilocpro.settings.station import BaseStation

_OPENING = """# Settings

This page lists every key of a pipeline and of a site file. Write a key nested or dotted in a file, or pass
`--set key=value`. An unknown key or a value out of range is refused by name. The [glossary](glossary.md) explains the
terms. `make docs` writes this page from the code, so change the descriptions there.

The defaults suit most sites, and in a small place or a room some
[follow the place](indoors.md#defaults-that-follow-the-place).
A [sweep](sweeps.md) can choose among values without labels.
"""
_SECTIONS = {
    "site": "The keys of a [site file](files.md), which describe the radio and the place.",
    "data": "How to [read a recording](files.md). `locate`, `inspect`, `init` and `import` take these as flags.",
    "users": "The simulated users. A recording ignores this section.",
    "tracing": "The ray tracer, for simulated users and for [the twin](twin.md).",
    "channel": "The simulated noise and faults of the radio, of which the methods are not told.",
    "map_error": "Makes the methods' map [differ from the simulated world](twin.md#simulating-a-wrong-map).",
    "twin": "These apply to [`unilocpro-twin`](twin.md) alone.",
    "estimation": "How paths are found in the CSI. A model keeps these, and uses them on new samples too.",
    "identification": "Which samples [geometry places](methods.md#los-identification), and which the network.",
    "dissimilarity": "How [distances between samples](methods.md#dissimilarities) are guessed.",
    "features": "The network's inputs. The twin has [finer defaults](twin.md#how-it-works) of its own.",
    "loss": "What training asks of the positions.",
    "transport": "The loss that ties [users out of sight](methods.md#users-who-are-spread-unevenly) to the map.",
    "training": "The network and its schedule.",
    "resources": "The machine or [the cluster](clusters.md). None of these changes a result.",
    "tracking": "Where [MLflow](running.md#mlflow) keeps the runs.",
}
_NULLABLE: dict[str, type[BaseModel]] = {"site": Site, "site.base_station": BaseStation, "data": Data}


def page() -> str:
    top = {
        key: field for key, field in Pipeline.model_fields.items() if not isinstance(field.default, BaseModel)
    }
    parts = [_OPENING, "## The run\n", _table(_row(key, field) for key, field in top.items())]
    for key, about in _SECTIONS.items():
        parts += [f"## {key}\n", f"{about}\n", _table(_rows(key, Pipeline.model_fields[key]))]
    return "\n".join(parts)


def _rows(key: str, field: FieldInfo) -> Iterator[str]:
    model = type(field.default) if isinstance(field.default, BaseModel) else _NULLABLE.get(key)
    if model is None:
        yield _row(key, field)
        return
    for name, inner in model.model_fields.items():
        yield from _rows(f"{key}.{name}", inner)


def _row(key: str, field: FieldInfo) -> str:
    value = round(field.default, 4) if isinstance(field.default, float) else field.default
    default = (
        "required" if field.is_required() else f"`{yaml.safe_dump([value], default_flow_style=True)[1:-2]}`"
    )
    return f"| `{key}` | {default} | {field.description} |\n"


def _table(rows: Iterator[str]) -> str:
    return "| Key | Default | What it does, and when to change it |\n|---|---|---|\n" + "".join(rows)


if __name__ == "__main__":
    print(page(), end="")
