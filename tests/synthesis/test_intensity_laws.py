import numpy as np
import pytest
from scipy import stats

from napari_speckle.synthesis.intensity import fit_law


def test_bending_matches_the_lognormals_closed_form():
    grid = (np.arange(200_000) + 0.5) / 200_000
    lognormal = fit_law(stats.lognorm.ppf(grid, 0.5)[None], "empirical")[1]
    bent = np.polynomial.polynomial.polyval(0.6, lognormal.bending())
    assert bent == pytest.approx(np.expm1(0.25 * 0.6) / np.expm1(0.25), abs=1e-3)
