"""A study: cases that differ from a pipeline in a few settings, compared in a table and in figures."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from unilocpro.settings.base import Settings


def _fit_for_a_file(name: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", name):
        raise ValueError(
            "a study's name is used for its files, so keep to letters, digits, '_', '-' and inner dots"
        )
    return name


StudyName = Annotated[str, AfterValidator(_fit_for_a_file)]
Score = Literal[
    "los_mae_m",
    "nlos_mae_m",
    "all_mae_m",
    "los_rmse_m",
    "nlos_rmse_m",
    "all_rmse_m",
    "los_p95_m",
    "nlos_p95_m",
    "all_p95_m",
    "continuity",
    "trustworthiness",
    "stress",
    "los_accuracy",
    "radius_coverage",
    "training_s",
]


class Case(Settings):
    method: str
    label: str | None = Field(None, description="Null for the method's name.")
    set: dict[str, Any] = Field(default_factory=dict)
    paper: tuple[float | None, ...] = Field(
        (), description="Published values: score after score, for each value."
    )


class Study(Settings):
    title: str
    cases: tuple[Case, ...] = Field(min_length=1)
    scores: tuple[Score, ...] = Field(("all_mae_m",), min_length=1)
    set: dict[str, Any] = Field(default_factory=dict)
    vary: str | None = Field(None, description="A setting that takes each of `values` in every case.")
    values: tuple[int | float | None, ...] = ()
    figure: Literal["estimates", "dissimilarity", "training-time"] | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.vary is None) != (not self.values):
            raise ValueError("vary and values go together")
        if self.vary and self.figure:
            raise ValueError("a study that varies a setting is drawn against it, and takes no other figure")
        labels = [case.label or case.method for case in self.cases]
        if len(dict.fromkeys(labels)) < len(labels):
            raise ValueError("two cases have the same label")
        expected = len(self.scores) * max(1, len(self.values))
        for label, case in zip(labels, self.cases, strict=True):
            if len(case.paper) not in (0, expected):
                raise ValueError(f"the case '{label}' has {len(case.paper)} values in paper, not {expected}")
        return self
