import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import napari_speckle as ns
from napari_speckle import batch
from napari_speckle.progress import Cancelled, reporting


def surface(rho, shape, rng=0):
    params = {"rho": rho, "field_variance": 1.0, "noise_variance": 0.1}
    return ns.simulate(ns.SAR(), params, shape, rng=rng)


def test_maps_tell_two_surfaces_apart():
    image = np.hstack([surface(0.12, (130, 128)), surface(0.23, (130, 140))])
    result = batch.fit_tiles(da.from_array(image, 100))
    rho, error = result.maps["rho"], result.maps["rho_stderr"]
    assert (abs(rho - [[0.12, 0.12, 0.23, 0.23]] * np.ones((2, 1))) < 4 * error).all()
    assert rho[:, :2].max() < rho[:, 2:].min() and "2 × 4 tiles" in repr(result)


@settings(max_examples=10)
@given(st.tuples(*[st.integers(12, 30)] * 2), st.tuples(*[st.integers(3, 40)] * 2))
def test_each_map_pixel_is_the_fit_of_the_tile_centred_under_it(tile, step):
    image = surface(0.2, (37, 130))
    result = batch.fit_tiles(image, tile, step=step)
    shape = np.subtract(image.shape, tile) // step + 1
    assert result.maps["rho"].shape == tuple(shape)
    assert result.table["tile_row"].tolist() == np.repeat(range(shape[0]), shape[1]).tolist()
    for index in (shape // 2, shape - 1):
        centre = result.offset + result.scale * index
        top, left = corner = centre - (np.array(tile) - 1) / 2
        assert (corner % 1 == 0).all()
        fit = ns.fit(image[int(top) :, int(left) :][: tile[0], : tile[1]])
        assert_allclose(result.maps["loglik"][tuple(index)], fit.loglik, 1e-9)


def test_the_mask_and_covariates_are_cut_up_with_the_image():
    image, covariate, mask = surface(0.2, (20, 60)), surface(0, (20, 60), 1), np.ones((20, 60))
    mask[:, :23] = 0
    result = batch.fit_tiles(image, 20, mask=mask, covariates=covariate)
    assert_allclose(result.maps["n_observed"], [[np.nan, 340, 400]])
    assert result.table["status"][0] == "failed" and "masked" in result.table["warnings"][0]
    fit = ns.fit(image[:, 20:40], mask=mask[:, 20:40], covariates=covariate[:, 20:40])
    assert_allclose(result.maps["covariate 0"][0, 1], fit.beta[1])


@pytest.mark.parametrize("share", [-1, 0])
def test_tiles_not_reached_are_nan(share):
    def listener(_, fraction):
        if fraction > share:
            raise Cancelled

    with reporting(listener):
        result = batch.fit_tiles(surface(0.2, (256, 256)), 16, step=1)
    assert result.cancelled and np.isfinite(result.maps["rho"]).sum() == len(result.table) < 241**2
    assert bool(len(result.table)) == (share == 0)


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [((40, 80), {}, "does not fit"), ((5, 80, 80), {}, "2-D"), ((80, 80), {"step": 0}, "step")],
)
def test_bad_input(shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        batch.fit_tiles(np.ones(shape), **options)


@given(st.integers(8, 40), st.integers(8, 40), st.integers(4, 12))
def test_the_table_counts_what_no_tile_covers(rows, columns, step):
    table = batch.fit_tiles(surface(0.1, (rows, columns)), 8, step=step).table
    covered = np.zeros((rows, columns), bool)
    for top, left in zip(table["top"], table["left"], strict=True):
        covered[top : top + 8, left : left + 8] = True
    ends = {"row": covered[::-1, 0].argmax(), "column": covered[0, ::-1].argmax()}
    said = " ".join(table.notes)
    for name, count in ends.items():
        assert f" {count} {name}(s)" in said if count else name not in said
    gaps = not covered[: rows - ends["row"], : columns - ends["column"]].all()
    assert ("between" in said) == gaps and all(note in repr(table) for note in table.notes)
