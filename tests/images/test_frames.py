import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle.images import as_frame, bin_image, to_grey
from napari_speckle.images.windows import best_window

GREY = np.arange(30).reshape(5, 6)


@pytest.mark.parametrize(
    "image",
    [
        GREY.astype(">u2"),
        GREY.astype(np.float16),
        GREY.tolist(),
        np.asfortranarray(GREY),
        GREY[None, :, :, None],
        np.dstack([GREY] * 3),
        np.dstack([GREY] * 3 + [np.full_like(GREY, 255)]),
        np.sqrt(GREY) * np.exp(1j * GREY),
        da.from_array(GREY, chunks=2),
    ],
)
def test_every_storage_gives_the_same_frame(image):
    frame = as_frame(image)
    assert frame.dtype == np.float64 and frame.flags.c_contiguous
    np.testing.assert_allclose(frame, GREY)


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_array])
def test_masks_and_masked_arrays_become_nan(wrap):
    frame = as_frame(wrap(np.ma.masked_equal(GREY, 7)), mask=GREY != 9)
    assert GREY[np.isnan(frame)].tolist() == [7, 9]


def test_a_masked_infinity_is_no_error():
    assert np.isnan(as_frame(np.where(GREY == 3, np.inf, GREY), GREY != 3)[0, 3])


def test_colour_is_reduced_only_on_request():
    colour = np.dstack([GREY, 2 * GREY, 0 * GREY])
    with pytest.raises(ValueError, match="to_grey"):
        as_frame(colour)
    np.testing.assert_allclose(to_grey(colour), (0.2125 + 2 * 0.7154) * GREY)
    np.testing.assert_array_equal(to_grey(colour, "green"), 2 * GREY)


@given(st.integers(1, 14), st.integers(1, 14), st.integers(1, 6), st.integers(0, 99))
def test_binning_averages_the_pixels_that_a_block_has(rows, columns, size, seed):
    rng = np.random.default_rng(seed)
    frame = np.where(rng.random((rows, columns)) < 0.3, np.nan, rng.random((rows, columns)))
    binned = bin_image(frame, size)
    assert binned.shape == (-(-rows // size), -(-columns // size))
    for (i, j), value in np.ndenumerate(binned):
        block = frame[i * size : (i + 1) * size, j * size : (j + 1) * size]
        seen = block[~np.isnan(block)]
        assert value == pytest.approx(seen.mean() if seen.size else np.nan, nan_ok=True)


def test_the_best_window_lies_inside_an_off_centre_disk():
    i, j = np.indices((300, 400))
    disk = np.hypot(i - 90, j - 300) < 80
    part = disk[best_window(disk, 200)]
    assert part.mean() > 0.995 and part.size > 0.9 * 2 * 80**2


def test_the_best_window_of_a_small_region_is_that_region():
    mask = np.zeros((300, 400), bool)
    mask[5:45, 330:390] = True
    assert best_window(mask, 200) == np.s_[5:45, 330:390]
