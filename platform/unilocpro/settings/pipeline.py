"""A pipeline: the data, the methods to run on it, and where the work happens."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from unilocpro.settings.base import Settings
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.importing import Data
from unilocpro.settings.learning import Dissimilarity, Features, Identification, Loss, Training, Transport
from unilocpro.settings.simulation import Channel, MapError, Tracing, Twin, Users
from unilocpro.settings.site import Site
from unilocpro.settings.studies import Study, StudyName

# They belong to a whole run, so no trial of a sweep and no case of a study may change them.
RUN_SECTIONS = ("methods", "studies", "resources", "storage", "tracking", "version")


class Resources(Settings):
    cpus: int | None = Field(
        None,
        ge=1,
        description="How many cores a private Ray uses; null for all. Set it to leave some for other work.",
    )
    train_workers: int = Field(
        1,
        ge=1,
        description="How many Ray Train workers share each batch. More help only with a large network.",
    )
    cpus_per_worker: int = Field(
        1,
        ge=1,
        description="The cores, and TensorFlow threads, of each training worker. Raise it if there are more"
        " cores than methods.",
    )
    gpu: bool = Field(
        False,
        description="Give each training worker one GPU. Turn it on if the cluster has them; it has never "
        "been run.",
    )


class Tracking(Settings):
    uri: str | None = Field(
        None,
        description="An MLflow server or database. Null takes MLFLOW_TRACKING_URI, or else a local "
        "database. A cluster of several nodes needs a server.",
    )
    experiment: str = Field(
        "unilocpro",
        min_length=1,
        description="The MLflow experiment that the runs go into. Change it to keep projects apart.",
    )


class Pipeline(Settings):
    version: Literal[1, 2, 3] = Field(3, description="The version of this file's format. Leave it as it is.")
    seed: int = Field(
        0,
        ge=0,
        lt=2**31,
        description="Decides the simulated users, the noise and the training. Change it to see how much of "
        "a result is chance.",
    )
    site: Site = Field(description="A site file's path, or its keys. An imported dataset supplies its own.")
    area_m: tuple[float, float, float, float] | None = Field(
        None,
        description="Where users can be, as the minima of x and y and then their maxima. Null is the whole "
        "map. Draw it tightly, for speed and accuracy.",
    )
    density: str | None = Field(
        None,
        description="A table of x, y and density that says where users tend to be; null for an even spread."
        " Give it if the map has no buildings and users are uneven.",
    )
    data: Data | None = Field(
        None, description="The recording to read, and how to read it. Null simulates one."
    )
    methods: tuple[str, ...] = Field(
        ("model-based", "unilocpro"),
        min_length=1,
        description="The methods to run. The last one's positions go to positions.csv. Add `unilocpro-twin`"
        " if the map has heights.",
    )
    studies: dict[StudyName, Study | None] | None = Field(
        None,
        description="Comparisons of settings, each with a table and figures. Add them to answer a question "
        "in one run.",
    )
    users: Users = Users()
    tracing: Tracing = Tracing()
    channel: Channel = Channel()
    map_error: MapError = MapError()
    twin: Twin = Twin()
    estimation: Estimation = Estimation()
    identification: Identification = Identification()
    dissimilarity: Dissimilarity = Dissimilarity()
    features: Features = Features()
    loss: Loss = Loss()
    transport: Transport = Transport()
    training: Training = Training()
    survey: bool = Field(
        True,
        description="Correct the stations and the map from the samples before anything is trained. Turn it off to use "
        "the site exactly as it is stated.",
    )
    smoothing: bool = Field(
        True,
        description="Smooth the positions along walks, where the data has times and trajectories. Turn it "
        "off to see each sample's own estimate.",
    )
    resources: Resources = Resources()
    storage: str | None = Field(
        None,
        description="A folder or pyarrow URI for the stages' outputs; null for `runs`. A cluster of several"
        " nodes needs one that all can reach.",
    )
    tracking: Tracking = Tracking()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.area_m and (self.area_m[0] >= self.area_m[2] or self.area_m[1] >= self.area_m[3]):
            raise ValueError("area_m is empty: give [x minimum, y minimum, x maximum, y maximum]")
        if self.loss.triplet_near_m >= self.loss.triplet_far_m:
            raise ValueError("loss.triplet_near_m must be below loss.triplet_far_m")
        if self.data and self.map_error != MapError():
            raise ValueError("map_error is for simulated data only")
        if len(set(self.methods)) < len(self.methods):
            raise ValueError("methods names a method twice")
        return self

    def changed(self, changes: Mapping[str, Any], origin: str = "settings") -> Self:
        """A checked copy, with values set by dotted keys such as `loss.los_weight`."""
        return self.parse(with_changes(self.model_dump(), changes), origin)


def with_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested `values` with `changes` merged in. Their keys may be dotted or nested."""
    merged = dict(values)
    for dotted, value in changes.items():
        key, _, rest = str(dotted).partition(".")
        inner = {rest: value} if rest else value
        if isinstance(inner, Mapping):
            before = merged.get(key)
            inner = with_changes(before if isinstance(before, Mapping) else {}, inner)
        merged[key] = inner
    return merged


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested `values` under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat
