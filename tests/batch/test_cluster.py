"""The same calls on a cluster of one other process, reached over loopback."""

import os

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from napari.layers import Image
from numpy.testing import assert_allclose, assert_array_equal

import napari_speckle as ns
from napari_speckle import batch, plugin
from napari_speckle.images.files import read_image
from napari_speckle.progress import Cancelled, reporting


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_frames(client, frames, rhos, tmp_path):
    stored = zarr.create_array(tmp_path / "a.zarr", data=frames, chunks=(5, 24, 20))
    for stack in (frames, stored, client.persist(da.from_array(frames, (5, 24, 20)))):
        table = batch.fit_frames(stack, client=client, mask=np.ones((24, 20)))
        assert_allclose(table["rho"], rhos, 1e-5)


def test_workers_read_lazy_input_and_flag_what_they_cannot(client, frames, rhos):
    def read(block, block_id):
        if block_id[0] == 1:
            raise OSError(f"process {os.getpid()}.")
        return block

    stack = da.from_array(frames, (1, -1, -1)).map_blocks(read, meta=frames[:0])
    table = batch.fit_frames(stack, client=client)
    assert_allclose(table["rho"], [rhos[0], np.nan, *rhos[2:]], 1e-5)
    (worker,) = client.run(os.getpid).values()
    assert table["warnings"][1].endswith(f"process {worker}.")


def test_tiles_pooling_and_simulation(client, frames, rhos):
    maps = batch.fit_tiles(np.hstack(frames), (24, 20), client=client).maps
    assert_allclose(maps["rho"], [rhos], 1e-5)
    fit = batch.fit_pooled(frames, client=client)
    assert fit.params == pytest.approx(batch.fit_pooled(frames).params)
    stack = batch.simulate_stack(fit, 3, rng=0)
    assert_array_equal(client.compute(stack).result(), stack.compute(scheduler="synchronous"))


def test_cancel_keeps_what_is_done_and_leaves_the_client_usable(client, frames, rhos):
    def listener(_, fraction):
        if fraction:
            raise Cancelled

    with reporting(listener):
        table = batch.fit_frames(
            da.broadcast_to(frames[0], (10**5, 24, 20), (32, 24, 20)), client=client
        )
    assert table.cancelled and 0 < len(table) < 10**5
    assert_allclose(table["rho"], rhos[0], 1e-5)
    assert len(batch.fit_frames(frames, client=client)) == 12


@pytest.fixture
def default(client):
    with dask.config.set(scheduler=client):
        yield client


def test_despeckling_and_simulating_under_a_default_client(default, frames, tmp_path):
    fit, local = ns.fit(frames[0]), {"scheduler": "synchronous"}
    jobs = (
        lambda stack: ns.despeckle(stack, method="lee"),
        lambda stack: batch.despeckle(stack).scene,
        lambda stack: batch.simulate_stack(fit, None, rng=0, clean=stack),
    )
    tifffile.imwrite(tmp_path / "a.tif", frames, photometric="minisblack")
    with read_image(tmp_path / "a.tif") as file:
        layers = Image(frames), Image(da.from_array(frames, 5))
        sources = [plugin.Source.of(layer, frame=0, mask_outliers=True) for layer in layers]
        stacks = file.data, default.persist(da.from_array(frames, 5)), *(s.view(0) for s in sources)
        for job in jobs:
            wanted = job(da.from_array(frames)).compute(**local)
            for stack in stacks:
                assert_allclose(job(stack).compute(), wanted, equal_nan=False)
    for layer in layers:
        found = plugin.despeckle_layer(plugin.Source.of(layer, frame=0)).layers[-1].data
        assert_array_equal(found, batch.despeckle(frames).scene.compute(**local))


def test_no_task_carries_the_whole_stack(frames):
    stack, fit = np.tile(frames, (50, 2, 2)), ns.fit(frames[0])
    for lazy in batch.despeckle(stack).parts, batch.simulate_stack(fit, None, clean=stack):
        largest = max(len(cloudpickle.dumps(task)) for task in dict(lazy.dask).values())
        assert largest < stack.nbytes / 10
