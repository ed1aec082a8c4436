"""Why rows are not to be trusted, and what to do about it."""

from collections import Counter
from typing import NamedTuple

from unilocpro.locating.checks import CHECKS, NO_PATH
from unilocpro.reporting.results import RunResult

# Warm and dark, so that none is mistaken for a walk.
_PALETTE = (
    "#7f0000",
    "#5c3566",
    "#4e4a06",
    "#8c6d00",
    "#d11a1a",
    "#8b4513",
    "#000000",
    "#c51b8a",
    "#e66100",
    "#7b3294",
)
COLOURS = dict(zip(CHECKS, _PALETTE, strict=True)) | dict.fromkeys(NO_PATH, "#6b6b6b")


class Reason(NamedTuple):
    """`counts` has the rows of each method that has any."""

    name: str
    colour: str
    meaning: str
    advice: str
    counts: dict[str, int]


def reasons(result: RunResult) -> list[Reason]:
    """Those that any method's rows have, in the order of the checks."""
    rows = {
        method.name: Counter(method.located.reason.tolist()) for method in result.methods if method.located
    }
    return [
        Reason(name, COLOURS[name], *check, counts)
        for name, check in (CHECKS | NO_PATH).items()
        if (counts := {method: own[name] for method, own in rows.items() if own[name]})
    ]
