import numpy as np
import pytest
from scipy import stats

from napari_speckle.kernels.windows.counts import poisson_quantiles

SCORES = np.linspace(-5, 5, 400_001, dtype="f4")


def counts(mean):
    poisson_quantiles(np.full(len(SCORES), float(mean)), SCORES, out := np.empty(len(SCORES)))
    return out


@pytest.mark.parametrize("mean", [1e-3, 0.3, 2, 5.999])
def test_a_small_mean_gives_scipys_quantiles(mean):
    expected = stats.poisson.ppf(stats.norm.cdf(SCORES[::100].astype(float)), mean)
    np.testing.assert_array_equal(counts(mean)[::100], expected)


@pytest.mark.parametrize("mean", [6, 6.5, 9, 25, 400])
def test_a_larger_mean_gives_each_count_its_probability(mean):
    weights = stats.norm.pdf(SCORES.astype(float))
    found = np.bincount(counts(mean).astype(int), weights / weights.sum())
    expected = stats.poisson.pmf(np.arange(len(found)), mean)
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.0005)


def test_no_light_gives_no_count():
    assert not counts(0).any()
