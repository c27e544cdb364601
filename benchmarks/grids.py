"""Time and peak memory of grids: beside xclim, from disk to disk, and on worker processes."""

import os
import tempfile

import numpy as np
import xarray as xr

from benchmarks.harness import Row, duration, isolated, peak_gigabytes, row, warm

YEARS = 50
GLOBAL, TENTH = (720, 1440), (72, 1440)


def maxima(shape: tuple[int, int]) -> xr.DataArray:
    """Annual maxima of a GEV with shape 0.1, in the single precision that climate files use."""
    values = np.random.default_rng(0).standard_exponential((YEARS, *shape), np.float32)
    values = 30 + 8 * (np.maximum(values, 1e-7) ** -0.1 - 1) / 0.1
    times = xr.date_range("1970-01-01", periods=YEARS, freq="YS")
    return xr.DataArray(values, {"time": times}, ("time", "lat", "lon"), "pr", {"units": "mm"})


def beside_xclim() -> tuple[float, float]:
    from xclim.indices.stats import fit as xclim_fit

    import jaxev

    grid = maxima((100, 100)).astype(float)
    part = grid[:, :1]
    theirs = xclim_fit(part, "genextreme", "ML").sel(dparams="loc")
    assert np.median(np.abs(jaxev.grid.fit(grid)["loc"][:1] / theirs - 1)) < 1e-4
    ours, peer = warm(lambda: jaxev.grid.fit(grid), lambda: xclim_fit(part, "genextreme", "ML"), repeats=3)
    return ours, peer * grid.size / part.size


def in_memory(path: str) -> float:
    import jaxev

    values = np.ascontiguousarray(xr.load_dataarray(path).transpose(..., "time"), float)
    return warm(lambda: jaxev.fit(values).status, repeats=2)[0]


def disk_to_disk(path: str, workers: int | None = None) -> tuple[float, float]:
    """Seconds, and the peak memory of the largest process."""
    from jaxev.cli import main
    from jaxev.grid.cluster import connect

    def command() -> None:
        assert main(["grid", path, f"{path}.out.nc", "--no-cache", *where]) == 0

    with connect(workers=workers) as client:
        where = ["--scheduler", client.scheduler.address] if client else []
        seconds = warm(command, repeats=2)[0]
        return seconds, max(map(peak_gigabytes, ["self", *(client.run(os.getpid).values() if client else ())]))


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = f"{folder}/global.nc", f"{folder}/tenth.nc"
        maxima(GLOBAL).to_netcdf(large, engine="h5netcdf")
        maxima(TENTH).to_netcdf(small, engine="h5netcdf")
        (ours, peer), memory = isolated(beside_xclim), isolated(in_memory, large, cores=2)
        disk, tenth = (isolated(disk_to_disk, path, cores=2) for path in (large, small))
        one, two = (isolated(disk_to_disk, large, n, cores=n) for n in (1, 2))
    return [
        row(
            "100 x 100 cells of 50 years",
            duration(ours),
            f"xclim {duration(peer)}, from 100 cells",
            f"{peer / ours:,.0f}x faster",
        ),
        row(
            "1,036,800 cells, NetCDF to NetCDF, two cores",
            duration(disk[0]),
            f"in memory {duration(memory)}",
            f"{disk[0] / memory:.2f}",
        ),
        row(
            "its peak memory",
            f"{disk[1]:.2f} GB",
            f"a tenth of the cells {tenth[1]:.2f} GB",
            f"{disk[1] / tenth[1]:.2f}",
        ),
        row(
            "the same on two workers",
            duration(two[0]),
            f"one worker on one core {duration(one[0])}",
            f"{one[0] / two[0]:.2f}x faster",
        ),
        row("peak memory of any of their processes", f"{max(one[1], two[1]):.2f} GB"),
    ]
