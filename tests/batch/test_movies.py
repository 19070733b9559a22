"""Correlation times by tile and by window."""

import dask.array as da
import numpy as np
import physical
import pytest

import napari_speckle as ns
from napari_speckle.plots.series import series_figure


def parts(axis):
    return np.concatenate(
        [physical.movie((60, 48, 48), t, grain=(2, 2), rng=t) for t in (1, 3)], axis
    )


def test_tiles_are_fits_of_their_own():
    movie, mask = np.concatenate([parts(2), np.ones((60, 48, 48))], 2), np.ones((48, 144))
    mask[:5] = 0
    tiles = ns.batch.fit_tiles(
        da.from_array(movie, (25, 48, 50)), 48, axes="tyx", mask=mask, frame_time=2
    )
    np.testing.assert_allclose(tiles.maps["correlation_time"], [[1, 3, np.nan]], rtol=0.12)
    alone = ns.fit(movie[..., 48:96], ns.Grain(), axes="tyx", mask=mask[:, :48]).row()
    assert tiles.maps["physical_correlation_time"][0, 1] == pytest.approx(
        2 * alone["correlation_time"]
    )
    assert tiles.table["status"][2] == "failed" and "constant" in tiles.table["warnings"][2]


def test_windows_follow_a_change():
    table = ns.batch.fit_windows(parts(0), 60, step=30)
    assert table["first"].tolist() == [0, 30, 60] and table["frame"][0] == 29.5
    np.testing.assert_allclose(table["correlation_time"][::2], [1, 3], rtol=0.12)
    assert series_figure(table).axes[0].get_ylabel() == "correlation time (frames)"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": 9}, "at most 8"),
        ({"model": ns.SAR()}, "no correlation time"),
        ({"axes": "yx"}, "axes must be"),
        ({"illumination": np.ones((8, 20, 20))}, "one flat field"),
    ],
)
def test_shared_mistakes_are_errors(options, cause):
    with pytest.raises(ValueError, match=cause):
        ns.batch.fit_windows(np.ones((8, 20, 20)), **{"window": 4} | options)
