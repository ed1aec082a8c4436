"""A sweep: a pipeline, the settings to vary and how to search them."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from unilocpro.settings.base import Settings


class Range(Settings):
    """Either `values` to choose from, or `low` and `high`. Two whole bounds give whole numbers."""

    values: tuple[Any, ...] | None = Field(None, min_length=1)
    low: int | float | None = None
    high: int | float | None = None
    log: bool = False

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.values is not None and self.low is None and self.high is None:
            return self
        if self.values is not None or self.low is None or self.high is None:
            raise ValueError("give either values, or low and high")
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must be below high, and above zero for log")
        return self

    @property
    def extremes(self) -> tuple[Any, ...]:
        return self.values or (self.low, self.high)


class Sweep(Settings):
    version: Literal[1] = 1
    pipeline: str = Field(description="A built-in name, or a path.")
    set: dict[str, Any] = Field({}, description="Changes to the pipeline that all trials share.")
    method: str = "unilocpro"
    parameters: dict[str, Range] = Field(min_length=1)
    search: Literal["grid", "random", "optuna"] = "random"
    trials: int = Field(16, ge=1, le=10_000, description="A grid has as many as it has points.")
    objective: Literal["label-free", "validation-mae"] = "label-free"
    early_stopping: bool = Field(False, description="Stop the worse trials at checkpoints, by ASHA.")

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        for key, span in self.parameters.items():
            if self.search == "grid" and span.values is None:
                raise ValueError(f"a grid search needs values for {key}")
        return self
