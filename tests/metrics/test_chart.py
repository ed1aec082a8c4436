import numpy as np
import pytest
from sklearn.manifold import trustworthiness

from unilocpro.metrics.chart import chart_scores


def test_chart_scores_equal_scikit_learns_and_ignore_similarity_transforms():
    rng = np.random.default_rng(0)
    true = rng.random((200, 2))
    chart = true + rng.normal(0, 0.1, true.shape)
    scores = chart_scores(true, chart)
    assert scores["trustworthiness"] == pytest.approx(trustworthiness(true, chart, n_neighbors=10))
    assert scores["continuity"] == pytest.approx(trustworthiness(chart, true, n_neighbors=10))
    assert scores["stress"] > 0.1 and chart_scores(true, 7 * true[:, ::-1] + 3)["stress"] < 1e-9
