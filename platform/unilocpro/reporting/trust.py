"""Which method of a run to trust, by the label-free score."""

from collections.abc import Sequence
from dataclasses import dataclass

from unilocpro.maps.regions import Regions, size_m
from unilocpro.reporting.results import MethodResult

# As a share of the site's size. On development seeds, methods that scored worse were wrong by 6 m or more.
_WORST_TRUSTED = 0.03


@dataclass(frozen=True)
class Trust:
    """`method` is None if none can be trusted, or nothing can tell. `sentence` says which, and why."""

    method: str | None
    sentence: str
    alarming: bool = False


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
    if scores[best] > limit_m:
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
        )
    rivals = ", ".join(f"{scores[name]:.2f} m for {name}" for name in others)
    return Trust(
        best,
        f"trust {best}. Its positions explain the samples' paths and steps with a label-free score of "
        f"{scores[best]:.2f} m" + (f", against {rivals}" if rivals else ""),
    )
