import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_speckle.kernels.windows.blurs import filter_separably


@given(st.integers(1, 12), st.integers(1, 40), st.integers(0, 6), st.integers(0, 6), st.booleans())
def test_it_is_scipys_correlation(rows, columns, above, left, mirrored):
    rng = np.random.default_rng(rows)
    image, down, across = (
        rng.random(n, "f4") for n in ((rows, columns), 2 * above + 1, 2 * left + 1)
    )
    expected, out = image, np.empty_like(image)
    for axis, weights in enumerate((down, across)):
        expected = ndimage.correlate1d(
            expected, weights, axis, mode=("constant", "reflect")[mirrored]
        )
    filter_separably(image, down, across, float(mirrored), out)
    np.testing.assert_allclose(out, expected, 1e-5)
