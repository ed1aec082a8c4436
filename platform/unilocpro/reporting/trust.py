"""Which method of a run to trust, by the label-free score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unilocpro.maps.regions import Regions, size_m
from unilocpro.reporting.results import MethodResult

# As a share of the site's size. On development seeds, methods that scored worse were wrong by 6 m or more.
_WORST_TRUSTED = 0.03
_FEWEST_CHECKED = 0.5


@dataclass(frozen=True)
class Trust:
    """`method` is None if none can be trusted, or nothing can tell. `sentence` says which, and why.

    Attributes:
        failed: The methods whose label-free score is worse than the site allows.
    """

    method: str | None
    sentence: str
    alarming: bool = False
    failed: tuple[str, ...] = ()


def trust(methods: Sequence[MethodResult], regions: Regions | None) -> Trust:
    scores = {
        method.name: score
        for method in methods
        if not method.uses_labels
        and method.diagnostics.get("path_error_m") is not None
        and (score := method.diagnostics.get("label_free_m")) is not None
    }
    if regions is None or not scores:
        return Trust(
            None,
            "nothing in this run can say how far its positions are to be trusted; that takes a label-free method in "
            "metres, and a map with the buildings that hide users from the base station",
        )
    best, *others = sorted(scores, key=scores.__getitem__)
    limit_m = _WORST_TRUSTED * size_m(regions.area)
    failed = tuple(name for name, score in scores.items() if score > limit_m)
    if best in failed:
        return Trust(
            None,
            f"no method of this run can be trusted out of line of sight. The best, {best}, has a label-free score of "
            f"{scores[best]:.1f} m, and this site allows {limit_m:.1f} m. "
            + (
                "Add unilocpro to the methods"
                if list(scores) == ["model-based"]
                else "Check the map for missing buildings, the site file, and that the delays are absolute"
            ),
            alarming=True,
            failed=failed,
        )
    rivals = ", ".join(f"{scores[name]:.2f} m for {name}" for name in others)
    return Trust(
        best,
        f"trust {best}. Its positions explain the samples' paths and steps with a label-free score of "
        f"{scores[best]:.2f} m" + (f", against {rivals}" if rivals else ""),
        failed=failed,
    )


def trust_by_agreement(methods: Sequence[MethodResult]) -> Trust:
    """Where paths are not resolved, the stations' agreement is the only check, and the radii choose the method."""
    radii_m = {
        method.name: float(np.median(np.nan_to_num(method.radius_m, nan=np.inf)))
        for method in methods
        if not method.uses_labels and method.radius_m is not None and "los_share" in method.diagnostics
    }
    if not radii_m:
        return trust(methods, None)
    best = min(radii_m, key=radii_m.__getitem__)
    share = next(method.diagnostics["los_share"] for method in methods if method.name == best) or 0.0
    checked = f"the stations check each other on {share:.0%} of the samples"
    if share < _FEWEST_CHECKED:
        return Trust(
            None,
            f"{checked}, so most positions rest on too little. Check the site file, or add stations",
            True,
        )
    return Trust(best, f"trust {best}: {checked}, and its typical radius is {radii_m[best]:.2f} m")
