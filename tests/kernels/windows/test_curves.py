import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle.kernels.windows.curves import interpolate


@given(st.integers(0, 200), st.integers(2, 70))
def test_it_is_numpys_interpolation(size, count):
    rng = np.random.default_rng(size)
    knots, heights = np.sort(rng.standard_normal(count, "f4")), rng.standard_normal(count, "f4")
    values = np.r_[2 * rng.standard_normal(size), knots, np.nan].astype("f4")
    interpolate(values, knots, heights, out := np.empty_like(values))
    np.testing.assert_allclose(out, np.interp(values, knots, heights), atol=1e-5)
