"""Settings of the path estimator. A stored model keeps them, so that it sees paths as it did in training."""

from pydantic import Field

from unilocpro.settings.base import Settings


class Estimation(Settings):
    max_paths: int = Field(20, ge=1, le=32)
    dynamic_range_db: float = Field(
        60, gt=0, le=100, description="Paths this far below the strongest end the search."
    )
    first_arrival_range_db: float | None = Field(
        None,
        gt=0,
        description="A path this far below the strongest never counts as the first arrival; null for no such limit.",
    )
