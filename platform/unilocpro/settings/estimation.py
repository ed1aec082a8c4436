"""Settings of the path estimator. A stored model keeps them, so that it sees paths as it did in training."""

from pydantic import Field

from unilocpro.settings.base import Settings


class Estimation(Settings):
    max_paths: int = Field(
        20,
        ge=1,
        le=32,
        description="The most paths that are fitted to one sample. Lower it for speed, and raise it, up to "
        "32, in rooms with many echoes.",
    )
    dynamic_range_db: float = Field(
        60,
        gt=0,
        le=100,
        description="The search for paths ends this far below the sample's energy, if the noise has not "
        "ended it. Lower it if a clean radio shows ghost paths.",
    )
    first_arrival_range_db: float | None = Field(
        None,
        gt=0,
        description="A path this far below the strongest never counts as the first arrival. With null, each"
        " sample's own misfit decides. Set it if LoS users are placed too near the station.",
    )
