"""Time and peak memory of grids: beside xclim, from disk to disk, and on worker processes. It needs Linux.

Each measurement runs this file again, in a process that may use only the cores that it names.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

YEARS = 50
GLOBAL, TENTH = (720, 1440), (72, 1440)


def maxima(shape: tuple[int, int]) -> xr.DataArray:
    """Annual maxima of a GEV with shape 0.1, in the single precision that climate files use."""
    values = np.random.default_rng(0).standard_exponential((YEARS, *shape), np.float32)
    values = 30 + 8 * (np.maximum(values, 1e-7) ** -0.1 - 1) / 0.1
    times = xr.date_range("1970-01-01", periods=YEARS, freq="YS")
    return xr.DataArray(values, {"time": times}, ("time", "lat", "lon"), "pr", {"units": "mm"})


def warm_seconds(call, repeats: int = 1) -> float:
    """The best of some calls, after one that compiles."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def peak_bytes(process: int | str = "self") -> int:
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1])


def beside_xclim() -> dict:
    from xclim.indices.stats import fit as xclim_fit

    import jaxev

    grid = maxima((100, 100)).astype(float)
    part = grid[:, :1]
    theirs = xclim_fit(part, "genextreme", "ML").sel(dparams="loc")
    assert np.median(np.abs(jaxev.grid.fit(grid)["loc"][:1] / theirs - 1)) < 1e-4
    return {
        "ours": warm_seconds(lambda: jaxev.grid.fit(grid), 5),
        "xclim": warm_seconds(lambda: xclim_fit(part, "genextreme", "ML")) * grid.size / part.size,
    }


def in_memory(path: str) -> dict:
    import jaxev

    values = np.ascontiguousarray(xr.load_dataarray(path).transpose(..., "time"), float)
    return {"seconds": warm_seconds(lambda: jaxev.fit(values).status.block_until_ready())}


def disk_to_disk(path: str, workers: int | None = None) -> dict:
    from jaxev.cli import main
    from jaxev.grid.cluster import connect

    def command() -> None:
        assert main(["grid", path, f"{path}.out.nc", "--no-cache", *where]) == 0

    with connect(workers=workers) as client:
        where = ["--scheduler", client.scheduler.address] if client else []
        seconds = warm_seconds(command)
        processes = ["self", *(client.run(os.getpid).values() if client else ())]
        return {"seconds": seconds, "bytes": max(map(peak_bytes, processes))}


def measure(cores: int, function, *arguments) -> dict:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    done = subprocess.run(
        [sys.executable, __file__, function.__name__, json.dumps(arguments)],
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def run() -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = f"{folder}/global.nc", f"{folder}/tenth.nc"
        maxima(GLOBAL).to_netcdf(large, engine="h5netcdf")
        maxima(TENTH).to_netcdf(small, engine="h5netcdf")
        peer, memory = measure(1, beside_xclim), measure(2, in_memory, large)
        disk, tenth = measure(2, disk_to_disk, large), measure(2, disk_to_disk, small)
        one, two = measure(1, disk_to_disk, large, 1), measure(2, disk_to_disk, large, 2)
    most = max(disk["bytes"], one["bytes"], two["bytes"])
    rows = [
        (
            "Grid of 100 x 100 cells and 50 years, one core",
            f"{1e3 * peer['ours']:.0f} ms",
            f"{peer['xclim']:.0f} s (xclim, scaled from 100 cells)",
            f"{peer['xclim'] / peer['ours']:,.0f}x as fast",
        ),
        (
            "Global grid of 1,036,800 cells, NetCDF to NetCDF, two cores",
            f"{disk['seconds']:.1f} s",
            f"{memory['seconds']:.1f} s (jaxev.fit in memory)",
            f"{disk['seconds'] / memory['seconds']:.2f}x the time",
        ),
        (
            "Global grid: peak memory of any process, with or without workers",
            f"{most / 1e9:.2f} GB",
            "2 GB (the target)",
            f"{most / 2e9:.2f}x the memory",
        ),
        (
            "Global grid: peak memory beside a tenth of the cells",
            f"{disk['bytes'] / 1e9:.2f} GB",
            f"{tenth['bytes'] / 1e9:.2f} GB (103,680 cells)",
            f"{disk['bytes'] / tenth['bytes']:.2f}x the memory",
        ),
        (
            "Global grid: two workers on two cores",
            f"{two['seconds']:.1f} s",
            f"{one['seconds']:.1f} s (one worker on one core)",
            f"{one['seconds'] / two['seconds']:.2f}x as fast",
        ),
    ]
    return [dict(zip(("case", "ours", "baseline", "ratio"), row, strict=True)) for row in rows]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
    else:
        for row in run():
            print(" | ".join(row.values()))
