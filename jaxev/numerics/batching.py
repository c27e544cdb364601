"""Run a function of one sample over a batch: few compilations, bounded memory, and every core.

Arguments are *aligned* pytrees: each leaf starts with as many axes as the batch has, of the batch's size or of 1.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxev.numerics.compilation import compiled, ordinary_jax
from jaxev.numerics.tree import Node, default_float, is_traced, namespace

T = TypeVar("T")

_CHUNK_ELEMENTS = 2**18
_ONE_BY_ONE = 48  # so few samples take turns in the program for a single one, which compiles fastest
_QUICK_ELEMENTS = 2**13
_UNEVEN = 512
_ACCELERATOR_ELEMENTS = 2**26


def event_ndims(tree: T) -> T:
    """For each leaf, how many trailing axes belong to one sample. It is 0 unless a node has `_event_ndims`."""

    def declares(node: Any) -> bool:
        return isinstance(node, Node) and hasattr(node, "_event_ndims")

    return jax.tree.map(lambda node: node._event_ndims() if declares(node) else 0, tree, is_leaf=declares)


def align(tree: T) -> tuple[T, tuple[int, ...]]:
    """The aligned tree and its batch's shape, for leaves whose batch axes broadcast as in NumPy."""
    leaves, structure = jax.tree.flatten(tree)
    shapes = [leaf.shape[: leaf.ndim - k] for leaf, k in zip(leaves, jax.tree.leaves(event_ndims(tree)), strict=True)]
    if not any(shapes):
        return tree, ()
    try:
        batch = np.broadcast_shapes(*shapes)
    except ValueError:
        found = " and ".join(map(str, dict.fromkeys(shape for shape in shapes if shape)))
        raise ValueError(
            f"the batch shapes {found} do not broadcast; for every combination, give one of them a new axis"
        ) from None
    aligned = [reshape(a, (1,) * (len(batch) - len(s)) + a.shape) for a, s in zip(leaves, shapes, strict=True)]
    return jax.tree.unflatten(structure, aligned), batch


def unalign(tree: T, rank: int) -> T:
    """An aligned tree without the leading axes of size 1, which broadcasting would put back."""

    def squeeze(a: Any) -> Any:
        return reshape(a, a.shape[next((axis for axis in range(rank) if a.shape[axis] != 1), rank) :])

    return jax.tree.map(squeeze, tree)


def reshape(a: Any, shape: tuple[int, ...]) -> Any:
    return a if a.shape == shape else a.reshape(shape)


def insert_axes(tree: T, position: int, count: int) -> T:
    """An aligned tree for a batch with `count` more axes at `position`."""
    return jax.tree.map(lambda a: reshape(a, a.shape[:position] + (1,) * count + a.shape[position:]), tree)


def on_host(tree: T) -> T:
    """NumPy views of the arrays that live on the one default CPU device; the tree itself if any lives elsewhere."""
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    return jax.tree.map(np.asarray, tree) if arrays and _host_can_run(arrays) else tree


def _host_can_run(arrays: list[Any]) -> bool:
    if is_traced(arrays) or jax.default_backend() != "cpu":
        return False
    return all(a.devices() == {jax.devices()[0]} for a in arrays)


def padded_length(n: int, samples: int, traced: bool = False) -> int:
    """A length for the observations: one of a few where compiling costs more than the work, else the next even one.

    Under a trace the true number of samples is unknown, and the caller compiles for each shape anyway.
    """
    if traced or samples >= 1024 or n >= 2**16:
        return max(2, n + n % 2)
    return max(128 if samples <= _ONE_BY_ONE else 32, 2 ** math.ceil(math.log2(max(n, 1))))


@ordinary_jax()
@partial(jax.jit, static_argnums=(0, 2))
def broadcast_map(function: Callable[..., Any], arguments: tuple[Any, ...], batch: tuple[int, ...]) -> Any:
    """As `map_samples`, for a function so cheap that the whole batch can be done at once."""
    return _vmapped(function, arguments, batch)


def _vmapped(function: Callable[..., Any], arguments: tuple[Any, ...], batch: tuple[int, ...]) -> Any:
    if not batch:
        return function(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    shared = [len(a) != batch[0] for a in leaves]

    def rest(leaves: list[Any]) -> Any:
        return _vmapped(function, jax.tree.unflatten(structure, leaves), batch[1:])

    leaves = [a[0] if flag else a for a, flag in zip(leaves, shared, strict=True)]
    return jax.vmap(rest, ([None if flag else 0 for flag in shared],), axis_size=batch[0])(leaves)


@ordinary_jax()
def map_samples(
    function: Callable[..., Any], arguments: tuple[Any, ...], batch: tuple[int, ...], cost: int, uneven: bool = False
) -> Any:
    """`function(*arguments)` for each sample, with results of the batch's shape.

    `function` must be hashable, and `cost` is about the number of values that it works on for one sample. If its
    work is `uneven` between samples, a CPU takes short chunks, since each lasts as long as its slowest.
    """
    leaves = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array)]
    if (sharding := _batch_sharding(leaves, batch)) is not None:
        return _map_sharded(function, arguments, batch, cost, sharding)
    if math.prod(batch) and _host_can_run(leaves):
        return _map_on_host(function, on_host(arguments) if leaves else arguments, batch, cost, uneven)
    return _map_traced(function, arguments, batch, cost)


def _flatten(arguments: Any, batch: tuple[int, ...]) -> tuple[list[Any], Any, tuple[bool, ...]]:
    """Leaves with one batch axis, or with none if all samples share them, and which are which."""
    leaves, structure = jax.tree.flatten(arguments)
    rank, size = len(batch), math.prod(batch)
    batched = tuple(math.prod(a.shape[:rank]) != 1 for a in leaves)
    flat = [
        namespace(a).broadcast_to(a, batch + a.shape[rank:]).reshape(size, *a.shape[rank:])
        if flag
        else a.reshape(a.shape[rank:])
        for a, flag in zip(leaves, batched, strict=True)
    ]
    return flat, structure, batched


def _apply(function: Callable[..., Any], structure: Any, batched: tuple[bool, ...], leaves: list[Any]) -> Any:
    def one(leaves: list[Any]) -> Any:
        return function(*structure.unflatten(leaves))

    return jax.vmap(one, ([0 if flag else None for flag in batched],))(leaves) if any(batched) else one(leaves)


def chunk_length(size: int, cost: int) -> int:
    """A power of two that keeps a chunk's arrays in the cache."""
    elements = _CHUNK_ELEMENTS if jax.default_backend() == "cpu" else _ACCELERATOR_ELEMENTS
    longest = 2 ** int(math.log2(max(1, min(elements // max(cost, 1), elements // 64))))
    return min(longest, 1 if size <= _ONE_BY_ONE else 128 if size <= 512 else 1024 if size < 8192 else longest)


def leading_rows(function: Callable[[Any], Any], rows: Any, size: int, longest: int) -> Any:
    """`vmap(function)(rows)` in equal chunks of at most `longest`, which share one compiled body."""
    chunks = -(-size // longest)
    if chunks <= 1:
        return jax.vmap(function)(rows)
    length = -(-size // chunks)
    index = (np.arange(chunks * length) % size).reshape(chunks, length)
    split = jax.tree.map(lambda a: a.reshape(*index.shape, *a.shape[1:]) if index.size == size else a[index], rows)
    result = lax.map(jax.vmap(function), split)
    return jax.tree.map(lambda a: a.reshape(index.size, *a.shape[2:])[:size], result)


@partial(jax.jit, static_argnums=(0, 2, 3))
def _map_traced(function: Callable[..., Any], arguments: Any, batch: tuple[int, ...], cost: int) -> Any:
    leaves, structure, batched = _flatten(arguments, batch)

    def one(own: list[Any]) -> Any:
        return function(*structure.unflatten([a if b is None else b for a, b in zip(leaves, own, strict=True)]))

    rows = [a if flag else None for a, flag in zip(leaves, batched, strict=True)]
    result = leading_rows(one, rows, math.prod(batch), chunk_length(2**30, cost)) if any(batched) else one(rows)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[any(batched) :]), result)


def _map_on_host(function: Callable[..., Any], arguments: Any, batch: tuple[int, ...], cost: int, uneven: bool) -> Any:
    leaves, structure, batched = _flatten(arguments, batch)
    size = math.prod(batch)
    length = min(chunk_length(size, cost), _UNEVEN) if uneven else chunk_length(size, cost)

    def chunk(start: int) -> list[Any]:
        span = start if length == 1 else slice(start, start + length)
        return [_filled(a[span], length) if flag else a for a, flag in zip(leaves, batched, strict=True)]

    axes = tuple(flag and length > 1 for flag in batched)
    run = compiled(_apply, (function, structure, axes), chunk(0), quick=length * cost <= _QUICK_ELEMENTS)
    if not batch:
        return run(leaves)
    shapes, result_structure = jax.tree.flatten(run.out_info)
    outputs = [np.empty((size, *a.shape[length > 1 :]), a.dtype) for a in shapes]

    x64 = default_float() == np.float64

    def work(start: int) -> None:
        with jax.enable_x64(x64), ordinary_jax():  # a caller's context manager does not reach our threads
            parts = jax.tree.leaves(run(chunk(start)))
        for output, part in zip(outputs, parts, strict=True):
            output[start : start + length] = np.asarray(part)[: size - start] if length > 1 else part

    starts = range(0, size, length)
    list((_threads(os.getpid()).map if len(starts) > 1 < _cores() else map)(work, starts))
    with jax.ensure_compile_time_eval():
        return jax.tree.unflatten(result_structure, jax.device_put([a.reshape(batch + a.shape[1:]) for a in outputs]))


def _filled(rows: np.ndarray, length: int) -> np.ndarray:
    """The last chunk gets the shape of the others from missing samples, which cost next to nothing."""
    if length == 1 or len(rows) == length:
        return rows
    filler = np.full((length - len(rows), *rows.shape[1:]), np.nan if rows.dtype.kind == "f" else 0, rows.dtype)
    return np.concatenate([rows, filler])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(_cores(), thread_name_prefix="jaxev")


def _batch_sharding(leaves: list[Any], batch: tuple[int, ...]) -> NamedSharding | None:
    """How the batch axes are spread over several devices, if they are."""
    for a in leaves:
        if not is_traced(a) and not a.sharding.is_fully_replicated:
            if not isinstance(a.sharding, NamedSharding) or any(a.sharding.spec[len(batch) :]):
                raise ValueError("shard the batch axes only, with a NamedSharding: each sample must be on one device")
            return NamedSharding(a.sharding.mesh, PartitionSpec(*a.sharding.spec[: len(batch)]))
    return None


def _map_sharded(
    function: Callable[..., Any], arguments: Any, batch: tuple[int, ...], cost: int, sharding: NamedSharding
) -> Any:
    def place(a: Any) -> Any:
        spec = PartitionSpec(*(axis if a.shape[i] > 1 else None for i, axis in enumerate(sharding.spec)))
        return jax.device_put(a, NamedSharding(sharding.mesh, spec))

    placed = jax.tree.map(place, arguments)
    leaves, structure = jax.tree.flatten(placed)
    return _on_each_device(function, batch, cost, sharding, structure, tuple(a.sharding.spec for a in leaves))(placed)


@cache
def _on_each_device(
    function: Callable[..., Any], batch: tuple[int, ...], cost: int, sharding: NamedSharding, structure: Any, specs: Any
) -> Callable[[Any], Any]:
    local = partial(_map_traced, function, batch=sharding.shard_shape(batch), cost=cost)
    in_specs = (structure.unflatten(specs),)
    return jax.jit(
        jax.shard_map(local, mesh=sharding.mesh, in_specs=in_specs, out_specs=sharding.spec, check_vma=False)
    )
