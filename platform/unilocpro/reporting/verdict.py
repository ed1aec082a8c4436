"""The three answers with which a report opens."""

from dataclasses import dataclass

import numpy as np

from unilocpro.reporting.results import MethodResult, RunResult


@dataclass(frozen=True)
class Answers:
    """Sentences without their full stops: which method to use, how far to trust it, and what to fix."""

    which: str
    how_far: list[str]
    to_fix: list[str]


def answers(result: RunResult) -> Answers:
    trusted = next((method for method in result.methods if method.name == result.trusted), None)
    return Answers(
        result.advice or "no method of this run can be trusted",
        _how_far(trusted) if trusted else [],
        list(result.warnings),
    )


def _how_far(method: MethodResult) -> list[str]:
    sentences = []
    if len(radius_m := method.known_radii_m):
        typical_m, wide_m = np.quantile(radius_m, (0.5, 0.9))
        sentences.append(
            f"each position has a radius that should hold the user nine times in ten. It is typically "
            f"{typical_m:.2f} m, and over {wide_m:.2f} m for a tenth of the samples"
        )
    if method.located is not None:
        # Rounded down, so that only all samples make 100%.
        share = 1000 * np.sum(method.located.status == "ok") // len(method.located.status) / 1000
        sentences.append(
            f"the status is ok for {share:.1%} of the samples"
            + "; use the others with care" * bool(share < 1)
        )
    if (mean_m := method.scores.get("all_mae_m")) is not None:
        covered = method.reliability.get("radius_coverage")
        within = "" if covered is None else f", and {covered:.0%} lie within their radius"
        sentences.append(f"against the true positions, the mean error is {mean_m:.2f} m{within}")
    return sentences
