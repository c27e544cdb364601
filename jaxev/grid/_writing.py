"""Compute a lazy result block by block, and write it. Only this process writes, so a dying worker harms no file."""

import threading
from collections.abc import Callable, Collection, Hashable
from pathlib import Path
from typing import Any

import dask
import h5netcdf
import numpy as np
import xarray as xr
from distributed import Client, as_completed
from xarray.backends.locks import HDF5_LOCK

from jaxev.records.atomic import replacing

Block = tuple[int, ...]
Values = dict[str, np.ndarray]
Progress = Callable[[int, int], None]


def blocks_of(result: xr.Dataset) -> list[Block]:
    return list(np.ndindex(result["status"].data.numblocks))


def region(result: xr.Dataset, block: Block) -> tuple[Any, ...]:
    """Where a block lies in any of the variables."""
    tile = result["status"].data.chunksize
    spans = zip(block, tile, result["status"].shape, strict=True)
    return (..., *(slice(i * length, min((i + 1) * length, size)) for i, length, size in spans))


def compute_blocks(
    result: xr.Dataset,
    write: Callable[[Block, Values], None],
    client: Client | None,
    progress: Progress,
    finished: Collection[Block] = (),
) -> None:
    """Call `write` for each unfinished block as it arrives, one at a time, and never after this has returned."""
    parts = {str(name): v.data.to_delayed(optimize_graph=False) for name, v in result.data_vars.items()}
    every, turn, is_open, done = blocks_of(result), threading.Lock(), True, len(finished)
    tasks = {
        block: dask.delayed(dict)(
            [(name, part[(0,) * (part.ndim - len(block)) + block]) for name, part in parts.items()]
        )
        for block in every
        if block not in finished
    }

    def deliver(block: Block, values: Values) -> None:
        nonlocal done, is_open
        with turn:
            if is_open:
                is_open = False  # and so it stays after a failure
                write(block, values)
                progress(done := done + 1, len(every))
                is_open = True

    progress(done, len(every))
    try:
        if client is None:
            dask.compute([dask.delayed(deliver, pure=False)(*task) for task in tasks.items()], scheduler="threads")
        elif tasks:
            _on_cluster(tasks, deliver, client)
    finally:
        with turn:  # dask's threads outlive an error or an interrupt
            is_open = False


def _on_cluster(tasks: dict[Block, Any], deliver: Callable[[Block, Values], None], client: Client) -> None:
    waiting = dict(zip(client.compute(list(tasks.values())), tasks, strict=True))
    try:
        for future in as_completed(list(waiting), loop=client.loop):
            values = future.result()
            deliver(waiting.pop(future), values)
            future.release()
    finally:
        for future in waiting:
            future.release()


def write_netcdf(result: xr.Dataset, static: xr.Dataset, path: Path, client: Client | None, progress: Progress) -> None:
    """`static` holds the coordinates and the attributes, and `result` the lazy variables."""
    with replacing(path) as draft:
        static.reset_coords().to_netcdf(draft, engine="h5netcdf")
        with h5netcdf.File(draft, "a") as file:
            for name, size in result.sizes.items():
                if name not in file.dimensions:
                    file.dimensions[name] = size
            targets = {name: _declare(file, name, variable) for name, variable in result.data_vars.items()}

            def write(block: Block, values: Values) -> None:
                where = region(result, block)[1:]
                with HDF5_LOCK:
                    for name, part in values.items():
                        targets[name][(slice(None),) * (np.ndim(part) - len(where)) + where or ...] = part

            compute_blocks(result, write, client, progress)


def _declare(file: h5netcdf.File, name: Hashable, variable: xr.DataArray) -> Any:
    fill = np.nan if variable.dtype.kind == "f" else None
    target = file.create_variable(name, variable.dims, variable.dtype, fillvalue=fill)
    target.attrs.update(variable.attrs)
    if auxiliary := [str(coordinate) for coordinate in variable.coords if coordinate not in variable.dims]:
        target.attrs["coordinates"] = " ".join(auxiliary)
    return target
