"""What a run found, in the form that tables, figures and pages are made from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.locating.positions import Positions
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.pictures import Picture
from unilocpro.maps.regions import Regions
from unilocpro.metrics.errors import Summary
from unilocpro.motion.timeline import Timeline
from unilocpro.settings.site import Site
from unilocpro.settings.studies import Study


@dataclass(frozen=True)
class MethodResult:
    """Attributes:
    estimates: Shape [samples, 2], NaN where unusable.
    relative: The estimates are a chart, not in the map's frame.
    errors, chart: None without true positions; `errors` also for a relative chart.
    diagnostics: Scores that need no truth.
    reliability: How often the LoS decision was right and the error within its radius, where truth tells.
    located: The estimates with their branches and statuses.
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
    radius_m: Metres | None = None
    reliability: dict[str, float] = field(default_factory=dict)
    located: Positions | None = None

    @property
    def placed_share(self) -> float:
        """The errors are of these samples alone."""
        return float(np.isfinite(self.estimates[:, 0]).mean())

    @property
    def scores(self) -> dict[str, float | None]:
        """All figures, under flat names such as `nlos_mae_m`."""
        errors = {
            f"{group}_{name}": value
            for group, of in (self.errors or {}).items()
            for name, value in of.items()
        }
        return (
            errors
            | (self.chart or {})
            | self.diagnostics
            | self.reliability
            | {"training_s": self.training_s, "placed_share": self.placed_share}
            | {"median_radius_m": float(np.median(self.known_radii_m)) if len(self.known_radii_m) else None}
        )

    @property
    def known_radii_m(self) -> Metres:
        return np.zeros(0) if self.radius_m is None else self.radius_m[np.isfinite(self.radius_m)]


@dataclass(frozen=True)
class CaseResult:
    """`points` [points, 2] are what the study's figure draws, and `paper` the published scores."""

    label: str
    title: str
    value: float | None
    settings: dict[str, Any]
    published: bool
    method: MethodResult
    true: Metres
    true_los: Floats
    paper: dict[str, float | None]
    points: Floats

    @property
    def recipe(self) -> str:
        return "published" if self.published else "ours"


@dataclass(frozen=True)
class StudyResult:
    name: str
    study: Study
    cases: tuple[CaseResult, ...]

    @property
    def figure_name(self) -> str:
        """How its figures' names begin. A dot there ends it, so the study `a` does not claim those of `a.b`."""
        return f"study-{self.name.replace('.', '~')}"

    def series(self) -> dict[str, list[CaseResult]]:
        """Each case at all of the study's values."""
        return {
            case.label: [other for other in self.cases if other.label == case.label] for case in self.cases
        }


@dataclass(frozen=True)
class RunResult:
    """`true` and `true_los` are NaN where unknown. `counts` has each set's samples by status.

    `radio` says in a few sentences what was learned of the front end, and `survey` what was corrected.
    `advice` says why the `trusted` method is,
    or why none is, unless a warning says that. `timeline` is None unless the samples lie on walks of their own.
    """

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
    studies: tuple[StudyResult, ...] = ()
    radio: tuple[str, ...] = ()
    survey: tuple[str, ...] = ()
    trusted: str | None = None
    advice: str = ""
    title: str = ""
    timeline: Timeline | None = None
    tracked_at: str = ""
    picture: Picture | None = None
    buildings: Buildings | None = None
