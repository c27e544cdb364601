"""A real local cluster of two worker processes gives the results of a local run, also when one is killed."""

import os
import signal

import jax
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import jaxev
from jaxev.cli import main
from jaxev.grid.cluster import connect
from tests.grid.samples import annual, with_hard_cells

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    with connect(workers=2) as client:
        yield client


def kill_a_busy_worker(client):
    """One that is running tasks or holds results, so that work is lost."""
    load = client.run_on_scheduler(
        lambda dask_scheduler: {w.address: len(w.processing) + len(w.has_what) for w in dask_scheduler.workers.values()}
    )
    victim = max(load, key=load.get)
    assert load[victim], "the run was over"
    process = client.run(os.getpid, workers=[victim])[victim]
    os.kill(process, signal.SIGKILL)
    return process


def test_workers_listen_on_this_machine_only_and_share_the_cores(client):
    processes = client.run(os.getpid).values()
    assert len({os.getpid(), *processes}) == 3
    listeners = [c for p in processes for c in psutil.Process(p).net_connections() if c.status == "LISTEN"]
    assert {c.laddr.ip for c in listeners} == {"127.0.0.1"}
    assert client.scheduler.address.startswith("tcp://127.0.0.1:")
    if hasattr(os, "sched_getaffinity") and len(cores := os.sched_getaffinity(0)) > 1:
        first, second = client.run(os.sched_getaffinity, 0).values()
        assert (first | second, first & second) == (cores, set())


def test_a_users_own_client_computes_in_float64(client):
    client.run(lambda: jax.config.update("jax_enable_x64", False))
    lazy = jaxev.grid.fit(annual().chunk(lon=5), method="lmom")
    xr.testing.assert_identical(lazy.compute(scheduler=client), lazy.compute(scheduler="threads"))
    client.run(lambda: jax.config.update("jax_enable_x64", True))


@pytest.mark.parametrize("output", ["out.zarr", "out.nc"])
def test_the_command_on_a_cluster_survives_a_killed_worker(client, tmp_path, monkeypatch, output):
    grid, killed = with_hard_cells(annual((40, 50))), []
    grid.to_netcdf(tmp_path / "in.nc", engine="h5netcdf")
    if output == "out.zarr":
        monkeypatch.setattr("jaxev.cli.output.note", lambda _: killed or killed.append(kill_a_busy_worker(client)))
    files = [str(tmp_path / name) for name in ("in.nc", output)]
    options = f"--method lmom --return-periods 100 --no-cache --scheduler {client.scheduler.address}"
    assert main(["grid", *files, *options.split()]) == 0
    client.wait_for_workers(2, timeout=120)
    assert len(killed) == (output == "out.zarr")
    assert not set(killed) & set(client.run(os.getpid).values())
    xr.testing.assert_equal(xr.load_dataset(files[1]), jaxev.grid.fit(grid.chunk(), method="lmom").compute())


def test_a_study_on_a_cluster_survives_a_killed_worker(client):
    killed = []

    def progress(done, total):
        if 0 < done < total and not killed:
            killed.append(kill_a_busy_worker(client))

    design = (jaxev.GEV(0, 1, np.linspace(-0.2, 0.2, 6)), 30, "lmom", 2000, jax.random.key(0))
    remote = jaxev.simulate(*design, client=client, progress=progress)
    assert killed
    pd.testing.assert_frame_equal(remote.to_frame(), jaxev.simulate(*design).to_frame(), check_exact=True)


def test_no_cluster_unless_one_is_asked_for():
    with connect(None, None) as client:
        assert client is None
    with pytest.raises(ValueError, match="not both"), connect("unused", 2):
        pass
