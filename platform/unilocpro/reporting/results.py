"""What a run found, in the form that tables, figures and pages are made from."""

from dataclasses import dataclass
from typing import Any

from unilocpro.arrays import Floats, Metres
from unilocpro.maps.regions import Regions
from unilocpro.metrics.errors import Summary
from unilocpro.settings.site import Site


@dataclass(frozen=True)
class MethodResult:
    """Attributes:
    estimates: Shape [samples, 2], NaN where unusable.
    relative: The estimates are a chart, not in the map's frame.
    errors, chart: None without true positions; `errors` also for a relative chart.
    diagnostics: Scores that need no truth.
    curves: Each loss term at each step, NaN where it was not active.
    """

    name: str
    estimates: Metres
    uses_labels: bool
    relative: bool
    errors: dict[str, Summary] | None
    chart: dict[str, float] | None
    diagnostics: dict[str, float | None]
    curves: dict[str, list[float]]
    training_s: float


@dataclass(frozen=True)
class RunResult:
    """`true` and `true_los` are NaN where unknown. `counts` has each set's samples by status."""

    name: str
    settings: dict[str, Any]
    site: Site
    regions: Regions | None
    true: Metres
    true_los: Floats
    counts: dict[str, dict[str, int]]
    methods: tuple[MethodResult, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
