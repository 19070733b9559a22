import dask.array as da
import numpy as np
import pytest
import scenery

import napari_speckle as ns

FRAMES = np.array(
    [scenery.polygons(96, k) * ns.optics.pupil_speckle((96, 96), 2, looks=4, rng=k) for k in (0, 1)]
)


def test_each_frame_gets_what_its_own_fit_has():
    mask = np.indices((96, 96)).sum(axis=0) > 20
    found = ns.batch.despeckle(da.from_array(FRAMES, 48), mask=mask)
    fit = ns.fit(FRAMES[1], "auto", mask=mask)
    for name in ("scene", "scene_stderr", "contrast_map", "speckle_only"):
        np.testing.assert_allclose(getattr(found, name)[1].compute(), getattr(fit, name), 1e-5)


def test_a_frame_without_a_scene_is_blank_and_spoils_no_other():
    with pytest.warns(UserWarning, match="Frame 1 has no scene.*constant"):
        scenes = ns.batch.despeckle([FRAMES[0], np.ones((96, 96))], binning=2).scene.compute()
    assert scenes.shape == (2, 48, 48) and np.isnan(scenes[1]).all() and scenes[0].min() > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"illumination": "none"}, "no scene"), ({"mask": np.ones((5, 5))}, "mask has shape")],
)
def test_what_every_frame_would_refuse_is_refused_at_once(options, cause):
    with pytest.raises(ValueError, match=cause):
        ns.batch.despeckle(FRAMES, **options)
