"""Which method of a run to trust, by its held-out evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

from unilocpro.reporting.results import MethodResult

_FEWEST_OK = 0.5


@dataclass(frozen=True)
class Trust:
    """`method` is None if none can be trusted, or nothing can tell. `sentence` says which, and why."""

    method: str | None
    sentence: str
    alarming: bool = False


def trust(methods: Sequence[MethodResult]) -> Trust:
    scored = {
        method.name: (score, method.diagnostics["ok_share"] or 0.0)
        for method in methods
        if not method.uses_labels and (score := method.diagnostics.get("held_out_evidence")) is not None
    }
    # A published method's score is that of a belief which its switch does not follow, so it ranks only among its like.
    scored = {name: own for name, own in scored.items() if not name.endswith("-published")} or scored
    if not scored:
        return Trust(
            None,
            "nothing in this run can say how far its positions are to be trusted; that takes a label-free method in "
            "metres",
        )
    best, *others = sorted(scored, key=lambda name: -scored[name][0])
    evidence, share = scored[best]
    if share < _FEWEST_OK:
        advice = (
            "Add map-based or unilocpro to the methods"
            if list(scored) == ["model-based"]
            else "The report gives the reasons"
        )
        return Trust(
            None,
            f"no method of this run can be trusted: the best, {best}, vouches for only {share:.0%} of its "
            f"positions. {advice}",
            True,
        )
    rivals = ", ".join(f"{scored[name][0]:.2f} for {name}" for name in others)
    return Trust(
        best,
        f"trust {best}. It predicts held-out samples with an evidence of {evidence:.2f} nats"
        + (f", against {rivals}" if rivals else ""),
    )
