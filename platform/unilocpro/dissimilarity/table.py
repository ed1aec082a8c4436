"""The dissimilarities by name. Any of them also has a geodesic form, under the prefix `geodesic-`."""

from unilocpro.dissimilarity import baselines, fusion, geodesic, gospa, wasserstein
from unilocpro.dissimilarity.metric import Metric
from unilocpro.errors import UserError

METRICS = {
    "fused": fusion.METRIC,
    "gospa": gospa.METRIC,
    "wasserstein": wasserstein.METRIC,
    "cira": baselines.between_responses(baselines.impulse_response_amplitude),
    "frobenius": baselines.between_responses(baselines.frobenius),
    "correlation": baselines.between_responses(baselines.correlation),
    "adp": baselines.between_responses(baselines.profile_of_occupied_taps),
    "adp-time": baselines.ADP_WITH_TIME,
    "time": baselines.TIME,
}


def metric_named(name: str) -> Metric:
    direct = name.removeprefix("geodesic-")
    if direct not in METRICS:
        raise UserError(
            f"'dissimilarity.metric' is '{name}': use one of {', '.join(METRICS)}, with or without geodesic- before it"
        )
    return METRICS[name] if name == direct else geodesic.along(direct, in_metres=METRICS[direct].in_metres)
