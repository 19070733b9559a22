"""The same calls on a cluster of one other process, reached over loopback."""

import os

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from napari_speckle import batch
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
