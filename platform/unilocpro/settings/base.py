"""What all settings share: strictness, and errors that name the key."""

import difflib
import typing
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from unilocpro.errors import UserError


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _brackets_are_optional(cls, value: Any, info: ValidationInfo) -> Any:
        """For a list of any length, `a` means [a], and `a, b` means [a, b]."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        if typing.get_origin(annotation) is not tuple or typing.get_args(annotation)[-1] is not Ellipsis:
            return value
        if isinstance(value, str):
            return [item.strip() for item in value.split(",") if item.strip()]
        # A fraction may have been typed as 1,5, which could mean two items.
        return [value] if isinstance(value, int) else value

    @classmethod
    def parse(cls, values: Any, origin: str) -> Self:
        """Validate `values`; `origin` says in an error where they came from."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = dict.fromkeys(_describe(cls, problem) for problem in error.errors())
            raise UserError(f"{origin}: " + "; ".join(problems)) from None


def _describe(root: type[BaseModel], problem: ErrorDetails) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        known = _keys_at(root, problem["loc"][:-1])
        close = difflib.get_close_matches(str(problem["loc"][-1]), known, n=1, cutoff=0.5)
        hint = f"did you mean '{close[0]}'?" if close else f"known: {', '.join(known)}"
        return f"unknown key '{key}' ({hint})"
    if problem["type"] == "missing":
        return f"'{key}' is missing"
    if problem["input"] is None and key:
        return f"'{key}' is empty, and needs a value"
    message = problem["msg"].removeprefix("Value error, ")
    if isinstance(problem["input"], dict):
        return f"'{key}': {message}" if key else message
    return f"'{key}' is {problem['input']!r}: {message}" if key else "expected keys with values"


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if part in model.model_fields:
            annotation = model.model_fields[str(part)].annotation
            for candidate in (annotation, *typing.get_args(annotation)):
                if isinstance(candidate, type) and issubclass(candidate, BaseModel):
                    model = candidate
    return list(model.model_fields)
